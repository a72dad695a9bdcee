/* The objective of the paper's problem (1.1), ready for a solver:
 *   sum_i weight_i loss((Ax)_i, b_i) + smooth terms + g(x).
 * It is constant after the set-up, but for the weight that a path lowers. */
#pragma once

#include "function/loss.h"
#include "objective/coordinates.h"
#include "objective/penalty.h"

/* The problem as the user stated it. Optional objects are NULL. */
typedef struct {
  Mat A;
  Vec b, weights, background, lower, upper, factors, groups;
  bool intercept, standardize;
  bool holds; /* the bounds only hold entries at 0, as they may for complex x too */
  const Loss *loss;
  double lossPower;
  double penalties[PENALTIES]; /* their weights, in the order of penaltyKinds */
  double p, tvEpsilon;
  AbpgShape shape;
  Custom custom;
} Problem;

static inline double ProblemWeight(const Problem *problem, const char *penalty) {
  return problem->penalties[PenaltyIndex(penalty)];
}

typedef struct {
  Pool *pool;
  Channel *channel;
  Coordinates coordinates;
  Operator *op;           /* in those */
  PetscInt rows, columns; /* local */
  /* NULL, or for each column how far its entries outweigh what centring leaves of them. */
  double *cancellation;
  Fit fit;
  Penalty penalty;
  Mat emptyMatrix;     /* stands in for A where a user's smooth term is all of f */
  bool builtIn;        /* there is no user's term, so that no term is negative */
  double constant;     /* the best fit by an intercept alone, or near it; 0 without one */
  double verdictBytes; /* that this rank needs for a while at a verdict */
  bool convex;
  bool nonnegative; /* every lower bound is at least 0 */
  bool boxed;       /* every bound of x is finite, and near enough to give a gap */
} Model;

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
PetscErrorCode ModelDestroy(Model *model);

/* The loss's own start, within the bounds. */
PetscErrorCode ModelDefaultStart(const Model *model, double *x);

static inline PetscErrorCode ModelSweep(const Model *model, Sweep sweep) {
  return OperatorSweep(model->op, model->channel, sweep);
}

/* This rank's share of the loss at z. */
static inline double ModelMisfit(const Model *model, const double *z) {
  const Rows rows = FitRows(&model->fit, z, 0, model->rows);
  return model->fit.loss->value(&rows);
}

PetscErrorCode PointCreate(const Model *model, Point *point);

/* Computes all of a point from its x, which clears the rounding that updates have gathered. */
PetscErrorCode PointRefresh(const Model *model, Point *point);

/* Computes a point's gradients from its x and z. */
PetscErrorCode PointDifferentiate(const Model *model, Point *point);

/* Replaces any estimates in them. */
static inline PetscErrorCode PointComplete(const Model *model, Point *point) {
  return point->margin > 0 ? PointDifferentiate(model, point) : PETSC_SUCCESS;
}
