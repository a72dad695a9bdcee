/* The warnings of a run: each is printed once, and kept for the report. */
#include "cli/job.h"

#include <stdarg.h>

void JobWarn(Job *job, const char *format, ...) {
  JobWarnings *warnings = &job->warnings;
  if (warnings->count == COUNT(warnings->texts)) return;
  char *text = warnings->texts[warnings->count];
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(text, sizeof warnings->texts[0], format, arguments);
  va_end(arguments);
  MakePrintable(text);
  for (int k = 0; k < warnings->count; k++) {
    if (!strcmp(warnings->texts[k], text)) return;
  }
  warnings->count++;
  if (!IsRoot()) return;
  ProgressErase(&job->progress);
  (void)fprintf(stderr, "warning: %s\n", text);
}

void JobPassWarningsOn(Job *job, const AbpgStatus *status) {
  for (PetscInt k = 0; k < status->warningCount; k++) JobWarn(job, "%s", status->warnings[k]);
}

PetscErrorCode JobSaveImage(Job *job, Vec v, AbpgShape shape, const char *path) {
  const AbpgSampleType asked = job->samples.type;
  PetscCall(AbpgSaveImage(WORLD, v, shape, &job->samples, path));
  if (job->samples.type != asked)
    JobWarn(job, "%s is written as float64, since its numbers are beyond float32's range", path);
  return PETSC_SUCCESS;
}

/* The model's times rest on an assumed machine, so only a large gain is worth a word. */
PetscErrorCode CheckGrid(Job *job) {
  static const double leastFactor = 1.5;
  static const double leastSeconds = 1e-3;
  AbpgMachine machine;
  AbpgCost costs[2];
  PetscCall(AbpgMatGetWorkload(job->data.A, &job->workload));
  AbpgWorkload free = job->workload;
  free.grid = (AbpgGrid){PETSC_DECIDE, PETSC_DECIDE};
  PetscCall(AbpgMachineInitialize(&machine));
  PetscCall(AbpgEstimateCost(&job->workload, &machine, &costs[0]));
  PetscCall(AbpgEstimateCost(&free, &machine, &costs[1]));
  PetscCallMPI(MPI_Bcast(costs, sizeof costs, MPI_BYTE, 0, WORLD));
  if (costs[0].seconds > fmax(leastFactor * costs[1].seconds, costs[1].seconds + leastSeconds)) {
    JobWarn(job,
            "by the cost model, an iteration would be %.1f times as fast with -grid %" PetscInt_FMT
            "x%" PetscInt_FMT,
            costs[0].seconds / costs[1].seconds, costs[1].grid.rows, costs[1].grid.columns);
  }
  return PETSC_SUCCESS;
}
