/* AbpgSolve: set up, iterate, give the account, and tear down on every way out. */
#include "operator/vector.h"
#include "solver/solver.h"

static PetscErrorCode MeasureSolution(Solver *solver) {
  const Model *model = &solver->model;
  const Problem *problem = &solver->abpg->problem;
  const Point *point = &solver->point;
  const PetscInt n = model->columns;
  AbpgStatus *status = solver->status;
  enum { NONZEROS, SQUARES, LP, L1, L2, TV, SUMS };
  double sums[SUMS] = {
      [SQUARES] = WeightedSquaredDistance(model->rows, model->weight, point->z, model->b),
      [LP] = PenaltyValue(&(Penalty){.count = n, .lp = problem->lp, .p = problem->p}, point) /
             problem->lp,
      [L1] = PenaltyValue(&(Penalty){.count = n, .l1 = problem->l1}, point) / problem->l1,
      [L2] = PenaltyValue(&(Penalty){.count = n, .l2 = problem->l2}, point) / problem->l2,
      [TV] = problem->custom.smooth ? NAN : point->smoothValue / problem->tv};
  for (PetscInt j = 0; j < n; j++) sums[NONZEROS] += point->x[j] != 0;
  PetscCall(ChannelSum(&solver->channel, sums, SUMS));
  if (model->loss == &phaseLoss) sums[SQUARES] = 4 * status->misfit;
  status->nonzeros = sums[NONZEROS];
  status->rmsResidual = model->loss == &logisticLoss ? NAN : sqrt(sums[SQUARES] / model->weightSum);
  status->lpTerm = sums[LP];
  status->l1Term = sums[L1];
  status->l2Term = sums[L2];
  status->tvTerm = sums[TV];
  return PETSC_SUCCESS;
}

static PetscErrorCode WarnOfNoMinimiser(Solver *solver) {
  Model *model = &solver->model;
  Warnings *warnings = &solver->abpg->warnings;
  const AbpgReason reason = solver->status->reason;
  double rows = 0;
  if (reason == ABPG_STOPPED_INTERRUPTED || reason == ABPG_STOPPED_TIME) return PETSC_SUCCESS;
  if (model->loss->countSeparated)
    PetscCall(model->loss->countSeparated(model, &solver->point, &rows));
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
