/* A complex Fourier transform that a group of ranks share, by slabs of the first long axis. A
 * signal has one slab. */
#pragma once

#include "base/channel.h"
#include "base/pool.h"

#include <abpg.h>

typedef struct {
  double *in, *out; /* this rank's slab, in pairs; a run overwrites and may swap them */
  MPI_Comm comm;
  bool open;
  int rank, ranks;
  int64_t planes, plane; /* of the whole, and the entries of one */
  /* Within the planes, across them, and along the second axis of planes that have two. Each goes
   * forward and back. */
  void *plans[3][2];
  double *across; /* all planes of a share of the entries */
  int *counts[2], *starts[2];
} Transform;

/* The entries of the image that a rank of a group has. */
Span TransformPart(AbpgShape image, int rank, int ranks);

/* Collective, on all groups. */
PetscErrorCode TransformCreate(MPI_Comm comm, int group, AbpgShape image, Pool *pool, Transform *t);
PetscErrorCode TransformDestroy(Transform *t);

/* Collective within the group. From `in` to `out`, without a factor. */
PetscErrorCode TransformRun(Transform *t, Channel *channel, bool back);
