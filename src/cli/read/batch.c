/* The data sets of -batch: one for each index of the first axis of b. */
#include "cli/job.h"

static PetscErrorCode Split(Job *job, Vec whole, const char *path) {
  PetscCall(PetscCalloc1(job->batchCount, &job->batch));
  for (PetscInt k = 0; k < job->batchCount; k++) {
    PetscCall(VecDuplicate(job->data.b, &job->batch[k]));
    PetscCall(PetscObjectSetName((PetscObject)job->batch[k], path));
    PetscCall(MoveRow(job->batch[k], k, whole, SCATTER_REVERSE));
  }
  return VecCopy(job->batch[0], job->data.b);
}

/* A missing value is kept, so that it fails its own data set alone. */
PetscErrorCode BatchLoad(Job *job, AbpgFile file, const char *path) {
  const PetscInt width = 1 + IsComplex(job->data.b);
  VEC(whole);
  AbpgShape found;
  PetscInt sizes[2] = {0, 0};
  PetscCall(AbpgFileSetOption(file, "missing", "keep"));
  PetscCall(AbpgFileSetOption(file, "complex", "keep"));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_DATA, &whole, &found));
  PetscCall(VecGetSize(job->data.b, &sizes[0]));
  PetscCall(VecGetSize(whole, &sizes[1]));
  sizes[0] /= width;
  sizes[1] /= 1 + IsComplex(whole);
  job->batchCount = sizes[1] == sizes[0] ? 1 : found.extents[0];
  Demand(sizes[1] / job->batchCount == sizes[0],
         "-batch: %s must have a row of %" PetscInt_FMT
         " entries for each data set, but its rows have %" PetscInt_FMT "%s",
         path, sizes[0], sizes[1] / job->batchCount,
         job->batchCount == sizes[0] ? "; is it transposed?" : "");
  if (width == 2 && !IsComplex(whole)) {
    PetscCall(VecDestroy(&whole));
    PetscCall(AbpgVecCreateComplex(WORLD, PETSC_DECIDE, sizes[1], &whole));
    PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_DATA, &whole, NULL));
  }
  return Split(job, whole, path);
}
