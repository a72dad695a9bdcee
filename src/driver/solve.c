/* AbpgSolve: one solve, or a path of them, on a new set-up or on the one that AbpgSetUp keeps. */
#include "driver/batch.h"
#include "driver/gauss_newton.h"
#include "driver/path.h"
#include "driver/posterior.h"
#include "driver/prepare.h"

PetscErrorCode AbpgSetUp(Abpg solver, Vec x) {
  Run run = {.started = MPI_Wtime()};
  solver->keepsSetUp = x != NULL;
  PetscCall(SettingsOutdate(solver));
  /* A nonlinear model has a new matrix at each step. */
  const PetscErrorCode code =
      x && !solver->problem.custom.forward ? Prepare(solver, &run, x) : PETSC_SUCCESS;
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
  const PetscErrorCode code = solver->problem.custom.forward ? GaussNewtonSolve(solver, &run, x)
                              : solver->batchCount           ? BatchSolve(solver, &run, x)
                                                             : Solve(solver, &run, x);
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
