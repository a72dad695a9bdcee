/* Words for other ranks, sent in rounds of a bounded size. A round is collective, but a rank may
 * begin one at any time: those that have finished, or failed, go on taking part until all have. */
#pragma once

#include "base/fault.h"
#include "base/pool.h"

typedef union {
  int64_t index;
  double value;
} Word;

enum { LONGEST_RECORD = 1 << 12 };

/* Gets whole records. */
typedef void Receiver(void *context, const Word *words, size_t count);

typedef struct {
  MPI_Comm comm;
  int rank, size;
  Pool pool;
  Receiver *receive;
  void *context;
  Word *records, *sorted; /* each record comes after its rank and its length */
  size_t used, met;       /* words since the last round; with those that stayed on this rank */
  int *sent, *got, *starts;
  MPI_Request *requests;
  PetscErrorCode failure;
} Router;

#define ROUTER(name) __attribute__((cleanup(RouterClose))) Router name = {.comm = MPI_COMM_NULL}

/* Both are collective. */
PetscErrorCode RouterOpen(MPI_Comm comm, Receiver *receive, void *context, Router *router);
PetscErrorCode RouterFinish(Router *router);
void RouterClose(Router *router);

/* Room for a record, or NULL if it is for this rank itself. That counts towards a round too, so
 * that ranks which read at one pace do not wait for each other. */
Word *RouterReserve(Router *router, int rank, size_t count);
