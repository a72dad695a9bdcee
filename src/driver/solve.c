/* AbpgSolve: one solve, or a path of them, on a new set-up or on the one that AbpgSetUp keeps. */
#include "driver/path.h"
#include "driver/posterior.h"

static PetscErrorCode SolveOnce(Solver *solver) {
  if (solver->settings->resume) PetscCall(CheckpointLoad(solver));
  PetscCall(MonitorsOpen(solver, solver->status->resumedAt >= 0));
  PetscCall(SolverRun(solver));
  PetscCall(SolverMeasure(solver));
  return SolverWarnAtEnd(solver);
}

static PetscErrorCode CheckSettings(Abpg abpg) {
  const Settings *settings = &abpg->settings;
  const PathSettings *path = &abpg->path;
  const int validations = (path->foldCount > 0) + (path->folds != NULL) + (path->holdout > 0);
  const int choosers =
      (path->noiseLevel > 0) + (path->chi2 > 0) + validations + (path->rule >= RULE_GCV);
  Require(abpg->comm, path->series.count || !choosers,
          "-choose, -holdout, -cv, -folds, -chi2 and -noise_level need a series of weights, such "
          "as -l1 auto");
  Require(abpg->comm, choosers <= 1,
          "only one of -cv, -folds, -chi2 and -noise_level can choose the weight, or else one of "
          "-holdout, -choose gcv and -choose lcurve");
  Require(abpg->comm, path->rule != RULE_ONE_ERROR || validations,
          "-choose 1se needs -cv, -folds or -holdout");
  if (path->rule == RULE_GCV) PetscCall(ExpansionCheck(abpg->comm, &abpg->problem));
  Require(abpg->comm, path->chi2 == 0 || TermFunction(&abpg->problem.loss)->ofResidual,
          "-chi2 is for a loss of the residual, such as ls or huber");
  for (int k = 0; k < abpg->problem.termCount; k++) {
    const TermStatement *term = &abpg->problem.terms[k];
    Require(abpg->comm, term->follow == 0 || (path->series.count && path->series.term != k),
            "%s needs another term with a series of weights, such as -l1 auto",
            TermLabel(term, "follow").text);
  }
  PetscCall(PosteriorCheck(abpg));
  Require(abpg->comm, !settings->resume || settings->checkpoint, "-resume needs -checkpoint FILE");
  return settings->checkpoint ? AbpgCheckWritable(abpg->comm, settings->checkpoint, PETSC_FALSE)
                              : PETSC_SUCCESS;
}

static void ClearResults(Abpg abpg) {
  const AbpgStatus old = abpg->status;
  PoolFree(&abpg->results.pool);
  abpg->results = (Results){0};
  abpg->warnings.count = abpg->termValueCount = 0;
  abpg->status = (AbpgStatus){.type = abpg->settings.method->name,
                              .resumedAt = -1,
                              .accuracy = NAN,
                              .c1 = NAN,
                              .c2 = NAN,
                              .warnings = abpg->warnings.list,
                              .intercept = NAN,
                              .imaginaryIntercept = NAN,
                              .weight = NAN,
                              .chi2 = NAN};
  if (!abpg->kept) return;
  abpg->status.kernel = old.kernel;
  abpg->status.metric = old.metric;
  abpg->status.loss = old.loss;
  abpg->status.convex = old.convex;
  abpg->status.c1 = old.c1;
  abpg->status.c2 = old.c2;
}

/* A weight that was 0, or has become it, changes where the terms go. */
static bool HasSameTerms(Abpg abpg) {
  bool same = true;
  for (int k = 0; k < abpg->problem.termCount; k++)
    same &= (abpg->problem.terms[k].weight > 0) == (abpg->kept->model.penalty.terms[k] != NULL);
  return same;
}

/* Leaves a solver in `kept` that is ready to run. */
static PetscErrorCode Prepare(Abpg abpg, Run *run, Vec x) {
  Require(abpg->comm, x, "AbpgSolve and AbpgSetUp need a Vec for the solution");
  PetscCall(SettingsCheckRanks(abpg, x));
  SeriesWeigh(&abpg->path.series, abpg->path.series.weights[0], &abpg->problem);
  if (abpg->kept && !HasSameTerms(abpg)) PetscCall(SettingsOutdate(abpg));
  const bool reloads = abpg->dataChanged;
  abpg->dataChanged = false;
  ClearResults(abpg);
  PetscCall(CheckSettings(abpg));
  if (!abpg->kept) {
    PetscCall(PoolNewAll(abpg->comm, &abpg->keptPool, 1, &abpg->kept));
    *abpg->kept = (Solver){abpg, run, &abpg->problem, &abpg->settings, &abpg->status, x};
    return SolverSetUp(abpg->kept);
  }
  abpg->kept->run = run;
  abpg->kept->x = x;
  if (reloads) PetscCall(ModelReloadData(&abpg->problem, &abpg->kept->model));
  return SolverRestart(abpg->kept);
}

PetscErrorCode AbpgSetUp(Abpg solver, Vec x) {
  Run run = {.started = MPI_Wtime()};
  solver->keepsSetUp = x != NULL;
  PetscCall(SettingsOutdate(solver));
  const PetscErrorCode code = x ? Prepare(solver, &run, x) : PETSC_SUCCESS;
  if (code) PetscCall(SettingsOutdate(solver));
  return code;
}

static PetscErrorCode Solve(Abpg abpg, Run *run, Vec x) {
  AbpgStatus *status = &abpg->status;
  const double *solution = NULL;
  PetscCall(Prepare(abpg, run, x));
  Solver *solver = abpg->kept;
  abpg->solving = true;
  abpg->results.columns = solver->model.coordinates.user->columns;
  if (abpg->settings.checkpoint) PetscCall(IdentityMeasure(solver));
  run->saved = MPI_Wtime();
  status->setupSeconds = run->saved - run->started;
  PetscCall(abpg->path.series.count ? PathSolve(solver) : SolveOnce(solver));
  status->allIterations = run->iterations;
  status->allPasses = run->passes;
  status->allSeconds = abpg->path.series.count ? MPI_Wtime() - run->started - status->setupSeconds
                                               : status->solveSeconds;
  PetscCall(SolverExport(solver, &solution));
  Mat partitioned = solver->model.coordinates.partitioned;
  Mat A = abpg->problem.loss.K ? abpg->problem.loss.K : solver->model.emptyMatrix;
  status->partitioned = partitioned ? PETSC_TRUE : PETSC_FALSE;
  PetscCall(AbpgMatGetGrid(partitioned ? partitioned : A, &status->grid));
  PetscCall(LayoutWriteVec(solver->model.coordinates.given->columnLayout, solution, x));
  const PetscErrorCode code = PosteriorSolve(solver, solver);
  status->warningCount = abpg->warnings.count;
  return code;
}

PetscErrorCode AbpgSolve(Abpg solver, Vec x) {
  Run run = {.started = MPI_Wtime()};
  PetscLogEvent event = 0;
  PetscCall(PetscLogEventRegister("AbpgSolve", PETSC_OBJECT_CLASSID, &event));
  PetscCall(PetscLogEventBegin(event, 0, 0, 0, 0));
  const PetscErrorCode code = Solve(solver, &run, x);
  solver->solving = false;
  PoolFree(&run.pool);
  if (code || !solver->keepsSetUp || solver->outdated) PetscCall(SettingsOutdate(solver));
  PetscCall(PetscLogEventEnd(event, 0, 0, 0, 0));
  if (run.trace) (void)fclose(run.trace);
  PetscCall(code);
  Fault ignored = {0}; /* the output may be closed, and x is still wanted */
  if (solver->settings.view) Attempt(&ignored, AbpgView(solver, NULL));
  return PETSC_SUCCESS;
}
