/* A point to aim at from the dual problem of certificate/gap.h, for a loss that is nearly kinked
 * and a ridge r on every entry but the intercept. That dual, min over u of L*(u) + (r + g)*(-A^T
 * u), is smooth, with the gradient z(u) - Ay, where z(u) has the slopes u and y minimises <A^T u,
 * y> + r(y) + g(y). Conjugate gradients with Hestenes and Stiefel's beta descend on it, and each u
 * bounds the optimum. An intercept keeps u to sum u = 0. All calls are collective. */
#pragma once

#include "objective/model.h"

typedef struct {
  const Model *model;
  bool started; /* else the next step begins at the point's own slopes */
  double shift; /* the mean of the second term's diagonal curvature */
  double fall;  /* <gradient, direction> of the last step; 0 for no direction */
  double t;     /* its length */
  double *u, *direction, *gradient, *trial, *z, *h, *product; /* a value a row */
  double *v, *w, *moved, *centre, *step;                      /* a value a column; v = A^T u */
} DualAscent;

PetscErrorCode DualAscentSuits(const Model *model, bool *suits);

/* Takes a few steps and sets y. `bound` is on the optimum, and `gap` is y's objective above it. */
PetscErrorCode DualAscentStep(DualAscent *dual, const Point *point, double *y, double *bound,
                              double *gap);
