/* A search for a step near the minimiser along the ray: the Armijo condition, and a slope of at
 * most c2 times the first one in size. Trials cost no product, and such steps keep quasi-Newton
 * directions conjugate. */
#include "base/simd.h"
#include "solver/search.h"

static double SlopeChange(const Trial *trial) {
  return trial->remainder.smoothSlope + trial->remainder.kinkSlope;
}

static bool IsShort(const Search *search, const Trial *trial) {
  return TrialMeetsArmijo(search, trial) && search->slope + SlopeChange(trial) < 0;
}

static bool IsGood(const Search *search, const Trial *trial) {
  const double c2 = fmax(search->rule.c2, trial->t == 1 ? search->rule.unitC2 : 0);
  return TrialMeetsArmijo(search, trial) &&
         fabs(search->slope + SlopeChange(trial)) <= -c2 * search->slope;
}

/* Takes the remainder for a power of t. */
static double Extrapolate(const Search *search, const Trial *trial) {
  const double power = trial->t * SlopeChange(trial) / TrialRemainder(trial);
  return trial->t * pow(-search->slope / SlopeChange(trial), 1 / Clip(power - 1, 0.2, 10));
}

static double Propose(const Search *search, const Trial *low, const Trial *high) {
  const double from = low ? low->t : 0;
  const double guess = Extrapolate(search, &search->trials[search->count - 1]);
  if (!high) return fmin(guess > from && isfinite(guess) ? guess : 16 * from, search->maxStep);
  const double width = high->t - from;
  if (guess > from && guess < high->t && search->rounds % 4) return guess;
  if (!low) return high->t / pow(2, search->rounds * search->rounds);
  if (high->t > 4 * from) return sqrt(from * high->t);
  const double share = -(search->slope + SlopeChange(low)) / (SlopeChange(high) - SlopeChange(low));
  return from + width * (share > 0 && share < 1 ? Clip(share, 0.2, 0.8) : 0.5);
}

/* Where f is quadratic and g has no kink on the way, the first trial gives the minimiser. */
static bool SolveQuadratic(const Search *search, Plan *plan) {
  const Remainder unit = search->trials[0].remainder;
  const double best = -search->slope / unit.smoothSlope;
  const double t = fmin(best, search->maxStep);
  *plan = (Plan){.t = t, .taken = t, .capped = t < best};
  const bool smooth = unit.kink == 0 && (t <= 1 || !search->rule.nonsmooth);
  return search->rule.quadratic && smooth && unit.smoothSlope > 0 && isfinite(t) && t > 0;
}

Plan NearExactNext(const Search *search) {
  const Trial *last = &search->trials[search->count - 1];
  const Trial *low = NULL;
  const Trial *high = NULL;
  Plan plan = {0};
  if (fabs(TrialChange(search, search->trials)) < search->rule.rounding)
    return (Plan){.t = 1, .taken = 1};
  if (!(SearchDelta(search) < 0)) return plan;
  const bool keepsUnit = search->rule.unitC2 > 0 && IsGood(search, last);
  if (!keepsUnit && SolveQuadratic(search, &plan)) return plan;
  if (IsGood(search, last)) return SearchAccept(search, last);
  /* Each trial lay inside the bracket of its time, so the later ones are the nearer. */
  for (const Trial *trial = search->trials; trial <= last; trial++) {
    *(IsShort(search, trial) ? &low : &high) = trial;
  }
  if (low && low->t >= search->maxStep) {
    plan = SearchAccept(search, low);
    plan.capped = true;
    return plan;
  }
  /* At a kink no slope is small, and the bracket closes in instead. */
  if (low && high && high->t - low->t <= 0.05 * low->t) return SearchAccept(search, low);
  const double t = Propose(search, low, high);
  if (search->rounds == SEARCH_ROUNDS || !(t > 0)) return SearchFallBack(search);
  return (Plan){.count = 1, .steps = {t}};
}
