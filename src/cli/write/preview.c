/* A picture of x while the solve runs. A volume shows its three middle slices side by side. */
#include "cli/job.h"

/* Writing takes at most a twentieth of the time. */
static const double leastWait = 2, waitFactor = 20;

/* Adds this rank's pixels of the slices. Those across z and across y are one above the other, and
 * that across x is beside the first. */
static PetscErrorCode Draw(Vec image, const PetscInt extents[3], PetscInt width, double *picture) {
  const PetscInt parts = 1 + IsComplex(image);
  const double *values = NULL;
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(image, &layout));
  PetscCall(VecGetArrayRead(image, &values));
  for (PetscInt j = 0; j < layout->n; j += parts) {
    const PetscInt at = (layout->rstart + j) / parts;
    const PetscInt x = at % extents[2];
    const PetscInt y = at / extents[2] % extents[1];
    const PetscInt z = at / extents[2] / extents[1];
    const double value = parts == 1 ? values[j] : hypot(values[j], values[j + 1]);
    if (z == extents[0] / 2) picture[y * width + x] = value;
    if (extents[0] > 1 && y == extents[1] / 2) picture[(extents[1] + z) * width + x] = value;
    if (extents[0] > 1 && x == extents[2] / 2) picture[y * width + extents[2] + z] = value;
  }
  return VecRestoreArrayRead(image, &values);
}

static PetscErrorCode Write(Job *job, Vec x) {
  const AbpgShape shape = CroppedShape(job);
  const bool volume = shape.dimensions == 3;
  const PetscInt extents[3] = {volume ? shape.extents[0] : 1, shape.extents[volume],
                               shape.extents[1 + volume]};
  const PetscInt beside = extents[0] > 1 ? extents[0] : 0;
  const AbpgShape flat = {2, {extents[1] + beside, extents[2] + beside}};
  const PetscInt size = flat.extents[0] * flat.extents[1];
  VEC(image);
  VEC(own);
  VEC(picture);
  double *pixels = NULL;
  PetscCall(ImagingCrop(job, x, &image));
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, size, &own));
  PetscCall(VecGetArray(own, &pixels));
  PetscCall(Draw(image, extents, flat.extents[1], pixels));
  PetscCallMPI(MPI_Reduce(IsRoot() ? MPI_IN_PLACE : pixels, pixels, (int)size, MPI_DOUBLE, MPI_SUM,
                          0, WORLD));
  PetscCall(VecCreateMPIWithArray(WORLD, 1, IsRoot() ? size : 0, size, pixels, &picture));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  const PetscErrorCode failed = AbpgSaveVector(picture, flat, job->preview.path);
  PetscCall(PetscPopErrorHandler());
  if (failed) JobWarn(job, "the preview %s could not be written", job->preview.path);
  return VecRestoreArray(own, &pixels);
}

PetscErrorCode PreviewWrite(const AbpgStatus *status, Vec x, void *job) {
  Preview *preview = &((Job *)job)->preview;
  const double start = MPI_Wtime();
  bool due = !status || (status->iterations > 0 && start >= preview->due);
  PetscCallMPI(MPI_Bcast(&due, 1, MPI_C_BOOL, 0, WORLD));
  if (!due) return PETSC_SUCCESS;
  PetscCall(Write(job, x));
  preview->due = start + fmax(leastWait, waitFactor * (MPI_Wtime() - start));
  return PETSC_SUCCESS;
}
