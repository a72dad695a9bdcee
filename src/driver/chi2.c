#include "driver/chi2.h"

#include "base/simd.h"

/* A plateau may only lie between two scales of the problem, so it is crossed in strides, up to this
 * multiple of the first weight. */
static const double stride = 1000, widest = 2e12;

/* The mean changes at most about as the weight's square does, unless it jumps. */
static const double narrowest = 1.0001;

/* Once the changes fall off geometrically, their sum says how far the mean can still go. */
static bool LevelsOff(int count, const double *chi2, double target) {
  if (count < 3) return false;
  const double last = fabs(chi2[count - 1] - chi2[count - 2]);
  const double earlier = fabs(chi2[count - 2] - chi2[count - 3]);
  const bool hasMoved = fabs(chi2[count - 1] - chi2[0]) > 1e-3 * chi2[0] || target > chi2[0];
  return hasMoved && (last <= earlier / 2 || last <= 1e-4 * chi2[count - 1]) &&
         4 * last < fabs(chi2[count - 1] - target);
}

/* Within a bracket it takes the secant in logarithms, kept away from the ends. */
double Chi2NextWeight(int count, const double *weights, const double *chi2, Chi2Goal goal) {
  const double target = goal.target;
  int below = -1;
  int above = -1;
  for (int k = 0; k < count; k++) *(chi2[k] < target ? &below : &above) = k;
  if (count == MOST_CHI2_WEIGHTS) return 0;
  if (below < 0 || above < 0) {
    const double move = LevelsOff(count, chi2, target) ? stride : goal.factor;
    const double next = weights[count - 1] * (below < 0 ? 1 / move : move);
    return fabs(log(next / weights[0])) <= log(widest) ? next : 0;
  }
  if (weights[above] <= narrowest * weights[below]) return 0;
  const double share = log(target / chi2[below]) / log(chi2[above] / chi2[below]);
  const double margin = count % 3 ? 0.02 : 0.25;
  return weights[below] *
         pow(weights[above] / weights[below], share >= 0 ? Clip(share, margin, 1 - margin) : 0.5);
}
