/* AbpgSolve: one solve, or a path of them. */
#include "driver/path.h"
#include "operator/vector.h"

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
  const int choosers = (path->noiseLevel > 0) + (path->foldCount > 0) + (path->folds != NULL);
  Require(abpg->comm, path->series.count || !choosers,
          "-cv, -folds and -noise_level need a series of weights, such as -l1 auto");
  Require(abpg->comm, choosers <= 1,
          "only one of -cv, -folds and -noise_level can choose the weight");
  Require(abpg->comm, !settings->resume || settings->checkpoint, "-resume needs -checkpoint FILE");
  return settings->checkpoint ? AbpgCheckWritable(abpg->comm, settings->checkpoint, PETSC_FALSE)
                              : PETSC_SUCCESS;
}

static PetscErrorCode Solve(Abpg abpg, Run *run, Vec x) {
  AbpgStatus *status = &abpg->status;
  SOLVER(solver) = {abpg, run, &abpg->problem, &abpg->settings, status, x};
  const double *solution = NULL;
  PetscCall(CheckSettings(abpg));
  PetscCall(SolverSetUp(&solver));
  if (abpg->settings.checkpoint)
    PetscCall(IdentityMeasure(&solver, &run->identity, &run->extension, &run->columns));
  run->saved = MPI_Wtime();
  status->setupSeconds = run->saved - run->started;
  PetscCall(abpg->path.series.count ? PathSolve(&solver) : SolveOnce(&solver));
  status->warningCount = abpg->warnings.count;
  status->allIterations = run->iterations;
  status->allPasses = run->passes;
  status->allSeconds = abpg->path.series.count ? MPI_Wtime() - run->started - status->setupSeconds
                                               : status->solveSeconds;
  PetscCall(
      CoordinatesExport(&solver.model.coordinates, solver.point.x, &solution, &status->intercept));
  return WriteVec(solution, x);
}

PetscErrorCode AbpgSolve(Abpg solver, Vec x) {
  Require(solver->comm, x, "AbpgSolve needs a Vec for the solution");
  PetscCall(SettingsCheckRanks(solver, x));
  Run run = {.started = MPI_Wtime()};
  PetscLogEvent event = 0;
  PoolFree(&solver->results.pool);
  solver->results = (PathResults){0};
  solver->warnings.count = 0;
  solver->status = (AbpgStatus){.type = solver->settings.method->name,
                                .resumedAt = -1,
                                .accuracy = NAN,
                                .c1 = NAN,
                                .c2 = NAN,
                                .warnings = solver->warnings.list,
                                .intercept = NAN,
                                .weight = NAN};
  PetscCall(PetscLogEventRegister("AbpgSolve", PETSC_OBJECT_CLASSID, &event));
  PetscCall(PetscLogEventBegin(event, 0, 0, 0, 0));
  const PetscErrorCode code = Solve(solver, &run, x);
  PetscCall(PetscLogEventEnd(event, 0, 0, 0, 0));
  if (run.trace) (void)fclose(run.trace);
  PetscCall(code);
  Fault ignored = {0}; /* the output may be closed, and x is still wanted */
  if (solver->settings.view) Attempt(&ignored, AbpgView(solver, NULL));
  return PETSC_SUCCESS;
}
