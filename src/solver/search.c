#include "solver/search.h"

Plan SearchAccept(const Search *search, const Trial *trial) {
  const bool yIsBetter = TrialChange(search, &search->trials[0]) < TrialChange(search, trial);
  return (Plan){.t = trial->t, .taken = yIsBetter ? 1 : trial->t};
}

Plan SearchFallBack(const Search *search) {
  const Trial *best = NULL;
  for (int k = 0; k < search->count; k++) {
    const Trial *trial = &search->trials[k];
    if (!TrialMeetsArmijo(search, trial)) continue;
    if (!best || TrialChange(search, trial) < TrialChange(search, best)) best = trial;
  }
  Plan plan = best ? SearchAccept(search, best) : (Plan){0};
  plan.fallback = true;
  return plan;
}

bool SearchIsProven(const Search *search, const Trial *trials, int count, double c2, double t) {
  bool sides[2] = {false, false};
  for (const Trial *trial = trials; trial < trials + count; trial++) {
    const double slope = search->slope + trial->remainder.smoothSlope + trial->remainder.kinkSlope;
    if (TrialMeetsArmijo(search, trial) && fabs(slope) <= -c2 * search->slope)
      sides[trial->t > t] = true;
  }
  return search->rule.convex && sides[0] && sides[1];
}
