/* The inverse of the Hessian at a solver's point, ready for many solves. All calls are collective.
 */
#pragma once

#include "driver/expansion.h"
#include "metric/hessian_solve.h"

typedef struct {
  Expansion expansion; /* the caller may set its options */
  HessianSolver cg;
} Inversion;

#define INVERSION(name) __attribute__((cleanup(InversionDestroy))) Inversion name

/* The point is fresh. Afterwards `cg.end` may say that the run is over. */
PetscErrorCode InversionCreate(Solver *solver, Inversion *inversion);
PetscErrorCode InversionDestroy(Inversion *inversion);

/* Refuses a singular Hessian, naming unknowns that it leaves open. */
PetscErrorCode InversionRequireRegular(const Inversion *inversion);

/* The relative tolerance at which no combination of a sample's entries is off by more than `share`
 * of its standard deviation. */
double InversionTolerance(const Inversion *inversion, double share);
