/* An approximate inverse of a sparse positive definite matrix, by PETSc: a Cholesky factor where
 * that is small, and else one cycle of algebraic multigrid. All calls are collective. */
#pragma once

#include "base/compat.h"

#include <petscpc.h>

typedef struct {
  PC pc; /* NULL if the set-up failed */
  Vec in, out;
} Preconditioner;

/* It replaces an earlier one, and keeps a reference to the AIJ matrix. */
PetscErrorCode PreconditionerSetUp(Preconditioner *p, Mat matrix);
PetscErrorCode PreconditionerApply(const Preconditioner *p, const double *in, double *out);
PetscErrorCode PreconditionerDestroy(Preconditioner *p);
