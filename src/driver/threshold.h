/* The largest weight of an automatic path. The calls that return an error code are collective. */
#pragma once

#include "solver/solver.h"

/* Whether the path's term is a norm in the prox, which has such a weight. */
bool ThresholdExists(const Solver *solver);
/* The least weight at which all the entries that it acts on are 0, and the solution there, in the
 * solver's coordinates. `reason` is why the fit of the others ended. */
PetscErrorCode ThresholdWeight(Solver *solver, double *weight, double *x, AbpgReason *reason);
/* For any other term: the weight at which it costs as much as a rough fit without it gains. */
PetscErrorCode BalancingWeight(Solver *solver, double *weight, AbpgReason *reason);
