/* The objective of the paper's problem (1.1), ready for a solver:
 *   sum_i weight_i loss((Ax)_i, b_i) + further terms + g(x).
 * It is constant after the set-up, but for its weights and dual variables. */
#pragma once

#include "function/fit.h"
#include "objective/coordinates.h"
#include "objective/penalty.h"

typedef struct {
  Pool *pool;
  Channel *channel;
  Coordinates coordinates;
  Operator *op;           /* in those */
  PetscInt rows, columns; /* local */
  /* NULL, or for each column how far its entries outweigh what centring leaves of them. */
  double *cancellation;
  FunctionKind loss;
  Fit fit;
  Custom *custom;
  Penalty penalty;
  Mat emptyMatrix;     /* stands in for A where a user's smooth term is all of f */
  bool analytic;       /* no term is a user's own, so that none is negative */
  double constant;     /* the best fit by an intercept alone, or near it; 0 without one */
  double verdictBytes; /* that this rank needs for a while at a verdict */
  bool convex;
  bool nonnegative; /* every lower bound is at least 0 */
  bool boxed;       /* every bound of x is finite, and near enough to give a gap */
} Model;

/* Whether a nonsmooth function is solved through its envelope and a dual variable. */
static inline bool ModelHasEnvelopes(const Model *model) {
  return model->fit.dual || model->penalty.hasEnvelopes;
}

/* The local entries that are not the intercept, and their count over all ranks. */
static inline PetscInt ModelCoefficients(const Model *model) {
  return model->columns - model->op->appended;
}

static inline double ModelAllCoefficients(const Model *model) {
  return (double)model->coordinates.given->columnLayout->N;
}

/* All that return an error code are collective. */

/* Memory that lasts as long as the model, or as the SCRATCH pool. */
#define ModelNew(model, count, result) ModelScratch(model, (model)->pool, count, result)
#define ModelScratch(model, pool, count, result) \
  PoolNewAll((model)->channel->comm, pool, count, result)

/* The caller frees the pool, after ModelDestroy. */
PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Pool *pool, Model *model);
/* Reads b anew, for a loss that has no `prepare`. */
PetscErrorCode ModelReloadData(const Problem *problem, Model *model);
PetscErrorCode ModelDestroy(Model *model);

/* The first loss that has a start of its own, if any has; and that start, within the bounds. */
const Fit *ModelStartingFit(const Model *model);
PetscErrorCode ModelDefaultStart(const Model *model, double *x);

static inline PetscErrorCode ModelSweep(const Model *model, Sweep sweep) {
  return OperatorSweep(model->op, model->channel, sweep);
}

/* This rank's share of the loss at z. */
static inline double ModelMisfit(const Model *model, const double *z) {
  const Rows rows = FitAllRows(&model->fit, z);
  return model->fit.function->value(&rows);
}

PetscErrorCode PointCreate(const Model *model, Point *point);

/* Computes all of a point from its x, which clears the rounding that updates have gathered. */
PetscErrorCode PointRefresh(const Model *model, Point *point);

/* The same in single precision, where that is faster. */
PetscErrorCode PointEstimate(const Model *model, Point *point);

/* Computes a point's gradients from its x and z. */
PetscErrorCode PointDifferentiate(const Model *model, Point *point);

/* Replaces any estimates in them. */
static inline PetscErrorCode PointComplete(const Model *model, Point *point) {
  return point->margin > 0 ? PointDifferentiate(model, point) : PETSC_SUCCESS;
}
