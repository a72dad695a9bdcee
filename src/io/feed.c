#include "io/feed.h"

#include <errno.h>

enum { BATCH = 1 << 16, TAG = 0, RELEASE = -1 };

static PetscErrorCode Allocate(Feed *feed) {
  PetscCall(PoolNew(&feed->pool, feed->capacity, &feed->values));
  PetscCall(PoolNew(&feed->pool, feed->sparse ? feed->capacity : 0, &feed->columns));
  return PoolNew(&feed->pool, BATCH + 1, &feed->starts);
}

PetscErrorCode FeedOpen(Feed *feed) {
  feed->capacity = BATCH + (feed->op ? feed->extents[1] : 0);
  feed->stored = feed->op && feed->sparse ? (int64_t)feed->op->entries : 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &feed->stored, 1, MPI_INT64_T, MPI_SUM, feed->comm));
  Together(feed->comm, Allocate(feed));
  return PETSC_SUCCESS;
}

static PetscErrorCode Pack(Feed *feed, int64_t first) {
  BatchHeader *batch = &feed->batch;
  const int64_t local = first - feed->layout->rstart;
  const int64_t most = PetscMin(BATCH, feed->layout->rend - first);
  *batch = (BatchHeader){first, feed->op ? 0 : most, feed->op ? 0 : most};
  if (!feed->op) CopyReals(feed->values, feed->local + local, (PetscInt)most);
  while (feed->op && batch->rows < most && batch->count < BATCH) {
    Row row;
    PetscCall(feed->op->kind->getRow(feed->op, (PetscInt)(local + batch->rows), &row));
    CopyReals(feed->values + batch->count, row.values, row.count);
    for (PetscInt k = 0; feed->sparse && k < row.count; k++)
      feed->columns[batch->count + k] = row.columns[k];
    batch->count += row.count;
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
  PetscCall(Transfer(feed, peer, feed->values, feed->batch.count));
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

static PetscErrorCode Emit(const Feed *feed, Runs *runs, double value) {
  runs->run[runs->filled++] = value;
  if (runs->filled < runs->length) return PETSC_SUCCESS;
  runs->filled = 0;
  return runs->use(feed, runs->index++, runs->run, runs->context);
}

static PetscErrorCode CutIntoRuns(const Feed *feed, void *context) {
  for (int64_t k = 0; !feed->sparse && k < feed->batch.count; k++) {
    PetscCall(Emit(feed, context, feed->values[k]));
  }
  for (int64_t r = 0; feed->sparse && r < feed->batch.rows; r++) {
    int64_t at = feed->starts[r];
    for (int64_t j = 0; j < feed->extents[1]; j++) {
      const bool stored = at < feed->starts[r + 1] && feed->columns[at] == j;
      PetscCall(Emit(feed, context, stored ? feed->values[at++] : 0));
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FeedRuns(Feed *feed, int64_t length, RunUse *use, void *context) {
  SCRATCH(pool);
  Runs runs = {.length = length, .use = use, .context = context};
  PetscCall(PoolNew(&pool, length, &runs.run));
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
  for (int64_t j = 0; j < extents[1]; j++) {
    for (int64_t k = 0; k < extents[2]; k++) {
      const int64_t at = row + extents[0] * (j + extents[1] * k) - window->first;
      if (at >= 0 && at < window->count) window->out[at] = values[j * extents[2] + k];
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
