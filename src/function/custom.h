/* The terms that a user gives as callbacks. */
#pragma once

#include "base/compat.h"

#include <abpg.h>

/* A user's function on rows: smooth, or known by its values and its prox. */
typedef struct {
  AbpgRowLossFn *loss;
  AbpgSeparableFn *value;
  AbpgProxFn *prox;
  void *context;
  struct Custom *owner; /* notes its failures */
} Callbacks;

typedef struct Custom {
  AbpgForwardFn *forward; /* a nonlinear model in the place of A */
  AbpgJacobianFn *jacobian;
  void *forwardContext;
  AbpgSmoothFn *smooth;
  void *smoothContext;
  AbpgSeparableFn *separable;
  AbpgProxFn *prox;
  void *separableContext;
  AbpgBlockFn *block;
  AbpgBlockProxFn *blockProx;
  void *blockContext;
  /* A callback on arrays fails on its own rank; the solver's next reduction tells the others. */
  PetscErrorCode failure;
  PetscInt evaluations; /* of the smooth term, in this solve */
} Custom;

static inline void CustomNote(Custom *custom, PetscErrorCode code) {
  if (!custom->failure) custom->failure = code;
}

/* The remainder of a function known only by its values and slopes at two ends of a step. Where the
 * values cancel, the trapezoid rule on the slopes is the more accurate. */
static inline double RemainderBetween(double value, double slope, double endValue, double endSlope,
                                      double step) {
  const double direct = endValue - value - slope * step;
  const double trapezoid = (endSlope - slope) * step / 2;
  return fabs(direct - trapezoid) <= 1e-13 * fabs(value) ? trapezoid : direct;
}
