/* A round is one reduction of the trials' sums and one broadcast of the next plan. */
#include "solver/search_driver.h"

typedef struct {
  double negatedReach, unused[TALLY_MAXIMA - 1];
  double slope, bend;
  Excess excess[SEARCH_BATCH];
} Round;

static void Learn(Search *search, const Plan *plan, const Round *round) {
  search->slope = round->slope;
  search->bend = round->bend;
  search->reach = -round->negatedReach;
  search->rounds++;
  for (int k = 0; k < plan->count; k++) {
    search->trials[search->count++] = (Trial){plan->steps[k], round->excess[k]};
  }
}

PetscErrorCode SearchRay(Ray *ray, SearchRule rule, double bend, double hint, Plan *verdict) {
  Channel *channel = ray->model->channel;
  const Phase previous = ChannelEnter(channel, PHASE_SEARCH);
  Search search = {.rule = rule};
  Plan plan = {.count = hint > 0 && hint != 1 ? 2 : 1, .steps = {1, hint}};
  while (plan.count) {
    Round round = {.negatedReach = -ray->reach, .slope = ray->slope, .bend = bend};
    for (int k = 0; k < plan.count; k++)
      PetscCall(RayEvaluate(ray, plan.steps[k], &round.excess[k]));
    PetscCall(ChannelTallyAtRoot(channel, &round, sizeof round));
    if (channel->rank == 0) {
      Learn(&search, &plan, &round);
      plan = rule.next(&search);
    }
    PetscCall(ChannelBroadcast(channel, &plan, sizeof plan));
  }
  *verdict = plan;
  (void)ChannelEnter(channel, previous);
  return PETSC_SUCCESS;
}
