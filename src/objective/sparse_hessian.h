/* The priors' Hessians sum K^T C K as one sparse matrix S, and an approximate inverse of S plus a
 * diagonal on the entries that g leaves free. All calls are collective. */
#pragma once

#include "objective/model.h"
#include "operator/preconditioner.h"

typedef struct SparseHessian {
  const Model *model;
  Mat extra;       /* the caller's: NULL, or a further part of S, in the solver's layout */
  bool extraAlone; /* it takes the priors' place */
  Preconditioner inverse;
  /* The caller's: NULL, or another one whose inverse serves, so that this one stays empty. */
  struct SparseHessian *borrowed;

  Mat sum;                  /* S, with a full diagonal in its pattern; NULL while it is empty */
  bool has[MOST_TERMS + 1]; /* whether a coupled term is in S */
  double weights[MOST_TERMS + 1]; /* and with what weight */
  double *diagonal;               /* of S */
  Vec in, out;
  Traffic halo;

  /* What the inverse was made from. */
  Mat onFree;
  double factoredWeights[MOST_TERMS + 1];
  double *factoredDiagonal, *factoredAdded; /* the second is 0 for a held entry */
  double scale;                             /* the present matrix over that one */
} SparseHessian;

/* How far the present matrix may be from a multiple of the one that was factored. */
typedef struct {
  double spread; /* the largest ratio of their diagonals over the least */
  double moved;  /* entries that have become free or held, as a share of the held ones */
} Staleness;

/* Sets S for the x that the terms saw last: with the C of their dual points if `linearised`. */
PetscErrorCode SparseHessianAssemble(SparseHessian *h, bool linearised);

/* Whether the inverse is a factor, and so exact. S must not be empty. */
PetscErrorCode SparseHessianIsFactored(SparseHessian *h, bool *factored);

/* Makes the inverse of S + diag(added) on the entries where `free` is positive, unless the last
 * one is still within `allowed`. `added` is positive. */
PetscErrorCode SparseHessianInvert(SparseHessian *h, const double *added, const double *free,
                                   Staleness allowed);

/* out = S v; and out = the inverse times v on the free entries, and 0 elsewhere. `out` may be v. */
PetscErrorCode SparseHessianMultiply(const SparseHessian *h, const double *v, double *out);
PetscErrorCode SparseHessianSolve(const SparseHessian *h, const double *free, const double *v,
                                  double *out);

PetscErrorCode SparseHessianDestroy(SparseHessian *h);
