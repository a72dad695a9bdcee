/* The rules that choose a path's weight without folds. */
#pragma once

#include "solver/solver.h"

/* Collective, at a fresh point. The trace of the map from the data to their fit, which is NaN if
 * `end` says why it was cut short. */
PetscErrorCode DegreesOfFreedom(Solver *solver, double *degrees, AbpgReason *end);
/* Collective. The generalised cross-validation's score: 2 m misfit / (m - degrees)^2, for m data.
 */
PetscErrorCode GcvScore(const Model *model, double misfit, double degrees, double *score);

/* Where the curve of log(penalty) against log(misfit) bends most, as the weight falls; or -1 if it
 * never bends towards the origin. */
int LCurveCorner(int count, const AbpgPathPoint *points);
