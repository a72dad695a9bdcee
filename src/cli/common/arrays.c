/* Shapes and kinds of arrays, for reading and writing alike. */
#include "cli/job.h"

#include <strings.h>

AbpgShape Squeezed(AbpgShape shape) {
  if (shape.dimensions != 2 || (shape.extents[0] > 1 && shape.extents[1] > 1)) return shape;
  return (AbpgShape){1, {shape.extents[0] * shape.extents[1]}};
}

bool AreSameShape(AbpgShape a, AbpgShape b) {
  return a.dimensions == b.dimensions &&
         !memcmp(a.extents, b.extents, (size_t)a.dimensions * sizeof *a.extents);
}

PetscInt SizeOf(AbpgShape shape) {
  PetscInt size = 1;
  for (PetscInt k = 0; k < shape.dimensions; k++) size *= shape.extents[k];
  return size;
}

static bool HasExtension(const char *path, const char *extension) {
  const char *dot = strrchr(path, '.');
  return dot && !strcasecmp(dot, extension);
}

bool IsStackName(const char *path) {
  static const char *const extensions[] = {".tif", ".tiff", ".fits", ".fit", ".fts"};
  bool is = false;
  for (int k = 0; k < COUNT(extensions); k++) is |= HasExtension(path, extensions[k]);
  return is;
}

bool IsPictureName(const char *path) {
  return IsStackName(path) || HasExtension(path, ".png");
}

bool IsComplex(Vec v) {
  PetscBool is = PETSC_FALSE;
  (void)AbpgVecIsComplex(v, &is);
  return is;
}

PetscErrorCode CreateRealLike(Vec like, Vec *v) {
  PetscLayout layout = NULL;
  if (!IsComplex(like)) return VecDuplicate(like, v);
  PetscCall(VecGetLayout(like, &layout));
  return VecCreateMPI(WORLD, layout->n / 2, layout->N / 2, v);
}

PetscErrorCode GatherAtRoot(Vec v, Vec *whole) {
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  PetscCall(VecScatterCreateToZero(v, &scatter, whole));
  PetscCall(VecScatterBegin(scatter, v, *whole, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, v, *whole, INSERT_VALUES, SCATTER_FORWARD);
}

PetscErrorCode MoveRow(Vec row, PetscInt index, Vec matrix, ScatterMode mode) {
  __attribute__((cleanup(ISDestroy))) IS places = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  Vec from = mode == SCATTER_FORWARD ? row : matrix;
  Vec to = mode == SCATTER_FORWARD ? matrix : row;
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(row, &layout));
  PetscCall(ISCreateStride(WORLD, layout->n, index * layout->N + layout->rstart, 1, &places));
  PetscCall(VecScatterCreate(row, NULL, matrix, places, &scatter));
  PetscCall(VecScatterBegin(scatter, from, to, INSERT_VALUES, mode));
  return VecScatterEnd(scatter, from, to, INSERT_VALUES, mode);
}

AbpgShape CroppedShape(const Job *job) {
  return job->visible.dimensions ? job->visible : job->data.shape;
}

PetscErrorCode ImagingCrop(const Job *job, Vec scene, Vec *image) {
  if (!job->visible.dimensions) {
    *image = scene;
    return PetscObjectReference((PetscObject)scene);
  }
  PetscCall(VecDuplicate(job->data.b, image));
  return AbpgFitImage(scene, job->data.shape, *image, job->visible);
}

PetscErrorCode ImagingMeasureAccuracy(Job *job) {
  VEC(error);
  if (!job->visible.dimensions || !job->data.truth) return PETSC_SUCCESS;
  PetscCall(VecAXPY(job->data.truth, -1, job->x));
  PetscCall(ImagingCrop(job, job->data.truth, &error));
  return VecNorm(error, NORM_2, &job->result.accuracy);
}
