/* The subproblem of active_set.h where g has a norm on blocks, on one rank. A pass of block
 * coordinate descent, by g's own prox, frees and holds blocks; a Newton step on those that are free
 * follows it. */
#pragma once

#include "metric/block_newton.h"
#include "objective/model.h"

typedef struct {
  PetscInt *starts; /* of the blocks, and after the last */
  double *x, *gradient, *lower, *upper, *factor;
  double *step; /* of the coordinate descent */
  double *y, *slope, *direction, *change;
  BlockNewton newton;
} BlockSet;

PetscErrorCode BlockSetCreate(int capacity, Pool *pool, BlockSet *blocks);

/* Turns each x into y, until a pass moves it by `tolerance` of what the first did, in squares. A
 * block's entries are neighbours. `set` has G, and keeps the factor. */
void BlockSetSolve(BlockSet *blocks, ActiveSet *set, const Term *g, double tolerance, int count,
                   Unknown *unknowns);
