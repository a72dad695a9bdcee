/* The Newton metric H = A^T W A + diag(c), for far fewer data than unknowns. Its subproblem is
 * solved through the dual, whose unknown u has a value a row:
 *   y(u) = argmin <A^T u + r, y - x> + <c (y - x), y - x> / 2 + g(y),
 * where r is the gradient of all smooth terms but the loss. u must equal the loss's slopes plus
 * W A (y - x). Semismooth Newton steps (Li, Sun and Toh, 2018) solve that with the matrix
 *   I + W^1/2 A F A^T W^1/2,
 * where F is 1 / c on the entries that g leaves free, and else 0.
 *
 * c is the separable terms' curvature plus `extra`. That bounds the coupled priors' Hessian by a
 * diagonal, or is a small floor. Momentum makes up for it, as in FISTA.
 *
 * The calls that return an error code are collective. */
#pragma once

#include "metric/cyclic.h"
#include "objective/curvature.h"
#include "objective/ray.h"

/* A F A^T, and the factor of the Newton matrix. */
typedef struct {
  Cyclic matrix;  /* the first is saved in it */
  double *inGram; /* the F that it has */
  bool factored;
} RowGram;

typedef struct {
  const Model *model; /* the caller sets these two */
  const Curvature *curvature;

  RowGram gram;
  bool exact;     /* the model is the objective itself */
  bool weighed;   /* `step` and `extra` are up to date */
  double bound;   /* of the coupled priors' Hessian, relative to its diagonal */
  double damping; /* the least share of the loss's IRLS weights that W has */
  double theta;   /* of the momentum; 1 where there is none */
  /* A value a row. */
  double *u, *slopes, *weights, *roots, *change, *product;
  /* A value a column. `step` is 1 / c, `image` is A^T u, and `lead` is what a whole step of
   * momentum adds to r. */
  double *step, *extra, *rest, *lead, *image, *imageChange, *pull, *slope;
} DataSpace;

/* NULL, or why the metric cannot take the model. Not collective. */
const char *DataSpaceObstacle(const Model *model);

/* Of a solve, in iterations with the diagonal metric; infinite if it does not fit in memory. */
PetscErrorCode DataSpaceCost(const Model *model, double *cost);

/* Sets y. `found` is false if the Newton matrix has no factor. */
PetscErrorCode DataSpaceSolve(DataSpace *space, const Point *point, double *y, bool *found);
PetscErrorCode DataSpaceMove(DataSpace *space, Ray *ray, double t, Point *point);
PetscErrorCode DataSpaceDestroy(DataSpace *space);

/* From data_space_newton.c: the Newton steps, once `rest`, `step` and the weights are set. */
PetscErrorCode DataSpaceIterate(DataSpace *space, const Point *point, double *y, bool *found);
