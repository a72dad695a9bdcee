#pragma once

#include "objective/curvature.h"
#include "objective/ray.h"
#include "solver/search.h"

/* Collective. Runs a search on rank 0 over an aimed ray, and gives all ranks its verdict.
 * `curvature` is this rank's share; `hint` is a step that is likely to be near the answer, or 0. */
PetscErrorCode SearchRay(Ray *ray, const Curvature *loss, SearchRule rule, double curvature,
                         double hint, Plan *verdict);

/* Collective. RayAim, RayStopAtKink and SearchRay, with the first round in the sweep's own messages
 * where the operator and the bounds allow. */
PetscErrorCode AimAndSearch(Ray *ray, const Point *from, bool expectUnitStep, const Curvature *loss,
                            SearchRule rule, Plan *verdict);
