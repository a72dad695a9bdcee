/* Sparse stand-ins for the data's Hessian A^T W A beside priors that smooth x. What such priors
 * leave to the data are the smooth vectors, and on those A^T W A acts like the diagonal matrix of
 * its row sums. For A >= 0 that matrix also bounds it from above. All calls are collective. */
#pragma once

#include "objective/curvature.h"

/* Whether a prior couples the local entry to others. */
static inline bool IsSmoothed(const Model *model, PetscInt j) {
  bool is = false;
  for (int k = 0; k < model->penalty.coupledCount; k++)
    is |= !model->penalty.coupled[k]->isData && model->penalty.coupled[k]->curvature[j] > 0;
  return is;
}

/* Sets the curvature's `lumped`: the row sums over the smoothed entries, or the diagonal where that
 * is more. It takes two products. */
PetscErrorCode LumpLoss(const Model *model, Curvature *curvature);

/* Adds the same for each further data set. */
PetscErrorCode LumpOtherData(const Model *model, double *sum);

/* A^T W A itself on the entries that are not smoothed, such as the sources and stations of a
 * survey. `*block` is NULL where there are none, or where it would not be sparse. */
PetscErrorCode AssembleUnsmoothed(const Model *model, const Curvature *curvature, Mat *block);
