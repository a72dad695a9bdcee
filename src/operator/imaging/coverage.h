/* The share of a scan that each ray stands for. Over all the rays along one line through the
 * object, those shares add up to the step between the views. */
#pragma once

#include "operator/imaging/projector.h"

typedef struct {
  Fan fan;
  double *angles, *steps; /* of each view, in radians */
  double first, arc;      /* the angles that are covered; a whole turn has the arc 2 pi */
} Coverage;

/* Collective. */
PetscErrorCode CoverageCreate(const Projector *p, Pool *pool, Coverage *coverage);
void CoverageWeigh(const Coverage *coverage, int64_t view, double *shares);
