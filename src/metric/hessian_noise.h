/* Normal vectors whose covariance is the Hessian: sum K^T C^(1/2) e, with white noise e on each
 * term's rows. H^-1 times such a vector has the covariance H^-1. The noise depends on the seed, the
 * sample's number and the user's order alone. All calls are collective. */
#pragma once

#include "metric/hessian_solve.h"

typedef struct {
  HessianSolver *solver;
  uint64_t seed;
  PetscInt *places; /* of the solver's entries among the user's */
  /* For each precision matrix: a bound on its scaled eigenvalues, and a polynomial's degree. */
  double tops[MOST_TERMS];
  int degrees[MOST_TERMS];
} HessianNoise;

/* Once the solver has examined H. It lasts as long as that. */
PetscErrorCode HessianNoiseCreate(HessianSolver *solver, uint64_t seed, HessianNoise *noise);

/* Fills the solver's first `count` residuals with the samples from `first` on. */
PetscErrorCode HessianNoiseDraw(const HessianNoise *noise, int64_t first, int count);
