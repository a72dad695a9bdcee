#pragma once

#include "base/compat.h"

#include <petscvec.h>

/* Collective. A vector of so many lines, which are split evenly and whole, as a projector's are. */
PetscErrorCode SinogramsCreate(MPI_Comm comm, double lines, PetscInt bins, Vec *v);
