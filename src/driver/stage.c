#include "driver/stage.h"

PetscErrorCode StageBegin(Solver *solver, const char *ending, Stage *stage) {
  char path[PETSC_MAX_PATH_LEN + 16];
  *stage = (Stage){solver, *solver->run, *solver->settings};
  stage->run.keptCount = 0;
  stage->run.saved = MPI_Wtime();
  stage->settings.trace = NULL;
  if (!stage->settings.checkpoint) return PETSC_SUCCESS;
  (void)snprintf(path, sizeof path, "%s%s", stage->settings.checkpoint, ending);
  return PoolCopyTextAll(solver->channel.comm, &solver->run->pool, path,
                         &stage->settings.checkpoint);
}

/* Of the solver's own records, only x is stored. */
static PetscErrorCode Transfer(Stage *stage, bool *found) {
  Solver *solver = stage->solver;
  Run *run = solver->run;
  const Settings *settings = solver->settings;
  const int keptCount = solver->keptCount;
  solver->run = &stage->run;
  solver->settings = &stage->settings;
  solver->keptCount = 1;
  const PetscErrorCode code = found ? CheckpointLoadRun(solver, found) : SolverSave(solver);
  solver->run = run;
  solver->settings = settings;
  solver->keptCount = keptCount;
  return code;
}

PetscErrorCode StageResume(Stage *stage, bool *found) {
  *found = false;
  return stage->settings.resume ? Transfer(stage, found) : PETSC_SUCCESS;
}

PetscErrorCode StageIsDue(Stage *stage, bool *due) {
  double waited = MPI_Wtime() - stage->run.saved;
  if (stage->settings.checkpoint) PetscCall(ChannelMax(&stage->solver->channel, &waited, 1));
  *due = stage->settings.checkpoint && waited >= stage->settings.checkpointSeconds;
  return PETSC_SUCCESS;
}

/* An earlier failure must stay known. */
PetscErrorCode StageSave(Stage *stage) {
  Abpg abpg = stage->solver->abpg;
  const Fault earlier = stage->solver->status->writeFailure ? abpg->writeFault : (Fault){0};
  PetscCall(Transfer(stage, NULL));
  if (!earlier.code) return PETSC_SUCCESS;
  abpg->writeFault = earlier;
  stage->solver->status->writeFailure = abpg->writeFault.message;
  return PETSC_SUCCESS;
}

PetscErrorCode StageShow(const Stage *stage, const char *unit, double done, double planned) {
  const Settings *settings = &stage->settings;
  AbpgStatus status = stage->solver->abpg->status;
  if (!settings->progress) return PETSC_SUCCESS;
  status.stage = unit;
  status.stageDone = (PetscInt)done;
  status.stageLength = (PetscInt)planned;
  status.warningCount = stage->solver->abpg->warnings.count;
  return FaultShareCode(stage->solver->channel.comm,
                        settings->progress(&status, settings->progressContext),
                        "the progress function");
}
