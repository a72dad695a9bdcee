/* The search for the weight at which the mean of the squared residuals, over their errors, is a
 * target. That mean rises with the weight. No call is collective. */
#pragma once

#include "base/compat.h"

enum { MOST_CHI2_WEIGHTS = 40 };

typedef struct {
  double target;
  double tolerance; /* relative to it */
  double factor;    /* by which the weight moves until the target is bracketed */
} Chi2Goal;

/* A picture's search begins near its end, and the picture hardly changes within that tolerance. */
static inline Chi2Goal Chi2GoalFor(double target, bool picture) {
  return picture ? (Chi2Goal){target, 0.02, 4} : (Chi2Goal){target, 0.005, 10};
}

static inline bool Chi2Meets(double chi2, Chi2Goal goal) {
  return fabs(chi2 - goal.target) <= goal.tolerance * goal.target;
}

/* The weight to try after these, or 0 if none will meet the target. */
double Chi2NextWeight(int count, const double *weights, const double *chi2, Chi2Goal goal);
