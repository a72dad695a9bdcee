/* What tells one problem from another, on any number of ranks. */
#pragma once

#include "solver/solver.h"

/* Part of the checkpoint format: all fields have 8 bytes or a multiple. */
typedef struct {
  char method[16], kernel[16], loss[16];
  double rows, columns;
  double lossPower, lp, p, l1, l2, tv, tvEpsilon, extents[3]; /* 0 where they do not apply */
  uint64_t dataHash, boundsHash;
  double probe[2]; /* <u, Av> and sum |u Av|, for fixed random u and v */
} Identity;

/* What format 2 adds to it. */
typedef struct {
  double kernelProbe[2]; /* of the mahalanobis kernel's matrix */
} IdentityExtension;

/* Collective. */
PetscErrorCode IdentityMeasure(Solver *solver, Identity *identity, IdentityExtension *extension);

/* What differs, as in "another matrix A", or NULL. */
const char *IdentityDifference(const Identity *a, const Identity *b);
const char *IdentityExtensionDifference(const IdentityExtension *a, const IdentityExtension *b);
