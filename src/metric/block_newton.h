/* The Newton system of block_set.h, on one rank. Its matrix on the free entries is
 *   G + diag(added) - radial radial^T within each block.
 * That changes with x, but mostly by little, so an earlier factor preconditions conjugate gradients
 * for as long as they are cheaper than a new one. */
#pragma once

#include "metric/active_set.h"

typedef struct {
  double *added, *radial; /* the caller sets these; the first is NaN at a held entry */
  double *search, *image;
  double *excess; /* one number: the steps that a new factor would have saved */
} BlockNewton;

PetscErrorCode BlockNewtonCreate(int capacity, Pool *pool, BlockNewton *newton);

/* Sets the direction that goes with the gradient. False if the matrix is not positive definite. */
bool BlockNewtonSolve(BlockNewton newton, ActiveSet *set, int blocks, const PetscInt *starts,
                      const double *gradient, double *direction);
