/* A rank's view of consecutive entries of a vector, some of which other ranks may own. Only those
 * travel, and no index is stored. All calls that return an error code are collective. */
#pragma once

#include "base/channel.h"
#include "base/pool.h"

typedef struct {
  int rank;
  Span part; /* global */
} Neighbour;

typedef struct {
  MPI_Comm comm;
  bool open;
  Span span, own;
  double *copy; /* NULL where the span is the rank's own part */
  int ownerCount, viewerCount;
  Neighbour *owners;  /* of this window's entries */
  Neighbour *viewers; /* of this rank's */
  double remote;      /* the count of the former's entries */
  double *incoming;
  MPI_Request *requests;
} Window;

PetscErrorCode WindowCreate(PetscLayout layout, Span span, Pool *pool, Window *window);
PetscErrorCode WindowDestroy(Window *window);

/* `values` are the span's, and last until the next call. */
PetscErrorCode WindowFetch(Window *window, Channel *channel, const double *owned,
                           const double **values);

/* The transpose: the caller fills the target, and `owned` becomes the sum of all windows. */
static inline double *WindowTarget(const Window *window, double *owned) {
  return window->copy ? window->copy : owned;
}
PetscErrorCode WindowSum(Window *window, Channel *channel, double *owned);
