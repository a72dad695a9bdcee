/* A Newton step from a point that looks optimal entry by entry. Where columns are nearly dependent,
 * a tiny gradient can hide a large gain, and only such a step shows it.
 *
 * On the entries F that g leaves free, the step solves
 *   (A^T W A + the penalties' curvature) delta = -(grad f + g's slope).
 * If it holds an entry or frees one, F is revised and the system is solved again, as in the
 * primal-dual active-set method (Hintermueller, Ito and Kunisch, 2002). */
#pragma once

#include "certificate/conjugate.h"

typedef struct {
  double gain; /* at least objective - optimum if `solved`, as far as the model holds */
  /* The gradient that is left, relative to each column's size and that of the loss's slopes.
   * It is infinite unless the gain is small. */
  double left;
  bool solved; /* that is only rounding, and no held entry pulls away */
  bool exact;  /* the system had all of the objective's curvature, so that `gain` means something */
} NewtonResult;

static const Vectors newtonVectors = {11, 3};

/* Collective, at a fresh point whose curvature was just measured. `steps` limits each solve, and
 * the budget's `enough` is the gain that counts as none. y is x + delta, within g's domain. */
PetscErrorCode NewtonStep(const Model *model, const Curvature *curvature, Point *point,
                          const Budget *budget, double steps, double *y, NewtonResult *result);
