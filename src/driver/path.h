#pragma once

#include "solver/solver.h"

/* Collective. Takes a solver that is set up through the series of weights, and leaves it at the
 * chosen one. */
PetscErrorCode PathSolve(Solver *solver);
