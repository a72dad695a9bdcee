/* Refusing, before any allocation, what cannot fit. */
#pragma once

#include "base/compat.h"

/* Collective. Fails if the ranks of some node together ask for more than is left there. */
PetscErrorCode RequireMemory(MPI_Comm comm, double bytes, const char *what);

/* Collective. The share of `wanted` that fits on every node besides `needed`; at most 1. */
PetscErrorCode MemoryShareThatFits(MPI_Comm comm, double needed, double wanted, double *share);

/* The vectors that the hungriest method keeps for so many local rows and columns. */
double SolverVectorBytes(double rows, double columns);

/* Collective. RequireMemory for the vectors of the default method with one pair. */
PetscErrorCode RequireSolverVectors(MPI_Comm comm, double rows, double columns);

/* Fails if `count` rows, columns or entries cannot be numbered by a PetscInt. */
PetscErrorCode RequireIndexable(MPI_Comm comm, double count, const char *what);
