/* A term that couples the unknowns without going through A. It is a smooth part of f, unless it
 * says that it is nonsmooth: it then has a value but no gradient, and enters the subproblem by its
 * own prox. */
#pragma once

#include "function/term.h"

typedef struct {
  Term base;
  Channel *channel;
  PetscInt count;    /* of local entries */
  double *curvature; /* an estimate of the Hessian's diagonal */
  double lipschitz;
  int proofVectors; /* that `balance` and `settle` take for a while */
  const double *lower, *upper;
  bool nonsmooth;
  double slope; /* of a nonsmooth one: its derivative along the ray that was aimed last */
} CoupledTerm;

/* A prox that is found by iteration ends after `steps`, or once its error is below `enough` plus
 * a `share` of what it gains. */
typedef struct {
  int steps;
  double share, enough;
} Effort;

typedef struct Penalty Penalty;

/* All collective. Values are this rank's share. Each kind's own struct begins with a CoupledTerm.
 */
typedef struct CoupledKind {
  /* Adds to `value` and `gradient`. The other calls refer to the x that this one saw last. */
  PetscErrorCode (*differentiate)(CoupledTerm *coupled, const double *x, double *value,
                                  double *gradient);
  PetscErrorCode (*aim)(CoupledTerm *coupled, const double *d);
  PetscErrorCode (*along)(CoupledTerm *coupled, double t, Remainder *sum);
  PetscErrorCode (*measure)(CoupledTerm *coupled); /* NULL if `differentiate` keeps the curvature */
  PetscErrorCode (*destroy)(CoupledTerm *coupled);

  /* The rest are those of a term h(Kx) with a dual variable q, where only constants have Kx = 0;
   * NULL for any other. `prox` solves the subproblem with g and this term together. */
  PetscErrorCode (*prox)(CoupledTerm *coupled, const Penalty *penalty, Prox p, Effort effort);
  /* The arrays of the q at which the next prox starts, which have a value for each of x's entries.
   */
  PetscErrorCode (*state)(CoupledTerm *coupled, const Penalty *penalty, int *count,
                          double ***arrays);
  /* For the gap. The same at the present x, on a q of the caller's, which is made in the pool if
   * it is NULL. `gradient` becomes the given one plus K^T q. */
  PetscErrorCode (*balance)(CoupledTerm *coupled, const Penalty *penalty, Prox p, int steps,
                            Pool *pool, void **q, double *gradient);
  /* Takes that q with a change by which K^T q falls by `defect`, which has no constant part, and
   * shrunk by the least share that makes it feasible. `gap` is this rank's share of
   * h(Kx) + h*(q) - <q, Kx>. */
  PetscErrorCode (*settle)(CoupledTerm *coupled, const void *q, const double *defect,
                           double *shrink, double *gap);
} CoupledKind;
