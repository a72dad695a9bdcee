#include "base/random.h"

#include <math.h>

enum { DRAWS = 4 };

/* Turns a counter into random bits by Philox4x64-10 (Salmon, Moraes, Dror and Shaw, 2011). */
static void Philox(RandomStream key, uint64_t words[DRAWS]) {
  for (int round = 0; round < 10; round++) {
    const __uint128_t first = (__uint128_t)words[0] * 0xd2e7470ee14c6c93U;
    const __uint128_t second = (__uint128_t)words[2] * 0xca5a826395121157U;
    words[0] = (uint64_t)(second >> 64U) ^ words[1] ^ key.seed;
    words[1] = (uint64_t)second;
    words[2] = (uint64_t)(first >> 64U) ^ words[3] ^ key.purpose;
    words[3] = (uint64_t)first;
    key.seed += 0x9e3779b97f4a7c15U;
    key.purpose += 0xbb67ae8584caa73bU;
  }
}

static void Uniforms(RandomStream stream, int64_t row, int64_t group, double values[DRAWS]) {
  uint64_t words[DRAWS] = {(uint64_t)row, (uint64_t)group, 0, 0};
  Philox(stream, words);
  for (int k = 0; k < DRAWS; k++) values[k] = ((double)(int64_t)(words[k] >> 12U) + 0.5) * 0x1p-52;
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
