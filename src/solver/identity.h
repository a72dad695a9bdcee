/* What tells one problem from another, on any number of ranks. */
#pragma once

#include "solver/solver.h"

/* Part of the checkpoint format: all fields have 8 bytes or a multiple. */
typedef struct Identity {
  char method[16], kernel[16], loss[16];
  double rows, columns;
  double lossPower, lp, p, l1, l2, tv, tvEpsilon, extents[3]; /* 0 where they do not apply */
  uint64_t dataHash, boundsHash;
  double probe, probeSize; /* <u, Av> and sum |u Av|, for fixed random u and v */
} Identity;

/* Collective. */
PetscErrorCode IdentityMeasure(Solver *solver, Identity *identity);

/* What differs, as in "another matrix A", or NULL. */
const char *IdentityDifference(const Identity *a, const Identity *b);
