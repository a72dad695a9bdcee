/* AbpgSolve: set up, iterate, give the account, and tear down on every way out. */
#include "model/separation.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* A penalty without its weight. A user's smooth term cannot be told from a coupled one. */
static PetscErrorCode MeasureTerm(Solver *solver, const char *name, double *value) {
  const Penalty *penalty = &solver->model.penalty;
  const Term *term = penalty->named[PenaltyIndex(name)];
  *value = NAN;
  if (!term || term->weight == 0) return PETSC_SUCCESS;
  if (!term->kind->coupled) *value = PenaltyValueOf(penalty, &solver->point, term) / term->weight;
  if (term->kind->coupled && penalty->smoothCount == 1)
    *value = solver->point.smoothValue / term->weight;
  return ChannelSum(&solver->channel, value, 1);
}

static PetscErrorCode MeasureSolution(Solver *solver) {
  const Model *model = &solver->model;
  const Fit *fit = &model->fit;
  AbpgStatus *status = solver->status;
  double sums[2] = {WeightedSquaredDistance(model->rows, fit->weight, solver->point.z, fit->b)};
  for (PetscInt j = 0; j < model->columns; j++) sums[1] += solver->point.x[j] != 0;
  PetscCall(ChannelSum(&solver->channel, sums, 2));
  /* An even loss fits z^2 to b, and is a quarter of that residual's squares. */
  if (fit->loss->even) sums[0] = 4 * status->misfit;
  status->rmsResidual = fit->loss->labels ? NAN : sqrt(sums[0] / fit->weightSum);
  status->nonzeros = sums[1];
  PetscCall(MeasureTerm(solver, "lp", &status->lpTerm));
  PetscCall(MeasureTerm(solver, "l1", &status->l1Term));
  PetscCall(MeasureTerm(solver, "l2", &status->l2Term));
  return MeasureTerm(solver, "tv", &status->tvTerm);
}

static PetscErrorCode WarnOfNoMinimiser(Solver *solver) {
  Model *model = &solver->model;
  Warnings *warnings = &solver->abpg->warnings;
  const AbpgReason reason = solver->status->reason;
  double rows = 0;
  if (reason == ABPG_STOPPED_INTERRUPTED || reason == ABPG_STOPPED_TIME) return PETSC_SUCCESS;
  if (model->fit.loss->labels) PetscCall(CountSeparatedRows(model, solver->point.x, &rows));
  if (rows > 0) {
    Warn(warnings,
         "the labels are separable in %.0f row%s, so there is no minimiser, and x grows without "
         "bound as the tolerance shrinks; add a penalty such as -l2",
         rows, rows == 1 ? "" : "s");
  }
  solver->status->warningCount = warnings->count;
  return PETSC_SUCCESS;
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
  return PETSC_SUCCESS;
}

static PetscErrorCode Solve(Solver *solver) {
  PetscCall(ChannelOpen(solver->abpg->comm, &solver->channel));
  PetscCall(SolverSetUp(solver));
  PetscCall(MonitorsOpen(solver));
  ChannelResetAccount(&solver->channel);
  solver->saved = solver->iterating = MPI_Wtime();
  solver->status->setupSeconds = solver->iterating - solver->started;
  PetscCall(SolverRun(solver));
  PetscCall(MeasurePhases(solver));
  PetscCall(MeasureSolution(solver));
  PetscCall(WarnOfNoMinimiser(solver));
  return WriteVec(solver->point.x, solver->x);
}

static PetscErrorCode TearDown(Solver *solver) {
  if (solver->trace) (void)fclose(solver->trace);
  PetscCall(MetricDestroy(&solver->metric));
  PetscCall(ModelDestroy(&solver->model));
  PoolFree(&solver->pool);
  return ChannelClose(&solver->channel);
}

PetscErrorCode AbpgSolve(Abpg solver, Vec x) {
  Require(solver->comm, x, "AbpgSolve needs a Vec for the solution");
  PetscCall(SettingsCheckRanks(solver, x));
  Solver run = {.abpg = solver,
                .settings = &solver->settings,
                .method = solver->settings.method,
                .status = &solver->status,
                .x = x,
                .started = MPI_Wtime()};
  solver->warnings.count = 0;
  solver->status = (AbpgStatus){.type = run.method->name,
                                .resumedAt = -1,
                                .accuracy = NAN,
                                .c1 = NAN,
                                .c2 = NAN,
                                .warnings = solver->warnings.list};
  PetscLogEvent event = 0;
  PetscCall(PetscLogEventRegister("AbpgSolve", PETSC_OBJECT_CLASSID, &event));
  PetscCall(PetscLogEventBegin(event, 0, 0, 0, 0));
  const PetscErrorCode code = Solve(&run);
  PetscCall(PetscLogEventEnd(event, 0, 0, 0, 0));
  PetscCall(TearDown(&run));
  PetscCall(code);
  return solver->settings.view ? AbpgView(solver, NULL) : PETSC_SUCCESS;
}
