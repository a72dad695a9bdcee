#include "io/router.h"

enum { ROUND_WORDS = 1 << 18, TAG = 0 };

static PetscErrorCode Allocate(Router *router) {
  PetscCall(PoolNew(&router->pool, ROUND_WORDS, &router->records));
  PetscCall(PoolNew(&router->pool, ROUND_WORDS, &router->sorted));
  PetscCall(PoolNew(&router->pool, router->size, &router->sent));
  PetscCall(PoolNew(&router->pool, router->size, &router->got));
  PetscCall(PoolNew(&router->pool, router->size, &router->starts));
  return PoolAllocate(&router->pool, (size_t)router->size, sizeof(MPI_Request), &router->requests);
}

PetscErrorCode RouterOpen(MPI_Comm comm, Receiver *receive, void *context, Router *router) {
  router->receive = receive;
  router->context = context;
  PetscCallMPI(MPI_Comm_rank(comm, &router->rank));
  PetscCallMPI(MPI_Comm_size(comm, &router->size));
  Together(comm, Allocate(router));
  PetscCallMPI(MPI_Comm_dup(comm, &router->comm));
  return PETSC_SUCCESS;
}

void RouterClose(Router *router) {
  if (router->comm != MPI_COMM_NULL) (void)MPI_Comm_free(&router->comm);
  PoolFree(&router->pool);
}

/* Leaves `starts` at the end of each rank's words. */
static void SortByRank(Router *router) {
  for (int rank = 0, at = 0; rank < router->size; at += router->sent[rank++])
    router->starts[rank] = at;
  for (size_t at = 0; at < router->used;) {
    const int64_t label = router->records[at++].index;
    int *start = &router->starts[label / LONGEST_RECORD];
    for (int64_t left = label % LONGEST_RECORD + 1; left; left--)
      router->sorted[(*start)++] = router->records[at++];
  }
}

/* A count is sent complemented by a rank that has finished. Each sender's words are taken in turn,
 * so that a rank never holds more than one batch. */
static PetscErrorCode Round(Router *router, bool finished, bool *allFinished) {
  int sending = 0;
  SortByRank(router);
  for (int rank = 0; rank < router->size; rank++) {
    const int count = router->sent[rank];
    if (count) {
      PetscCallMPI(MPI_Isend(router->sorted + router->starts[rank] - count, count, MPI_INT64_T,
                             rank, TAG, router->comm, &router->requests[sending++]));
    }
    if (finished) router->sent[rank] = -1 - count;
  }
  PetscCallMPI(MPI_Alltoall(router->sent, 1, MPI_INT, router->got, 1, MPI_INT, router->comm));
  *allFinished = true;
  for (int rank = 0; rank < router->size; rank++) {
    const int count = router->got[rank] < 0 ? -1 - router->got[rank] : router->got[rank];
    *allFinished &= router->got[rank] < 0;
    router->sent[rank] = 0;
    if (!count) continue;
    PetscCallMPI(
        MPI_Recv(router->records, count, MPI_INT64_T, rank, TAG, router->comm, MPI_STATUS_IGNORE));
    router->receive(router->context, router->records, (size_t)count);
  }
  PetscCallMPI(MPI_Waitall(sending, router->requests, MPI_STATUSES_IGNORE));
  return PETSC_SUCCESS;
}

Word *RouterReserve(Router *router, int rank, size_t count) {
  if (router->met + count + 1 > ROUND_WORDS) {
    bool allFinished = false;
    if (!router->failure) router->failure = Round(router, false, &allFinished);
    router->used = router->met = 0;
  }
  router->met += count + 1;
  if (rank == router->rank) return NULL;
  Word *record = router->records + router->used;
  record->index = (int64_t)rank * LONGEST_RECORD + (int64_t)count - 1;
  router->used += count + 1;
  router->sent[rank] += (int)count;
  return record + 1;
}

PetscErrorCode RouterFinish(Router *router) {
  PetscCall(router->failure);
  for (bool allFinished = false; !allFinished; router->used = router->met = 0)
    PetscCall(Round(router, true, &allFinished));
  return PETSC_SUCCESS;
}
