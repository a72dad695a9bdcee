/* The duality gap of a model with free entries F, such as an intercept. The slopes u become
 *   u - W A_F delta,  where  A_F^T W A_F delta = v_F
 * and W is the loss's curvature: those of a Newton step on F. That costs sweeps, so it is done only
 * when an estimate says that it will pay. */
#pragma once

#include "certificate/refinement.h"

static const Vectors projectionVectors = {6, 4};

/* Sets v to the gap's gradient with zeros on F. Returns this rank's share of what the Newton step
 * would gain if the columns of F were orthogonal. */
double ProjectionEstimate(const Model *model, const Curvature *curvature, const Point *point,
                          double *v);

/* Collective. The gap itself, which is infinite if the projection fails. v is overwritten. */
PetscErrorCode ProjectionGap(const Model *model, const Curvature *curvature, Point *point,
                             const Budget *budget, double *v, double *gap);
