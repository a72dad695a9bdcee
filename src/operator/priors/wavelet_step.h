/* A step of a periodised wavelet transform, along one axis. It splits [bands][outer][length][inner]
 * into [bands][2][outer][half][inner]. */
#pragma once

#include "operator/priors/builtin.h"

typedef struct {
  const BuiltIn *kind;
  int64_t bands, outer, length, inner;
} WaveletStep;

static inline int64_t Half(int64_t length) {
  return (length + 1) / 2;
}

/* The sample that the k-th tap meets for the i-th coefficient. An odd length repeats its last. */
static inline int64_t WaveletSample(const WaveletStep *s, int64_t i, int k) {
  const int64_t period = 2 * Half(s->length);
  int64_t place = 2 * i + s->kind->taps / 2 - k;
  if (place < 0 || place >= period) place = (place + period * s->kind->taps) % period;
  return PetscMin(place, s->length - 1);
}

static inline double WaveletTap(const BuiltIn *kind, bool detail, int k) {
  return detail ? (k % 2 ? 1 : -1) * kind->filter[kind->taps - 1 - k] : kind->filter[k];
}

/* For an image that lies on one rank: the details of all levels, without a stored matrix. Each
 * level has a step for each axis. */
PetscErrorCode WaveletsCreateLocal(MPI_Comm comm, int levels, int axes, const WaveletStep *steps,
                                   Mat *K);
