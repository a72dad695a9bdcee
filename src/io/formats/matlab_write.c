/* Writing MATLAB's version 5, through matio. */
#include "io/format.h"
#include "io/formats/matlab_handles.h"

#include <sys/stat.h>

static const double largestVariable = 0x1p31 - 1024;

static PetscErrorCode CountColumns(const Feed *feed, void *context) {
  const mat_sparse_t *sparse = context;
  for (int64_t k = 0; k < feed->batch.count; k++) sparse->jc[feed->columns[k] + 2]++;
  return PETSC_SUCCESS;
}

static PetscErrorCode FillColumns(const Feed *feed, void *context) {
  const mat_sparse_t *sparse = context;
  for (int64_t r = 0; r < feed->batch.rows; r++) {
    for (int64_t k = feed->starts[r]; k < feed->starts[r + 1]; k++) {
      const size_t at = sparse->jc[feed->columns[k] + 1]++;
      sparse->ir[at] = (mat_uint32_t)(feed->batch.first + r);
      for (int part = 0; part <= feed->pairs; part++)
        ((double *)sparse->data + part * feed->stored)[at] =
            feed->values[part * feed->capacity + k];
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode GatherSparse(Feed *feed, Pool *pool, mat_sparse_t *sparse) {
  sparse->nzmax = sparse->nir = sparse->ndata = (mat_uint32_t)feed->stored;
  sparse->njc = (mat_uint32_t)feed->extents[1] + 1;
  PetscCall(PoolNew(pool, feed->stored, &sparse->ir));
  PetscCall(PoolNew(pool, feed->extents[1] + 2, &sparse->jc));
  PetscCall(
      PoolAllocate(pool, (size_t)feed->stored, (1 + feed->pairs) * sizeof(double), &sparse->data));
  PetscCall(FeedBatches(feed, CountColumns, sparse));
  for (int64_t j = 0; j < feed->extents[1]; j++) sparse->jc[j + 2] += sparse->jc[j + 1];
  return FeedBatches(feed, FillColumns, sparse);
}

PetscErrorCode MatlabWrite(Feed *feed, const char *path) {
  SCRATCH(pool);
  mat_sparse_t sparse = {0};
  double *dense = NULL;
  struct stat about;
  const double bytes =
      feed->sparse ? (12 + 8 * feed->pairs) * (double)feed->stored + 4 * (double)feed->extents[1]
                   : (8 + 8 * feed->pairs) * (double)FeedSize(feed);
  if (bytes > largestVariable)
    return FeedFail(feed, "a MATLAB variable holds at most 2 GB; use .h5");
  if (feed->sparse) {
    PetscCall(GatherSparse(feed, &pool, &sparse));
  } else {
    PetscCall(PoolNew(&pool, (1 + feed->pairs) * FeedSize(feed), &dense));
    PetscCall(FeedColumnMajor(feed, 0, FeedSize(feed), dense));
  }
  double *values = feed->sparse ? sparse.data : dense;
  mat_complex_split_t split = {values, values + (feed->sparse ? feed->stored : FeedSize(feed))};
  void *data = feed->pairs ? (void *)&split : values;
  sparse.data = data;
  size_t extents[3] = {(size_t)feed->extents[0], (size_t)feed->extents[1],
                       (size_t)feed->extents[2]};
  VARIABLE(variable) =
      Mat_VarCreate(feed->name, feed->sparse ? MAT_C_SPARSE : MAT_C_DOUBLE, MAT_T_DOUBLE,
                    PetscMax(feed->dimensions, 2), extents, feed->sparse ? (void *)&sparse : data,
                    feed->pairs ? MAT_F_DONT_COPY_DATA + MAT_F_COMPLEX : MAT_F_DONT_COPY_DATA);
  mat_t *file = Mat_CreateVer(path, NULL, MAT_FT_MAT5);
  const bool written = file && variable && !Mat_VarWrite(file, variable, MAT_COMPRESSION_NONE);
  CloseFile(&file);
  /* matio does not report a full disk. */
  const bool whole =
      written && !stat(path, &about) && (double)about.st_size >= FILE_HEADER + 56 + bytes;
  return whole ? PETSC_SUCCESS : FeedFail(feed, NULL);
}
