/* The quasi-Newton metric that starts from the priors. Its first matrix is gamma M, where
 *   M = sum K^T C K + the separable terms' curvature + the data's, lumped as in lumped.h.
 * M is as sparse as the priors, and is applied through a factor or multigrid on the entries that g
 * leaves free. The calls that return an error code are collective. */
#pragma once

#include "metric/pairs.h"
#include "objective/curvature.h"
#include "objective/ray.h"
#include "objective/sparse_hessian.h"

enum { MOST_ANCHORS = 2 };

typedef struct {
  /* The caller sets these, and may set the inverse's prefix and PC. */
  const Model *model;
  Curvature *curvature;
  Mat given;       /* NULL, or a user's M */
  bool linearised; /* C is that of the priors' dual points */

  SparseHessian hessian;
  Pairs pairs;
  double gamma;
  bool lumped;   /* `data` is that of the present curvature */
  bool blocked;  /* and so is the block of the unsmoothed entries */
  double *data;  /* the data's diagonal part of M */
  double *added; /* all of M that is not in `hessian` */
  /* x and the loss's gradient where the last weights began, newest first. */
  double *anchors[MOST_ANCHORS], *anchorGradients[MOST_ANCHORS];
  int anchorCount;
  double *step, *free, *proximal, *subgradient, *direction, *work;
} PriorMetric;

/* Sets `data`, unless it is up to date. */
PetscErrorCode PriorMetricLump(PriorMetric *metric);

/* Builds M for the point. `hessian.sum` stays NULL if no prior is sparse. */
PetscErrorCode PriorMetricAssemble(PriorMetric *metric, const Point *point);

/* At the start of a path's weight, once M is built. The minimiser is likely to go on as it moved
 * under the last weights, so those whole moves become pairs that last. */
PetscErrorCode PriorMetricBeginWeight(PriorMetric *metric, const Point *point);

/* Sets y. `found` is false if M has no inverse. */
PetscErrorCode PriorMetricSolve(PriorMetric *metric, const Point *point, double *y, bool *found);

/* Moves along the ray, and records the pair. */
PetscErrorCode PriorMetricMove(PriorMetric *metric, Ray *ray, double t, Point *point);

PetscErrorCode PriorMetricDestroy(PriorMetric *metric);

/* From prior_cost.c: the iterations that the diagonal metric would take if M were the Hessian, and
 * the cost of a solve with M in such iterations. The second is infinite if M does not fit. */
PetscErrorCode PriorMetricEstimate(PriorMetric *metric, const Point *point, double *iterations,
                                   double *cost);
