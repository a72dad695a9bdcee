/* Random numbers that depend on their position alone, and so not on the number of ranks. */
#pragma once

#include <stdint.h>

typedef struct {
  uint64_t seed;
  uint64_t purpose; /* keeps the streams of one seed apart */
} RandomStream;

/* In (0, 1). */
double RandomUniform(RandomStream stream, int64_t row, int64_t column);
double RandomNormal(RandomStream stream, int64_t row, int64_t column);

/* RandomNormal for `count` columns from the first, faster. */
void RandomNormals(RandomStream stream, int64_t row, int64_t first, int64_t count, double *values);
