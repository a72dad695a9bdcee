/* The second derivatives of a function on rows, for the Hessian at a solution. A metric's curvature
 * is only a stand-in for them. */
#pragma once

#include "function/fit.h"

/* On a block C = across (I - u u^T) + along u u^T, where u is the direction of its residual. Each
 * array has a value a row, and the last two are NULL where all blocks are single rows. */
typedef struct {
  const Fit *fit;
  double *across, *along, *unit;
} SecondDerivatives;

/* Whether the function has a kink, and so gets a surrogate. */
static inline bool FunctionHasKink(const FunctionKind *function) {
  return function->nonsmooth && function->slopes;
}

/* Collective. Of `weight` times the fit, at z. Negative ones become 0. */
PetscErrorCode SecondDerivativesCreate(const Fit *fit, const double *z, double weight, Pool *pool,
                                       SecondDerivatives *c);

/* v = C v on all rows, or with `root` v = C^(1/2) v. */
void SecondDerivativesApply(const SecondDerivatives *c, bool root, double *v);
