/* The paper's two searches, with their printed results in few rounds.
 *
 * The printed algorithm asks one question after another about a step. Here it is replayed from its
 * start in each round. A question is answered by a trial, or follows from one by convexity, or is
 * guessed from where the trials put the Armijo condition's threshold. The guessed steps are
 * evaluated next, and a replay without guesses is the printed algorithm's own run. Trying
 * each step in turn makes a whole iteration up to 2.7 times as slow. */
#include "base/simd.h"
#include "solver/search.h"

enum { MOST_BISECTIONS = 40, MOST_SCALINGS = 100000 };

static const double shortest = 1e-150;
static const double longest = 1e150;

typedef struct {
  const Search *search;
  double threshold;               /* guessed: the Armijo condition holds below it */
  double surelyTrue, surelyFalse; /* by convexity */
  double lastTrue, firstFalse;    /* the nearest guesses on either side, which settle the others */
  Plan *plan;
} Replay;

static const Trial *Find(const Search *search, double t) {
  for (int k = 0; k < search->count; k++) {
    if (search->trials[k].t == t) return &search->trials[k];
  }
  return NULL;
}

static void Want(Plan *plan, double t) {
  for (int k = 0; k < plan->count; k++) {
    if (plan->steps[k] == t) return;
  }
  if (plan->count < SEARCH_BATCH) plan->steps[plan->count++] = t;
}

static bool Armijo(Replay *replay, double t) {
  const Search *search = replay->search;
  const Trial *trial = Find(search, t);
  if (t > search->maxStep) return false;
  if (trial) return TrialMeetsArmijo(search, trial);
  if (!search->rule.convex) {
    Want(replay->plan, t);
  } else if (t >= replay->surelyFalse || t <= replay->surelyTrue) {
    return t < replay->surelyFalse;
  } else if (t < replay->threshold) {
    replay->lastTrue = fmax(replay->lastTrue, t);
  } else {
    replay->firstFalse = fmin(replay->firstFalse, t);
  }
  return t < replay->threshold;
}

/* With the subgradient that g has in the direction d. A step without a trial is guessed to pass,
 * unless a longer one fails. */
static bool Wolfe(const Search *search, double t) {
  for (int k = 0; k < search->count; k++) {
    const Trial *trial = &search->trials[k];
    const bool telling = trial->t == t || (search->rule.convex && trial->t > t);
    if (!telling || !isfinite(trial->remainder.smooth)) continue;
    if (!(trial->remainder.smoothSlope > (search->rule.c2 - 1) * search->slope)) return false;
  }
  return true;
}

/* Both return the step that they end on, or 0. */
typedef double Algorithm(Replay *replay);

static double Backtrack(Replay *replay) {
  double t = 1;
  for (int k = 0; k < MOST_SCALINGS && t > shortest; k++) {
    if (Armijo(replay, t)) return t;
    t *= replay->search->rule.mu;
  }
  return 0;
}

static double BracketAndBisect(Replay *replay) {
  const SearchRule *rule = &replay->search->rule;
  const bool growing = Armijo(replay, 1);
  double previous = 1;
  double next = 1;
  for (int k = 0; Armijo(replay, next) == growing; k++) {
    if (k == MOST_SCALINGS || next < shortest || next > longest) return 0;
    previous = next;
    next *= growing ? rule->eta : rule->mu;
  }
  double low = fmin(previous, next);
  double high = fmax(previous, next);
  for (int k = 0; k < MOST_BISECTIONS; k++) {
    const double t = (low + high) / 2;
    const bool descends = Armijo(replay, t);
    if (descends && Wolfe(replay->search, t)) return t;
    *(descends ? &low : &high) = t;
  }
  return 0;
}

/* Takes the remainder for a power of t, fitted to the trial that is nearest to the threshold. */
static double GuessThreshold(const Search *search, double low, double high) {
  const double allowed = search->rule.c1 * SearchDelta(search) - search->slope;
  double nearest = INFINITY;
  double guess = NAN;
  for (int k = 0; k < search->count; k++) {
    const Trial *trial = &search->trials[k];
    const double remainder = TrialRemainder(trial);
    const double distance = log(allowed * trial->t / remainder);
    if (!(fabs(distance) < nearest)) continue;
    const double power =
        trial->t * (trial->remainder.smoothSlope + trial->remainder.kinkSlope) / remainder;
    nearest = fabs(distance);
    guess = trial->t * exp(distance / fmax(power - 1, 0.05));
  }
  if (guess > low && guess < high) return guess;
  if (isinf(high)) return low * pow(16, search->rounds);
  return low > 0 ? sqrt(low * high) : high / pow(4, search->rounds);
}

static double Run(Algorithm *algorithm, Replay replay, double factor) {
  replay.threshold *= factor;
  const double t = algorithm(&replay);
  if (t > 0 && !Find(replay.search, t)) Want(replay.plan, t);
  if (replay.lastTrue > 0) Want(replay.plan, replay.lastTrue);
  if (isfinite(replay.firstFalse)) Want(replay.plan, replay.firstFalse);
  return t;
}

/* Returns the trial that the algorithm ends on; without one, `plan` has the steps or the verdict.
 */
static const Trial *Settle(const Search *search, Algorithm *algorithm, Plan *plan) {
  Replay replay = {search, 0, 0, INFINITY, 0, INFINITY, plan};
  *plan = (Plan){0};
  if (!(SearchDelta(search) < 0)) return NULL;
  for (int k = 0; k < search->count; k++) {
    const Trial *trial = &search->trials[k];
    if (!TrialMeetsArmijo(search, trial)) replay.surelyFalse = fmin(replay.surelyFalse, trial->t);
  }
  for (int k = 0; k < search->count; k++) {
    const double t = search->trials[k].t;
    if (t < replay.surelyFalse) replay.surelyTrue = fmax(replay.surelyTrue, t);
  }
  replay.threshold = GuessThreshold(search, replay.surelyTrue, replay.surelyFalse);
  const double t = Run(algorithm, replay, 1);
  if (!plan->count && t > 0) return Find(search, t);
  if (!plan->count || search->rounds == SEARCH_ROUNDS) {
    *plan = SearchFallBack(search);
  } else if (search->rule.hedged) {
    (void)Run(algorithm, replay, 0.88);
    (void)Run(algorithm, replay, 1.12);
  }
  return NULL;
}

Plan ArmijoWolfeNext(const Search *search) {
  Plan plan;
  const Trial *trial = Settle(search, BracketAndBisect, &plan);
  return trial ? SearchAccept(search, trial) : plan;
}

Plan BacktrackingNext(const Search *search) {
  Plan plan;
  const Trial *trial = Settle(search, Backtrack, &plan);
  return trial ? (Plan){.t = trial->t, .taken = trial->t} : plan;
}
