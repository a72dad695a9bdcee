/* A smooth term of f that couples the unknowns without going through A. */
#pragma once

#include "term/term.h"

typedef struct {
  Term base;
  Channel *channel;
  PetscInt count;    /* of local entries */
  double *curvature; /* an estimate of the Hessian's diagonal */
  double lipschitz;
  const double *lower, *upper;
} Smooth;

/* All collective. Values are this rank's share. Each kind's own struct begins with a Smooth. */
typedef struct CoupledKind {
  /* Adds to `value` and `gradient`. The other calls refer to the x that this one saw last. */
  PetscErrorCode (*differentiate)(Smooth *smooth, const double *x, double *value, double *gradient);
  PetscErrorCode (*aim)(Smooth *smooth, const double *d);
  PetscErrorCode (*along)(Smooth *smooth, double t, Remainder *sum);
  PetscErrorCode (*measure)(Smooth *smooth); /* NULL if `differentiate` keeps the curvature */
  PetscErrorCode (*destroy)(Smooth *smooth);
} CoupledKind;
