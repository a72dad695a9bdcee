/* A line search as a state machine without MPI: it proposes batches of steps, and is told the
 * objective's remainder over its tangent at each. */
#pragma once

#include "function/term.h"

enum { SEARCH_BATCH = 8, SEARCH_ROUNDS = 24 };

typedef struct Search Search;

/* Steps to evaluate or, when there are none, the verdict. */
typedef struct {
  int count;
  double steps[SEARCH_BATCH];
  double t;        /* the step that the rule found; 0 if none descends */
  double taken;    /* t, or 1 where y is better */
  double rayleigh; /* the coupled terms' mean curvature over that step, relative to the metric's */
  double gain;     /* the fall of the objective, where the step was tried */
  bool fallback;
  bool capped; /* the bounds allowed no longer step */
} Plan;

typedef struct {
  Plan (*next)(const Search *search);
  double c1, c2, mu, eta;
  bool convex;
  bool quadratic;  /* f is, so that one trial tells its every value */
  bool nonsmooth;  /* g has kinks that are not bounds */
  bool hedged;     /* rounds cost more than trials */
  double provenC2; /* or 0: a step that trials around it show to meet this c2 needs no round */
  double unitC2;   /* t = 1 is cheaper, and is kept under this looser c2 */
  double rounding; /* t = 1 is taken if it changes the objective by less than this */
} SearchRule;

typedef struct {
  double t;
  Remainder remainder;
} Trial;

struct Search {
  SearchRule rule;
  double slope;     /* the objective's, at t = 0 */
  double curvature; /* <Hd, d> / (2 lambda), where the rule counts it */
  double maxStep;   /* the largest t within the bounds */
  int rounds, count;
  Trial trials[SEARCH_BATCH * SEARCH_ROUNDS]; /* the first is t = 1 */
};

/* The rules. */
Plan ArmijoWolfeNext(const Search *search);
Plan BacktrackingNext(const Search *search);
Plan NearExactNext(const Search *search);

/* The paper's Delta. */
static inline double SearchDelta(const Search *search) {
  return search->slope + search->trials[0].remainder.kink + search->curvature;
}

static inline double TrialRemainder(const Trial *trial) {
  return trial->remainder.smooth + trial->remainder.kink;
}

static inline double TrialChange(const Search *search, const Trial *trial) {
  return trial->t * search->slope + TrialRemainder(trial);
}

static inline bool TrialMeetsArmijo(const Search *search, const Trial *trial) {
  return trial->t <= search->maxStep &&
         TrialChange(search, trial) < search->rule.c1 * trial->t * SearchDelta(search);
}

/* Whether a step that was not tried meets both conditions, the second with this c2. For a convex
 * objective it does if two trials on either side of it do. */
bool SearchIsProven(const Search *search, const Trial *trials, int count, double c2, double t);

/* The verdict for a search that is cut short: the best trial that meets the first condition. */
Plan SearchFallBack(const Search *search);

/* The verdict for a trial, or for y if that is better. */
Plan SearchAccept(const Search *search, const Trial *trial);
