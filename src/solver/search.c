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
