/* The figures that only the end of a run has. */
#include "operator/vector.h"
#include "solver/solver.h"

/* A penalty without its weight. A user's smooth term cannot be told from a coupled one. */
PetscErrorCode SolverMeasureTerm(Solver *solver, int penalty, double *value) {
  const Penalty *all = &solver->model.penalty;
  const Term *term = all->named[penalty];
  *value = NAN;
  if (!term || term->weight == 0) return PETSC_SUCCESS;
  if (!term->kind->coupled) *value = PenaltyValueOf(all, &solver->point, term) / term->weight;
  if (term->kind->coupled && all->coupledCount == 1)
    *value = solver->point.coupledValue / term->weight;
  return ChannelSum(&solver->channel, value, 1);
}

static PetscErrorCode MeasureSolution(Solver *solver) {
  const Model *model = &solver->model;
  const Fit *fit = &model->fit;
  AbpgStatus *status = solver->status;
  double sums[2] = {WeightedSquaredDistance(model->rows, fit->weight, solver->point.z, fit->b)};
  const double *x = NULL;
  PetscCall(CoordinatesExport(&model->coordinates, solver->point.x, &x, &status->intercept));
  const int width = model->penalty.g->width;
  for (PetscInt j = 0; j < model->coordinates.given->columns; j += width)
    sums[1] += x[j] != 0 || x[j + width - 1] != 0;
  PetscCall(ChannelSum(&solver->channel, sums, 2));
  /* An even loss fits z^2 to b, and is a quarter of that residual's squares. */
  if (fit->loss->even) sums[0] = 4 * status->misfit;
  status->rmsResidual = fit->loss->labels ? NAN : sqrt(fit->width * sums[0] / fit->weightSum);
  status->nonzeros = sums[1];
  PetscCall(SolverMeasureTerm(solver, PenaltyIndex("lp"), &status->lpTerm));
  PetscCall(SolverMeasureTerm(solver, PenaltyIndex("l1"), &status->l1Term));
  PetscCall(SolverMeasureTerm(solver, PenaltyIndex("l2"), &status->l2Term));
  PetscCall(SolverMeasureTerm(solver, PenaltyIndex("group"), &status->groupTerm));
  return SolverMeasureTerm(solver, PenaltyIndex("tv"), &status->tvTerm);
}

static PetscErrorCode MeasurePhases(Solver *solver) {
  Channel *channel = &solver->channel;
  AbpgStatus *status = solver->status;
  AbpgSpread *spreads[PHASES] = {[PHASE_VECTOR] = &status->vectorSeconds,
                                 [PHASE_SWEEP] = &status->sweepSeconds,
                                 [PHASE_SEARCH] = &status->searchSeconds,
                                 [PHASE_COMMUNICATION] = &status->communicationSeconds};
  (void)ChannelEnter(channel, PHASE_VECTOR);
  const Channel account = *channel;
  for (int phase = 0; phase < PHASES; phase++) {
    const double seconds = account.seconds[phase];
    double record[RECORD_MAXIMA + 1] = {-seconds, seconds, account.collectives, account.bytes,
                                        seconds};
    PetscCall(ChannelMaxAndSum(channel, record, sizeof record));
    *spreads[phase] = (AbpgSpread){-record[0], record[RECORD_MAXIMA] / channel->size, record[1]};
    status->collectives = record[2];
    status->bytes = record[3];
  }
  status->rowCollectives = account.collectivesAcross;
  return ChannelMax(channel, &status->rowCollectives, 1);
}

PetscErrorCode SolverMeasure(Solver *solver) {
  PetscCall(MeasurePhases(solver));
  return MeasureSolution(solver);
}
