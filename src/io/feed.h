/* A distributed matrix or vector as rank 0 sees it while writing: batches of rows, pulled from
 * their owners in order. A vector is a column, whatever its shape. */
#pragma once

#include "operator/operator.h"

#include <abpg.h>
#include <float.h>

typedef struct {
  int64_t first, rows; /* no rows: the end */
  int64_t count;       /* of values */
} BatchHeader;

typedef struct {
  /* What is written. */
  const char *name;  /* of the array */
  const char *shown; /* the file's name in messages */
  int dimensions;
  int64_t extents[3];
  bool sparse, single;
  /* Complex values come as all their real parts, and then the imaginary ones: a batch's after the
   * capacity, and a run's or a window's after its length. */
  bool pairs;
  bool modulus;   /* the values are those of complex numbers */
  bool stackLast; /* in column-major order */
  int64_t stack;  /* as in AbpgSamples */
  int64_t stored;
  bool levels; /* the values are 16-bit ones, and k stands for low + k step */
  double low, step;
  const char *command; /* NULL, or in printable ASCII what made the image */
  /* NULL, or the file of the same format whose pixels it has; and the array's place in that. */
  const char *origin;
  int64_t originPlace;
  bool sameUnit;

  /* The present batch. Dense rows have values only. */
  BatchHeader batch;
  double *values;
  int64_t *starts, *columns;

  MPI_Comm comm;
  Pool pool;
  PetscLayout layout;
  Operator *op;        /* NULL for a vector */
  const double *local; /* a vector's entries */
  int64_t capacity;
} Feed;

/* Collective. Once the description, comm, layout, and op or local are set. */
PetscErrorCode FeedOpen(Feed *feed);

/* The other ranks answer rank 0 in FeedServe until it calls FeedRelease. */
PetscErrorCode FeedServe(Feed *feed);
PetscErrorCode FeedRelease(Feed *feed);

/* On rank 0: each of these goes through the whole array once. */

typedef PetscErrorCode BatchUse(const Feed *feed, void *context);
PetscErrorCode FeedBatches(Feed *feed, BatchUse *use, void *context);

/* Every entry, zeros too, in row-major runs of `length`, which divides their number. */
typedef PetscErrorCode RunUse(const Feed *feed, int64_t index, const double *values, void *context);
PetscErrorCode FeedRuns(Feed *feed, int64_t length, RunUse *use, void *context);

/* Entries first to first + count - 1 of the array in column-major order. */
PetscErrorCode FeedColumnMajor(Feed *feed, int64_t first, int64_t count, double *out);

static inline int64_t FeedSize(const Feed *feed) {
  return feed->extents[0] * feed->extents[1] * feed->extents[2];
}

static inline int FeedSampleBytes(const Feed *feed) {
  return feed->levels ? 2 : feed->single ? 4 : 8;
}

/* For formats of two dimensions: puts the slices of a stack one below the other. */
static inline void FeedFlatten(Feed *feed) {
  if (feed->dimensions < 3) return;
  feed->extents[0] *= feed->extents[1];
  feed->extents[1] = feed->extents[2];
  feed->extents[2] = 1;
  feed->dimensions = 2;
}

/* The error for a failed write, from errno unless there is a `cause`. */
PetscErrorCode FeedFail(const Feed *feed, const char *cause);

/* Whether float32 has the range for an array with this greatest magnitude. */
static inline bool FitsSingle(double largest) {
  return largest == 0 || !isfinite(largest) || (largest >= FLT_MIN && largest <= FLT_MAX);
}
