#include "io/feed.h"

#include <errno.h>

enum { BATCH = 1 << 16, TAG = 0, RELEASE = -1 };

static PetscErrorCode Allocate(Feed *feed) {
  PetscCall(PoolNew(&feed->pool, feed->capacity * (1 + feed->pairs), &feed->values));
  PetscCall(PoolNew(&feed->pool, feed->sparse ? feed->capacity : 0, &feed->columns));
  return PoolNew(&feed->pool, BATCH + 1, &feed->starts);
}

/* Adds a row to the batch. The two parts of a sparse complex entry are stored each if it is not 0.
 */
static void Append(Feed *feed, Row row) {
  const PetscInt width = 1 + feed->pairs;
  int64_t *count = &feed->batch.count;
  if (!feed->pairs && !feed->sparse) {
    CopyReals(feed->values + *count, row.values, row.count);
    *count += row.count;
    return;
  }
  for (PetscInt k = 0, last = -1; k < row.count; k++) {
    const PetscInt column = row.columns ? row.columns[k] : k;
    if (column / width != last) {
      for (int part = 0; part < width; part++) feed->values[part * feed->capacity + *count] = 0;
      last = column / width;
      if (feed->sparse) feed->columns[*count] = last;
      ++*count;
    }
    feed->values[column % width * feed->capacity + *count - 1] = row.values[k];
  }
}

/* A batch has room for one row beyond its size. */
static PetscErrorCode FindLongestRow(const Feed *feed, int64_t *longest) {
  *longest = feed->op && !feed->sparse ? feed->extents[1] : 0;
  for (PetscInt i = 0; feed->op && feed->sparse && i < feed->op->rows; i++) {
    Row row;
    PetscCall(feed->op->kind->getRow(feed->op, i, &row));
    *longest = PetscMax(*longest, row.count);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CountStored(Feed *feed) {
  PetscCall(Allocate(feed));
  if (!feed->op || !feed->sparse) return PETSC_SUCCESS;
  feed->stored = feed->pairs ? 0 : (int64_t)feed->op->entries;
  for (PetscInt i = 0; feed->pairs && i < feed->op->rows; i++) {
    Row row;
    PetscCall(feed->op->kind->getRow(feed->op, i, &row));
    feed->batch.count = 0;
    Append(feed, row);
    feed->stored += feed->batch.count;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FeedOpen(Feed *feed) {
  int64_t longest = 0;
  Together(feed->comm, FindLongestRow(feed, &longest));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &longest, 1, MPI_INT64_T, MPI_MAX, feed->comm));
  feed->capacity = BATCH + longest;
  Together(feed->comm, CountStored(feed));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &feed->stored, 1, MPI_INT64_T, MPI_SUM, feed->comm));
  return PETSC_SUCCESS;
}

static PetscErrorCode Pack(Feed *feed, int64_t first) {
  BatchHeader *batch = &feed->batch;
  const int64_t local = first - feed->layout->rstart;
  const int64_t most = PetscMin(BATCH, feed->layout->rend - first);
  const PetscInt width = 1 + feed->pairs;
  *batch = (BatchHeader){first, feed->op ? 0 : most};
  if (!feed->op) Append(feed, (Row){(PetscInt)most * width, NULL, feed->local + local * width});
  while (feed->op && batch->rows < most && batch->count < BATCH) {
    Row row;
    PetscCall(feed->op->kind->getRow(feed->op, (PetscInt)(local + batch->rows), &row));
    Append(feed, row);
    feed->starts[++batch->rows] = batch->count;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Transfer(Feed *feed, int peer, void *data, int64_t words) {
  if (peer == 0) {
    PetscCallMPI(MPI_Send(data, (int)words, MPI_INT64_T, peer, TAG, feed->comm));
  } else {
    PetscCallMPI(MPI_Recv(data, (int)words, MPI_INT64_T, peer, TAG, feed->comm, MPI_STATUS_IGNORE));
  }
  return PETSC_SUCCESS;
}

/* Sends to rank 0, or receives there. */
static PetscErrorCode TransferBatch(Feed *feed, int peer) {
  PetscCall(Transfer(feed, peer, &feed->batch, sizeof feed->batch / sizeof(int64_t)));
  for (int part = 0; part <= feed->pairs; part++)
    PetscCall(Transfer(feed, peer, feed->values + part * feed->capacity, feed->batch.count));
  if (!feed->sparse) return PETSC_SUCCESS;
  PetscCall(Transfer(feed, peer, feed->columns, feed->batch.count));
  return Transfer(feed, peer, feed->starts, feed->batch.rows + 1);
}

PetscErrorCode FeedServe(Feed *feed) {
  for (;;) {
    int64_t first = 0;
    PetscCallMPI(MPI_Recv(&first, 1, MPI_INT64_T, 0, TAG, feed->comm, MPI_STATUS_IGNORE));
    if (first == RELEASE) return PETSC_SUCCESS;
    PetscCall(Pack(feed, first));
    PetscCall(TransferBatch(feed, 0));
  }
}

PetscErrorCode FeedRelease(Feed *feed) {
  const int64_t release = RELEASE;
  for (int rank = 1; rank < feed->layout->size; rank++) {
    PetscCallMPI(MPI_Send(&release, 1, MPI_INT64_T, rank, TAG, feed->comm));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FeedBatches(Feed *feed, BatchUse *use, void *context) {
  int owner = 0;
  for (int64_t first = 0; first < feed->layout->N; first += feed->batch.rows) {
    while (first >= feed->layout->range[owner + 1]) owner++;
    if (owner) PetscCallMPI(MPI_Send(&first, 1, MPI_INT64_T, owner, TAG, feed->comm));
    PetscCall(owner ? TransferBatch(feed, owner) : Pack(feed, first));
    PetscCall(use(feed, context));
  }
  return PETSC_SUCCESS;
}

typedef struct {
  int64_t length, filled, index;
  double *run;
  RunUse *use;
  void *context;
} Runs;

/* The batch's value there, or 0 for a negative place. */
static PetscErrorCode Emit(const Feed *feed, Runs *runs, int64_t at) {
  for (int part = 0; part <= feed->pairs; part++)
    runs->run[part * runs->length + runs->filled] =
        at < 0 ? 0 : feed->values[part * feed->capacity + at];
  if (++runs->filled < runs->length) return PETSC_SUCCESS;
  runs->filled = 0;
  return runs->use(feed, runs->index++, runs->run, runs->context);
}

static PetscErrorCode CutIntoRuns(const Feed *feed, void *context) {
  for (int64_t k = 0; !feed->sparse && k < feed->batch.count; k++) {
    PetscCall(Emit(feed, context, k));
  }
  for (int64_t r = 0; feed->sparse && r < feed->batch.rows; r++) {
    int64_t at = feed->starts[r];
    for (int64_t j = 0; j < feed->extents[1]; j++) {
      const bool stored = at < feed->starts[r + 1] && feed->columns[at] == j;
      PetscCall(Emit(feed, context, stored ? at++ : -1));
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FeedRuns(Feed *feed, int64_t length, RunUse *use, void *context) {
  SCRATCH(pool);
  Runs runs = {.length = length, .use = use, .context = context};
  PetscCall(PoolNew(&pool, length * (1 + feed->pairs), &runs.run));
  return FeedBatches(feed, CutIntoRuns, &runs);
}

typedef struct {
  int64_t first, count;
  double *out;
} Window;

static PetscErrorCode Transpose(const Feed *feed, int64_t row, const double *values,
                                void *context) {
  const Window *window = context;
  const int64_t *extents = feed->extents;
  const int64_t height = extents[0] / (feed->stackLast ? feed->stack : 1);
  for (int64_t j = 0; j < extents[1]; j++) {
    for (int64_t k = 0; k < extents[2]; k++) {
      const int64_t at = row % height +
                         height * (j + extents[1] * (k + extents[2] * (row / height))) -
                         window->first;
      for (int part = 0; at >= 0 && at < window->count && part <= feed->pairs; part++)
        window->out[part * window->count + at] = values[(part * extents[1] + j) * extents[2] + k];
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FeedColumnMajor(Feed *feed, int64_t first, int64_t count, double *out) {
  return FeedRuns(feed, feed->extents[1] * feed->extents[2], Transpose,
                  &(Window){first, count, out});
}

PetscErrorCode FeedFail(const Feed *feed, const char *cause) {
  return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write: %s", feed->shown,
              cause ? cause : strerror(errno));
}
