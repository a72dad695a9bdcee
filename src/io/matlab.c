/* MATLAB's version 5 to 7 files, through matio. A variable has at most 2 GB and is often compressed
 * as a whole, so a rank reads all of one; version 7.3 is read in parts, as HDF5. */
#include "io/numbers.h"

#include <matio.h>
#include <sys/stat.h>

enum { FILE_HEADER = 128 };

static const double largestVariable = 0x1p31 - 1024;

static void CloseFile(mat_t **file) {
  if (*file) (void)Mat_Close(*file);
}

static void FreeVariable(matvar_t **variable) {
  if (*variable) Mat_VarFree(*variable);
}

#define FILE_HANDLE(name) __attribute__((cleanup(CloseFile))) mat_t *name
#define VARIABLE(name) __attribute__((cleanup(FreeVariable))) matvar_t *name

/* matio reads a truncated file without complaint, as zeros. */
static PetscErrorCode CheckLengths(const Source *source) {
  STREAM(stream);
  char order[2];
  PetscCall(StreamOpen(source->path, &stream));
  RequireHere(!stream.compressed, "%s: unpack this gzipped MATLAB file first", source->path);
  PetscCall(StreamReadAt(&stream, FILE_HEADER - 2, order, sizeof order));
  for (int64_t at = FILE_HEADER; at < stream.size;) {
    double tag[2];
    Numbers words = StreamNumbers(&stream, at, 2, (Scalar){'u', 4, order[0] == 'M'});
    PetscCall(words.read(&words, 0, 2, tag));
    at += 8 + (int64_t)tag[1];
    RequireHere(at <= stream.size, "%s: the MATLAB file is truncated", source->path);
  }
  return PETSC_SUCCESS;
}

static bool IsNumeric(const matvar_t *variable) {
  return variable->class_type >= MAT_C_SPARSE && variable->class_type <= MAT_C_UINT64;
}

static PetscErrorCode ReadVariable(const Source *source, const char *name, matvar_t **variable) {
  FILE_HANDLE(file) = Mat_Open(source->path, MAT_ACC_RDONLY);
  *variable = file ? Mat_VarRead(file, name) : NULL;
  RequireHere(*variable && (*variable)->data, "%s: the variable %s is damaged", source->path, name);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddVariable(Source *source, const matvar_t *variable) {
  int64_t extents[3] = {0};
  Array *array = NULL;
  for (int k = 0; k < PetscMin(variable->rank, 3); k++) extents[k] = (int64_t)variable->dims[k];
  PetscCall(SourceAdd(source, variable->name, variable->rank, extents, &array));
  array->sparse = variable->class_type == MAT_C_SPARSE;
  array->single = variable->class_type == MAT_C_SINGLE;
  if (!IsNumeric(variable)) array->obstacle = "does not hold plain numbers";
  if (variable->isComplex) array->obstacle = "is complex; abpg solves real problems";
  if (!array->sparse && ArraySize(array) > 1100 * (double)source->size)
    array->obstacle = "declares more than the file holds";
  if (!array->sparse || array->obstacle) return PETSC_SUCCESS;
  VARIABLE(whole) = NULL;
  PetscCall(ReadVariable(source, variable->name, &whole));
  array->stored = ((const mat_sparse_t *)whole->data)->ndata;
  return PETSC_SUCCESS;
}

PetscErrorCode MatlabList(Source *source) {
  PetscCall(CheckLengths(source));
  FILE_HANDLE(file) = Mat_Open(source->path, MAT_ACC_RDONLY);
  RequireHere(file, "%s: the MATLAB file is damaged", source->path);
  for (;;) {
    VARIABLE(variable) = Mat_VarReadNextInfo(file);
    if (!variable) return PETSC_SUCCESS;
    if (variable->name && variable->name[0] && variable->dims)
      PetscCall(AddVariable(source, variable));
  }
}

static Scalar ScalarOf(enum matio_types type) {
  const bool real = type == MAT_T_DOUBLE || type == MAT_T_SINGLE;
  const bool isSigned =
      type == MAT_T_INT8 || type == MAT_T_INT16 || type == MAT_T_INT32 || type == MAT_T_INT64;
  return (Scalar){real ? 'f' : isSigned ? 'i' : 'u', (int)Mat_SizeOf(type), false};
}

PetscErrorCode MatlabScan(const Source *source, const Array *array, Sink *sink) {
  VARIABLE(variable) = NULL;
  PetscCall(ReadVariable(source, array->name, &variable));
  const Scalar scalar = ScalarOf(variable->data_type);
  if (!array->sparse) {
    RequireHere(scalar.size && (double)variable->nbytes >= ArraySize(array) * scalar.size,
                "%s: the variable %s is damaged", source->path, array->name);
    Numbers values = MemoryNumbers(variable->data, (int64_t)ArraySize(array), scalar);
    return ScanDense(array, &values, true, sink);
  }
  const mat_sparse_t *sparse = variable->data;
  const Scalar index = {'u', sizeof *sparse->ir, false};
  const int64_t count = PetscMin(sparse->ndata, sparse->nir);
  Compressed parts = {BY_COLUMNS, MemoryNumbers(sparse->jc, sparse->njc, index),
                      MemoryNumbers(sparse->ir, count, index),
                      MemoryNumbers(sparse->data, count, scalar)};
  return ScanCompressed(source->path, array, &parts, sink);
}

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
      ((double *)sparse->data)[at] = feed->values[k];
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode GatherSparse(Feed *feed, Pool *pool, mat_sparse_t *sparse) {
  sparse->nzmax = sparse->nir = sparse->ndata = (mat_uint32_t)feed->stored;
  sparse->njc = (mat_uint32_t)feed->extents[1] + 1;
  PetscCall(PoolNew(pool, feed->stored, &sparse->ir));
  PetscCall(PoolNew(pool, feed->extents[1] + 2, &sparse->jc));
  PetscCall(PoolAllocate(pool, (size_t)feed->stored, sizeof(double), &sparse->data));
  PetscCall(FeedBatches(feed, CountColumns, sparse));
  for (int64_t j = 0; j < feed->extents[1]; j++) sparse->jc[j + 2] += sparse->jc[j + 1];
  return FeedBatches(feed, FillColumns, sparse);
}

PetscErrorCode MatlabWrite(Feed *feed, const char *path) {
  SCRATCH(pool);
  mat_sparse_t sparse = {0};
  double *dense = NULL;
  struct stat about;
  const double bytes = feed->sparse ? 12 * (double)feed->stored + 4 * (double)feed->extents[1]
                                    : 8 * (double)FeedSize(feed);
  if (bytes > largestVariable)
    return FeedFail(feed, "a MATLAB variable holds at most 2 GB; use .h5");
  if (feed->sparse) {
    PetscCall(GatherSparse(feed, &pool, &sparse));
  } else {
    PetscCall(PoolNew(&pool, FeedSize(feed), &dense));
    PetscCall(FeedColumnMajor(feed, 0, FeedSize(feed), dense));
  }
  size_t extents[3] = {(size_t)feed->extents[0], (size_t)feed->extents[1],
                       (size_t)feed->extents[2]};
  VARIABLE(variable) = Mat_VarCreate(feed->name, feed->sparse ? MAT_C_SPARSE : MAT_C_DOUBLE,
                                     MAT_T_DOUBLE, PetscMax(feed->dimensions, 2), extents,
                                     feed->sparse ? (void *)&sparse : dense, MAT_F_DONT_COPY_DATA);
  mat_t *file = Mat_CreateVer(path, NULL, MAT_FT_MAT5);
  const bool written = file && variable && !Mat_VarWrite(file, variable, MAT_COMPRESSION_NONE);
  CloseFile(&file);
  /* matio does not report a full disk. */
  const bool whole =
      written && !stat(path, &about) && (double)about.st_size >= FILE_HEADER + 56 + bytes;
  return whole ? PETSC_SUCCESS : FeedFail(feed, NULL);
}
