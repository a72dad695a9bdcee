/* What the losses for nonnegative data share. */
#pragma once

#include "base/simd.h"
#include "function/fit.h"

/* log(a / b), without the quotient's rounding where the two are close. */
INLINE double LogRatio(double a, double b) {
  const double difference = (a - b) / b;
  const bool close = fabs(difference) < 0.25;
  const double ratio = close ? 1 + difference : a / b;
  return LogOfSum(ratio, difference - (ratio - 1));
}

/* Whether z (1 + s) is positive by more than the rounding error of z + tw. */
INLINE bool StaysPositive(double s) {
  return s > -1 + 1e-11;
}

/* All collective. */

/* Refuses negative data, and bounds x below by 0. */
PetscErrorCode CountsCheck(Fit *fit);

/* Sets the fit's columnSums, and its rowSums over the unknowns that may be positive. */
PetscErrorCode CountsMeasure(Fit *fit);

/* The constant x whose Ax has the data's total. */
PetscErrorCode CountsStart(const Fit *fit, double *x);
