/* A dual point has a u_k for each term h_k(K_k x), and v = sum K_k^T u_k. Its gap,
 *   sum [h_k(K_k x) + h_k*(u_k) - <u_k, K_k x>] + [R(x) + R*(-v) + <v, x>],
 * is at least objective - optimum, where R is the terms on the entries of x with the bounds. gap.h
 * has the point that costs no product: each term's own slopes. A refinement moves it. */
#pragma once

#include "objective/model.h"

typedef struct {
  double *u;       /* the loss's */
  double *v;       /* with the tangents of gap.h */
  bool movesTerms; /* the coupled terms hold a share that has moved; else they give their slopes */
} DualPoint;

/* Collective. Shrinks the dual point until every conjugate is finite, and gives the gap there. That
 * is infinite if no shrinking helps. u is overwritten, and v shrinks. */
PetscErrorCode DualPointGap(const Model *model, const Point *point, DualPoint dual, double *gap);
