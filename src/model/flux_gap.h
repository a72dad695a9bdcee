/* The duality gap of a model with a term h(Kx), such as total variation. Its dual variable, the
 * flux q, must balance the rest: A^T u + K^T q + s = 0, for a subgradient s of the other penalties.
 * A round lessens the defect of that equation by steps on q, which take its fine detail, and by
 * conjugate gradients on u, which take its smooth part. K^T q has no constant part, so a Newton
 * step on the constants moves that to u too. Running sums put the rest into q, and then all shrink
 * by the share that makes q feasible. */
#pragma once

#include "model/curvature.h"

/* The products of a round. */
enum { FLUX_PRODUCTS = 8, MOST_FLUX_ROUNDS = 10 };

bool FluxGapExists(const Model *model);

/* Collective, at a fresh point. It ends early once the gap is `enough`, or has stopped falling. */
PetscErrorCode FluxGap(const Model *model, const Curvature *curvature, const Point *point,
                       int rounds, double enough, double *gap);
