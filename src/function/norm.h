/* The slots of |r|, which the norms of numbers and of blocks share. */
#pragma once

#include "function/function.h"

static inline Derivatives NormAt(const Rows *rows, PetscInt i, double v) {
  return (Derivatives){fabs(v), copysign(1, v), 0};
}

static inline double NormConjugate(const Rows *rows, PetscInt i, double u) {
  return 0;
}

static inline Interval NormSlopes(Parameters parameters) {
  return (Interval){-1, 1};
}

#define NORM_SLOTS \
  .convex = true, .ofResidual = true, .nonsmooth = true, .homogeneity = 1, .at = NormAt, \
  .conjugate = NormConjugate, .slopes = NormSlopes
