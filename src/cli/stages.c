/* The stages that a whole problem and a slab of it share. */
#include "cli/job.h"

PetscErrorCode JobLoad(Job *job) {
  PARTS(parts);
  PetscCall(ReadSystem(job));
  if (job->beam.bins) PetscCall(CheckImaging(job));
  if (job->beam.bins) PetscCall(TomographyComplete(job));
  PetscCall(StateSystem(job));
  PetscCall(ReadParts(job, &parts));
  return StateParts(job, &parts);
}

PetscErrorCode JobSolve(Job *job, PetscErrorCode *deferred) {
  const AbpgStatus *status = NULL;
  const AbpgUncertainty *reached = NULL;
  job->progress.started = MPI_Wtime();
  const PetscErrorCode code = AbpgSolve(job->solver, job->x);
  ProgressErase(&job->progress);
  PetscCall(AbpgGetUncertainty(job->solver, &reached));
  if (!reached) PetscCall(code);
  *deferred = code;
  PetscCall(AbpgGetStatus(job->solver, &status));
  PathShow(job, status);
  JobPassWarningsOn(job, status);
  job->result = *status;
  if (status->partitioned) job->workload.grid = status->grid;
  PetscCall(ImagingMeasureAccuracy(job));
  if (status->reason == ABPG_STOPPED_NOT_FINITE) return PETSC_SUCCESS;
  if (job->preview.path) PetscCall(PreviewWrite(NULL, job->x, job));
  return CheckSpeckle(job);
}

int ExitCode(AbpgReason reason) {
  if (reason > 0) return 0;
  if (reason == ABPG_STOPPED_INTERRUPTED) return EXIT_INTERRUPTED;
  return reason == ABPG_STOPPED_NOT_FINITE ? EXIT_FAILED : EXIT_UNFINISHED;
}
