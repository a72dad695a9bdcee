/* The search for the weight at which the mean of the squared residuals, over their errors, is a
 * target. That mean rises with the weight. No call is collective. */
#pragma once

#include "base/compat.h"

enum { MOST_CHI2_WEIGHTS = 40 };

static inline bool Chi2Meets(double chi2, double target) {
  return fabs(chi2 - target) <= 0.005 * target;
}

/* The weight to try after these, or 0 if none will meet the target. */
double Chi2NextWeight(int count, const double *weights, const double *chi2, double target);
