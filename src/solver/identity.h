/* What tells one problem from another, on any number of ranks. */
#pragma once

#include "objective/problem.h"

struct Solver;

/* Part of the checkpoint format: all fields have 8 bytes or a multiple. */
typedef struct {
  char method[16], kernel[16], loss[16];
  double rows, columns;
  double lossPower, lp, p, l1, l2, tv, tvEpsilon, extents[3]; /* 0 where they do not apply */
  uint64_t dataHash, boundsHash;
  double probe[2]; /* <u, Av> and sum |u Av|, for fixed random u and v */
} Identity;

/* What format 2 adds to it; all is 0 for a problem that format 1 can hold. */
typedef struct {
  double kernelProbe[2]; /* of the mahalanobis kernel's matrix */
  double intercept, standardize, group;
  uint64_t factorsHash, groupsHash, pathHash, foldsHash; /* 0 where there are none */
} IdentityExtension;

/* What format 4 adds: A^T u for a fixed random u. Each column is then compared in its own units,
 * where a sum over all would show only the largest. These are this rank's columns. */
typedef struct {
  double *probes;
  double *tolerances; /* of each; NULL unless the run resumes */
} ColumnIdentity;

/* What format 5 adds: the loss and each term that has a weight. */
typedef struct {
  char name[NAME_LENGTH];
  uint64_t hash;   /* of its function, numbers, vectors and stored entries */
  double probe[2]; /* of a matrix without stored entries */
} TermIdentity;

typedef struct {
  int64_t count;
  int64_t isNew; /* some part of a term is one that no earlier format can hold */
  TermIdentity list[MOST_TERMS + 1];
} TermIdentities;

/* Collective. Fills in the solver's run. */
PetscErrorCode IdentityMeasure(struct Solver *solver);
/* Collective. The same on any ranks. `hash` stays as it is for NULL. */
PetscErrorCode HashVec(Vec v, uint64_t *hash);
/* What differs, as in "another matrix A", or NULL. */
const char *IdentityDifference(const Identity *a, const Identity *b);
const char *IdentityExtensionDifference(const IdentityExtension *a, const IdentityExtension *b);
/* The name of the first term that differs, or NULL. */
const char *TermsDifference(const TermIdentities *a, const TermIdentities *b);
