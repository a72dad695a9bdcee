#include "base/random.h"

#include <Random123/philox.h>
#include <math.h>

enum { DRAWS = 4 };

static void Uniforms(RandomStream stream, int64_t row, int64_t group, double values[DRAWS]) {
  const philox4x64_ctr_t counter = {{(uint64_t)row, (uint64_t)group, 0, 0}};
  const philox4x64_key_t key = {{stream.seed, stream.purpose}};
  const philox4x64_ctr_t bits = philox4x64(counter, key);
  for (int k = 0; k < DRAWS; k++) values[k] = ((double)(int64_t)(bits.v[k] >> 12U) + 0.5) * 0x1p-52;
}

/* The Box-Muller transform. */
static void Normals(RandomStream stream, int64_t row, int64_t group, double values[DRAWS]) {
  Uniforms(stream, row, group, values);
  for (int k = 0; k < DRAWS; k += 2) {
    const double radius = sqrt(-2 * log(values[k]));
    const double angle = 2 * M_PI * values[k + 1];
    values[k] = radius * cos(angle);
    values[k + 1] = radius * sin(angle);
  }
}

double RandomUniform(RandomStream stream, int64_t row, int64_t column) {
  double values[DRAWS];
  Uniforms(stream, row, column / DRAWS, values);
  return values[column % DRAWS];
}

double RandomNormal(RandomStream stream, int64_t row, int64_t column) {
  double values[DRAWS];
  Normals(stream, row, column / DRAWS, values);
  return values[column % DRAWS];
}

void RandomNormals(RandomStream stream, int64_t row, int64_t first, int64_t count, double *values) {
  for (int64_t j = first; j < first + count;) {
    double group[DRAWS];
    Normals(stream, row, j / DRAWS, group);
    do *values++ = group[j++ % DRAWS];
    while (j % DRAWS && j < first + count);
  }
}
