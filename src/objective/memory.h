/* The memory that a solve takes only for a while, such as for a proof. It is counted at the start,
 * so that a solve that is let in does not fail at its end. */
#pragma once

#include "base/capacity.h"
#include "objective/model.h"

typedef struct {
  double columns, rows; /* vectors of each kind */
} Vectors;

/* Those of a point, a ray and the curvature that are not resident before the first step. */
static const Vectors untouchedVectors = {7, 3};

static inline double VectorsBytes(const Model *model, Vectors vectors) {
  return sizeof(double) *
         (vectors.columns * (double)model->columns + vectors.rows * (double)model->rows);
}

/* Collective. For work that a solve can do without. */
static inline PetscErrorCode VectorsFit(const Model *model, Vectors vectors, bool *fit) {
  double share = 0;
  PetscCall(MemoryShareThatFits(model->channel->comm, 0, VectorsBytes(model, vectors), &share));
  *fit = share >= 1;
  return PETSC_SUCCESS;
}
