#pragma once

#include "solver/solver.h"

/* Collective. AbpgSolve for a nonlinear model. */
PetscErrorCode GaussNewtonSolve(Abpg abpg, Run *run, Vec x);
