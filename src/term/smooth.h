/* A smooth term of f that couples the unknowns without going through A. */
#pragma once

#include "base/channel.h"
#include "base/pool.h"
#include "loss/loss.h"

typedef struct Smooth Smooth;

/* All collective. Values are this rank's share. Each kind's own struct begins with this one. */
struct Smooth {
  /* Adds to `value` and `gradient`. The other calls refer to the x that this one saw last. */
  PetscErrorCode (*differentiate)(Smooth *smooth, const double *x, double *value, double *gradient);
  PetscErrorCode (*aim)(Smooth *smooth, const double *d);
  PetscErrorCode (*along)(Smooth *smooth, double t, Remainder *remainder);
  PetscErrorCode (*measure)(Smooth *smooth); /* NULL if `differentiate` keeps the curvature */
  PetscErrorCode (*destroy)(Smooth *smooth);
  double *curvature; /* an estimate of the Hessian's diagonal */
  double lipschitz;
};

/* The result lives in the model's pool. */
PetscErrorCode TotalVariationCreate(Model *model, AbpgShape shape, double weight, double epsilon,
                                    Smooth **smooth);
PetscErrorCode CustomSmoothCreate(Model *model, Vec like, Smooth **smooth);
