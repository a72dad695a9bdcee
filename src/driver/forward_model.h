/* A user's nonlinear model, and the linear problem that stands for it at a point. All calls are
 * collective. */
#pragma once

#include "objective/problem.h"

typedef struct {
  MPI_Comm comm;
  const Problem *problem;
  Vec x, value; /* of the latest evaluation */
  Vec offset;
  Mat J;
  PetscInt evaluations, jacobians;
  double products;
} ForwardModel;

#define FORWARD_MODEL(name) __attribute__((cleanup(ForwardModelDestroy))) ForwardModel name = {0}

PetscErrorCode ForwardModelCreate(MPI_Comm comm, const Problem *problem, Vec like, ForwardModel *f);
PetscErrorCode ForwardModelDestroy(ForwardModel *f);

/* Sets `value` from `x`, unless the model has `failed` there. */
PetscErrorCode ForwardModelEvaluate(ForwardModel *f, bool *failed);

/* After an evaluation. `linear` has J for A, and F(x) - Jx in its offset; it lasts until the next.
 */
PetscErrorCode ForwardModelLinearise(ForwardModel *f, Problem *linear);

/* After that, from jacobian_check.c. The bounds are those of the local entries. */
PetscErrorCode ForwardModelCheck(ForwardModel *f, const PerEntry *lower, const PerEntry *upper);
