#pragma once

#include "solver/solver.h"

/* Collective. The least weight of a norm at which all the entries that it acts on are 0, and the
 * solution there, in the solver's coordinates. `reason` is why the fit of the others ended. */
PetscErrorCode ThresholdWeight(Solver *solver, int penalty, double *weight, double *x,
                               AbpgReason *reason);
