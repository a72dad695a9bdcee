/* A model H of a least-squares Hessian A^T W A that takes no product with A. It is S C S, where C
 * is the operator's NearGram and S^2 the Hessian's diagonal, with the BFGS update by the last ray
 * that was swept. The update mends what a convolution gets wrong, as in pixels that few rays see.
 * All calls are collective. */
#pragma once

#include "objective/curvature.h"
#include "objective/memory.h"
#include "objective/ray.h"

typedef struct {
  const Model *model;
  Operator *gram;
  double *scale, *scaled; /* S, and S d */
  /* The update adds factor v v^T for two vectors: the Hessian times that ray, and S C S times it.
   */
  double *vectors[2], factors[2];
} FourierModel;

/* Beside the convolution's own memory. */
static const Vectors fourierModelVectors = {.columns = 4};

PetscErrorCode FourierModelCreate(const Model *model, const Curvature *curvature, FourierModel *h);
PetscErrorCode FourierModelDestroy(FourierModel *h);

/* Does the work of the sweep for a ray that was aimed without one. */
PetscErrorCode FourierModelSweep(FourierModel *h, Ray *ray);

/* From the step t along a ray that was swept with A. `fidelity` is the objective's curvature along
 * it, over what S C S and the priors give. */
PetscErrorCode FourierModelLearn(FourierModel *h, const Ray *ray, double t, double *fidelity);
