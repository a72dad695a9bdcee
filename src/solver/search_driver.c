/* A round is one reduction of the trials' sums and one broadcast of the next plan. */
#include "solver/search_driver.h"

typedef struct {
  double negatedMaxStep, unused[RECORD_MAXIMA - 1];
  double slope, curvature, metricSquares;
  RoundingSquares error;
  Remainder remainder[SEARCH_BATCH];
} Round;

static void Learn(Search *search, const Plan *plan, const Round *round) {
  search->slope = round->slope;
  search->curvature = round->curvature;
  search->maxStep = -round->negatedMaxStep;
  search->rounds++;
  for (int k = 0; k < plan->count; k++) {
    search->trials[search->count++] = (Trial){plan->steps[k], round->remainder[k]};
  }
}

/* Along a null space of A, slope and curvature are both rounding, and their quotient is a step of
 * any length. So a slope within its error may only move x a little. Both are measured against |u|,
 * and the error grows as the root of the number of terms in A^T u. */
static bool FollowsRounding(const Round *round, double t, double rows) {
  const double length = sqrt(round->error.vector);
  const double size = sqrt(round->error.slopes);
  return -round->slope < 30 * sqrt(rows) * DBL_EPSILON * length * size && t * length > 1e-3 * size;
}

/* A step that was not tried is that of a quadratic, whose curvature is the same throughout. */
static double Rayleigh(const Search *search, const Round *round, double t) {
  const Trial *trial = search->trials;
  for (int k = 0; k < search->count; k++) {
    if (search->trials[k].t == t) trial = &search->trials[k];
  }
  return trial->remainder.coupledSlope / (trial->t * round->metricSquares);
}

PetscErrorCode SearchRay(Ray *ray, const Curvature *loss, SearchRule rule, double curvature,
                         double hint, Plan *verdict) {
  Channel *channel = ray->model->channel;
  IN_PHASE(channel, PHASE_SEARCH);
  const RoundingSquares error = CurvatureRounding(ray->model, loss, ray->from, ray->d);
  Search search = {.rule = rule};
  Plan plan = {.count = hint > 0 && hint != 1 ? 2 : 1, .steps = {1, hint}};
  while (plan.count) {
    Round round = {.negatedMaxStep = -ray->maxStep,
                   .slope = ray->slope,
                   .curvature = curvature,
                   .metricSquares = ray->metricSquares,
                   .error = error};
    for (int k = 0; k < plan.count; k++)
      PetscCall(RayEvaluate(ray, plan.steps[k], &round.remainder[k]));
    PetscCall(ChannelMaxAndSumAtRoot(
        channel, &round, offsetof(Round, remainder) + (size_t)plan.count * sizeof(Remainder)));
    if (channel->rank == 0) {
      Learn(&search, &plan, &round);
      plan = rule.next(&search);
      plan.rayleigh = Rayleigh(&search, &round, plan.taken);
      if (FollowsRounding(&round, plan.taken, (double)ray->model->op->rowLayout->N))
        plan = (Plan){0};
    }
    PetscCall(ChannelBroadcast(channel, &plan, sizeof plan));
  }
  *verdict = plan;
  return PETSC_SUCCESS;
}
