#pragma once

#include "base/pool.h"

#include <petscvec.h>

/* Collective. A vector of so many lines, which are split evenly and whole, as a projector's are. */
PetscErrorCode SinogramsCreate(MPI_Comm comm, double lines, PetscInt bins, Vec *v);

/* Collective. A copy of this rank's lines, with NaN where a sample is not finite or has no weight.
 * `weights` may be NULL. */
PetscErrorCode SinogramsRead(Vec b, Vec weights, PetscInt bins, Pool *pool, double **values);

/* Interpolates each NaN of a line, and is false if it has nothing else. */
bool SinogramsFillLine(PetscInt bins, double *line);

/* The first 24 bits, as in a float of any range. */
static inline double LeadingBits(double value) {
  int exponent = 0;
  const float fraction = (float)frexp(value, &exponent);
  return ldexp(fraction, exponent);
}
