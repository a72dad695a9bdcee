/* PETSc's conjugate gradients on local arrays in the layout of x. All calls are collective. */
#pragma once

#include "base/compat.h"

#include <petscksp.h>

/* out = M in, for a symmetric positive semidefinite M. */
typedef PetscErrorCode LinearMap(void *context, const double *in, double *out);

typedef struct {
  LinearMap *matrix, *preconditioner;
  void *context;
  KSP ksp;
  Vec vectors[2];
} Krylov;

/* Once the first three fields are set; it must not move afterwards. */
PetscErrorCode KrylovSetUp(Krylov *krylov, PetscLayout layout);
PetscErrorCode KrylovDestroy(Krylov *krylov);

/* Solves M x = b from x = 0, until the preconditioned residual has fallen by `tolerance`. `steps`
 * is the most to take, and is lowered by those taken. */
PetscErrorCode KrylovSolve(Krylov *krylov, const double *b, double tolerance, PetscInt *steps,
                           double *x, bool *solved);
