/* Writing HDF5: one dataset, or a group in AnnData's layout for a sparse matrix. */
#include "io/format.h"
#include "io/formats/hdf5_handles.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

typedef struct {
  hid_t values, indices, starts;
  int64_t written;
} Datasets;

static hid_t CreateDataset(hid_t parent, const char *name, hid_t type, int dimensions,
                           const int64_t *extents) {
  hsize_t sizes[3] = {0};
  for (int k = 0; k < dimensions; k++) sizes[k] = (hsize_t)extents[k];
  HANDLE(space) = H5Screate_simple(dimensions, sizes, NULL);
  return H5Dcreate2(parent, name, type, space, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
}

/* Writes `count` steps along the dataset's first dimension. */
static bool WriteSlab(hid_t dataset, hid_t type, int64_t first, int64_t count, const void *data) {
  HANDLE(space) = H5Dget_space(dataset);
  const hsize_t start[3] = {(hsize_t)first};
  hsize_t sizes[3] = {0};
  const int dimensions = H5Sget_simple_extent_dims(space, sizes, NULL);
  sizes[0] = (hsize_t)count;
  HANDLE(memory) = H5Screate_simple(dimensions, sizes, NULL);
  return !count || (H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, sizes, NULL) >= 0 &&
                    H5Dwrite(dataset, type, memory, space, H5P_DEFAULT, data) >= 0);
}

static const char *const partNames[] = {"r", "i"};

/* The imaginary parts follow the real ones after `length`. */
static bool WriteValues(const Feed *feed, hid_t dataset, int64_t first, int64_t count,
                        const double *values, int64_t length) {
  bool good = true;
  for (int part = 0; part <= feed->pairs; part++) {
    HANDLE(type) = feed->pairs ? CompoundOf(H5T_NATIVE_DOUBLE, 1, partNames + part)
                               : H5Tcopy(H5T_NATIVE_DOUBLE);
    good = good && WriteSlab(dataset, type, first, count, values + part * length);
  }
  return good;
}

static PetscErrorCode WriteBatch(const Feed *feed, void *context) {
  Datasets *sets = context;
  const BatchHeader batch = feed->batch;
  bool good = WriteValues(feed, sets->values, feed->sparse ? sets->written : batch.first,
                          feed->sparse ? batch.count : batch.rows, feed->values, feed->capacity);
  if (feed->sparse) {
    for (int64_t r = 0; r <= batch.rows; r++) feed->starts[r] += sets->written;
    good = good &&
           WriteSlab(sets->indices, H5T_NATIVE_INT64, sets->written, batch.count, feed->columns) &&
           WriteSlab(sets->starts, H5T_NATIVE_INT64, batch.first, batch.rows + 1, feed->starts);
    feed->starts[0] = 0;
    sets->written += batch.count;
  }
  return good ? PETSC_SUCCESS : FeedFail(feed, NULL);
}

static PetscErrorCode WriteSlice(const Feed *feed, int64_t index, const double *values,
                                 void *context) {
  const Datasets *sets = context;
  return WriteValues(feed, sets->values, index, 1, values, feed->extents[1] * feed->extents[2])
             ? PETSC_SUCCESS
             : FeedFail(feed, NULL);
}

/* h5py gives a string of fixed length as bytes, which AnnData does not take. */
static bool WriteText(hid_t group, const char *name, const char *text) {
  HANDLE(scalar) = H5Screate(H5S_SCALAR);
  HANDLE(type) = H5Tcopy(H5T_C_S1);
  (void)H5Tset_size(type, H5T_VARIABLE);
  (void)H5Tset_cset(type, H5T_CSET_UTF8);
  HANDLE(attribute) = H5Acreate2(group, name, type, scalar, H5P_DEFAULT, H5P_DEFAULT);
  return H5Awrite(attribute, type, (const void *)&text) >= 0;
}

static bool Describe(hid_t group, const Feed *feed) {
  HANDLE(pair) = H5Screate_simple(1, (hsize_t[]){2}, NULL);
  HANDLE(shape) = H5Acreate2(group, "shape", H5T_NATIVE_INT64, pair, H5P_DEFAULT, H5P_DEFAULT);
  return H5Awrite(shape, H5T_NATIVE_INT64, feed->extents) >= 0 &&
         WriteText(group, "encoding-type", "csr_matrix") &&
         WriteText(group, "encoding-version", "0.1.0");
}

static PetscErrorCode WriteInto(hid_t file, Feed *feed) {
  const hid_t number = feed->levels   ? H5T_NATIVE_UINT16
                       : feed->single ? H5T_NATIVE_FLOAT
                                      : H5T_NATIVE_DOUBLE;
  HANDLE(type) = feed->pairs ? CompoundOf(number, 2, partNames) : H5Tcopy(number);
  if (!feed->sparse) {
    HANDLE(values) = CreateDataset(file, feed->name, type, feed->dimensions, feed->extents);
    Datasets sets = {.values = values};
    const int64_t slice = feed->extents[1] * feed->extents[2];
    return feed->op || slice == 1 ? FeedBatches(feed, WriteBatch, &sets)
                                  : FeedRuns(feed, slice, WriteSlice, &sets);
  }
  HANDLE(group) = H5Gcreate2(file, feed->name, H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT);
  HANDLE(values) = CreateDataset(group, "data", type, 1, &feed->stored);
  HANDLE(indices) = CreateDataset(group, "indices", H5T_NATIVE_INT64, 1, &feed->stored);
  HANDLE(starts) =
      CreateDataset(group, "indptr", H5T_NATIVE_INT64, 1, (int64_t[]){feed->extents[0] + 1});
  if (!Describe(group, feed)) return FeedFail(feed, NULL);
  return FeedBatches(feed, WriteBatch, &(Datasets){values, indices, starts, 0});
}

/* HDF5 cannot close a file on a full disk, and then crashes at exit, so the room is tried first. */
static bool HasRoom(const Feed *feed, const char *path) {
  const int64_t values = feed->sparse ? 2 * feed->stored + feed->extents[0]
                                      : FeedSize(feed) * FeedSampleBytes(feed) / 8;
  const int file = open(path, O_WRONLY | O_CLOEXEC);
  const int cause =
      file < 0 ? errno : posix_fallocate(file, 0, 8 * values * (1 + feed->pairs) + (1 << 14));
  if (file >= 0) (void)close(file);
  errno = cause;
  return cause != ENOSPC && cause != EFBIG && cause != EDQUOT;
}

PetscErrorCode Hdf5Write(Feed *feed, const char *path) {
  SILENCE;
  if (!HasRoom(feed, path)) return FeedFail(feed, NULL);
  HANDLE(access) = AccessWithoutLocks();
  HANDLE(file) = H5Fcreate(path, H5F_ACC_TRUNC, H5P_DEFAULT, access);
  if (file < 0) return FeedFail(feed, NULL);
  PetscCall(WriteInto(file, feed));
  return H5Fflush(file, H5F_SCOPE_LOCAL) >= 0 ? PETSC_SUCCESS : FeedFail(feed, NULL);
}
