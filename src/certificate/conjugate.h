/* Conjugate gradients on (A^T W A + C) delta = -gradient, down to the gradient's own rounding.
 * Unlike a KSP they stop before they follow that rounding into a null space, and they keep their
 * residuals orthogonal where that is cheap, so that n columns take n steps at any condition number.
 * The calls that return an error code are collective. */
#pragma once

#include "certificate/refinement.h"

typedef struct Conjugate Conjugate;

struct Conjugate {
  /* The caller sets these. */
  const Model *model;
  const Curvature *curvature; /* has W */
  /* Adds C times `direction` to `image`; may be NULL. */
  PetscErrorCode (*addCurvature)(Conjugate *cg, const double *direction, double *image);
  /* NULL, or a preconditioner in place of `scale`, which then only measures the gradient. */
  PetscErrorCode (*precondition)(Conjugate *cg, const double *gradient, double *out);
  double slopeSquares; /* |u|^2 / mean W, where the loss's share of the gradient is A^T u */
  double tolerance;    /* on the fall of the gradient; 0 goes down to rounding */

  /* And then these, before each solve. */
  double *scale;    /* the preconditioner, which is 0 for the entries that stay */
  double *delta;    /* the start */
  double *origin;   /* the gradient at 0 */
  double *gradient; /* at delta, on all entries */
  double *change;   /* A delta */
  double gain;      /* the fall of the quadratic from 0 to delta */

  double left; /* the gradient along the last direction, relative to the columns and to u */
  bool solved;
  double taken; /* steps */

  double *direction, *image, *product;
  double *basis; /* earlier residuals */
  int capacity;
};

/* At most `moving` entries, over all ranks, will have a scale. */
PetscErrorCode ConjugateCreate(Conjugate *cg, double moving, Pool *pool);

/* image = (A^T W A + C) direction, and product = A direction. */
PetscErrorCode ConjugateApply(Conjugate *cg);

/* A gain below the budget's `enough` counts as none, and one above its ceiling ends the solve. */
PetscErrorCode ConjugateSolve(Conjugate *cg, const Budget *budget, double steps);

/* Whether all n directions can be searched at a small cost. */
bool ConjugateIsSmall(const Model *model);
