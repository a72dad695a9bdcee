/* The normal equations of some columns, A_F^T W A_F e = A_F^T r, by conjugate gradients on sweeps.
 * All calls are collective. */
#pragma once

#include "objective/model.h"
#include "operator/krylov.h"

typedef struct {
  Krylov krylov;
  const Model *model;
  const double *weights; /* W */
  double *scale;         /* the preconditioner: 1 / |column|^2 within F, and 0 outside */
  double *product;       /* a value a row, which a solve overwrites */
} NormalSystem;

PetscErrorCode NormalSetUp(const Model *model, const double *weights, Pool *pool,
                           NormalSystem *normal);

#define NORMAL(name) __attribute__((cleanup(NormalDestroy))) NormalSystem name = {0}
static inline void NormalDestroy(NormalSystem *normal) {
  (void)KrylovDestroy(&normal->krylov);
}
