/* The objective loss(Ax) + penalties, ready for a solver: checked, and in local arrays. */
#pragma once

#include "operator/operator.h"
#include "term/penalty.h"
#include "term/smooth.h"

/* The problem as the user stated it. Optional objects are NULL. */
typedef struct {
  Mat A;
  Vec b, weights, background, lower, upper;
  const Loss *loss;
  double lossPower;
  double lp, p, l1, l2, tv, tvEpsilon;
  AbpgShape shape;
  Custom custom;
} Problem;

struct Model {
  Pool pool;
  Channel *channel;
  Operator *op;
  const char *matrixName, *dataName; /* for messages */
  PetscInt rows, columns;            /* local */
  PetscInt firstRow, firstColumn, globalColumns;

  const Loss *loss;
  double lossPower;
  double *b, *weight;
  double *background;           /* may be NULL */
  double *rowSums, *columnSums; /* for nonnegative losses, else NULL */
  double constant;              /* the local terms of the loss that no x changes */
  double weightSum, dataSum;    /* global; the second of weight times b */
  double dataScale;             /* global: the loss of a model that explains nothing */

  Penalty penalty;
  Smooth *smooth[2];
  int smoothCount;
  Custom *custom;
  Mat emptyMatrix; /* stands in for A where a user's smooth term is all of f */
  bool builtIn;    /* there is no user's term, so that no term is negative */
  bool convex;
  bool nonnegative; /* every lower bound is at least 0 */
  bool boxed;       /* every bound is finite, and near enough to give a gap */

  bool sharp; /* the stand-in for an unbounded curvature follows it much further */
  double *rowCurvature, *diagonal; /* the loss's, once ModelMeasureCurvature has run */
  double meanCurvature;            /* global: of rowCurvature */
  double *scratch[2];              /* a value a column, for use within one function */
  double products, passes;
};

/* All that return an error code are collective. */

/* Memory that lasts as long as the model, or as the SCRATCH pool. */
#define ModelNew(model, count, result) ModelScratch(model, &(model)->pool, count, result)
#define ModelScratch(model, pool, count, result) \
  PoolNewAll((model)->channel->comm, pool, count, result)

PetscErrorCode ModelCreate(Problem *problem, Vec x, Channel *channel, Model *model);
PetscErrorCode ModelDestroy(Model *model);

Rows ModelRows(const Model *model, const double *z, PetscInt first, PetscInt count);
PetscErrorCode ModelSweep(Model *model, Sweep sweep);
PetscErrorCode ModelColumnSquares(Model *model, const double *rowWeights, double *out);

/* Zeroes what is only the operator's noise, in a product that cannot be negative. */
PetscErrorCode ModelClearNoise(Model *model, PetscInt count, double *product);

/* product = A v, and out = A^T diag(rowWeights) product. */
PetscErrorCode ModelGramProduct(Model *model, const double *rowWeights, const double *v,
                                double *product, double *out);

/* Copies a user's vector of the length of x, and refuses NaN and Inf. */
PetscErrorCode ModelReadUnknowns(Model *model, Vec from, const char *what, double *to);

/* The loss's own start, within the bounds. */
PetscErrorCode ModelDefaultStart(Model *model, double *x);

PetscErrorCode PointCreate(Model *model, Point *point);

/* Computes all of a point from its x, which clears the rounding that updates have gathered. */
PetscErrorCode PointRefresh(Model *model, Point *point);

/* Computes a point's gradients from its x and z, or all but the loss's. */
PetscErrorCode PointDifferentiate(Model *model, Point *point);
PetscErrorCode PointDifferentiatePenalties(Model *model, Point *point);

/* The loss's second derivative in each row, or a nonnegative stand-in. */
PetscErrorCode ModelRowCurvature(Model *model, const Point *point, double *h);

/* Sets rowCurvature, and diagonal to that of A^T diag(rowCurvature) A with its zeros filled. */
PetscErrorCode ModelMeasureCurvature(Model *model, const Point *point);

/* out = lossFactor diagonal + the Smooth terms' curvature, on a stretch of the columns. */
void ModelCoupledDiagonal(const Model *model, double lossFactor, PetscInt at, PetscInt count,
                          double *out);
