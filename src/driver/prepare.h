/* The steps that the drivers of AbpgSolve share. All that return an error code are collective. */
#pragma once

#include "solver/solver.h"

/* Refuses settings that do not go together. */
PetscErrorCode CheckSettings(Abpg abpg, Vec x);
void ClearResults(Abpg abpg);

/* Does both, and leaves a solver in `kept` that is ready to run. */
PetscErrorCode Prepare(Abpg abpg, Run *run, Vec x);

/* Runs a solver that is ready, from its checkpoint if it has one. */
PetscErrorCode SolveOnce(Solver *solver);
