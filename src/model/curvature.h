/* What limits the proof that a small gradient gives. Both calls are collective, and need the
 * loss's curvature measured. */
#pragma once

#include "model/model.h"

/* The least share of a column's square that is left once its mean is taken out. Columns far from 0
 * are nearly parallel, and leave a direction whose curvature is that share of the diagonal's. */
PetscErrorCode ModelLeastCentredShare(Model *model, double *share);

/* How far the rounding of Ax may move the loss. */
PetscErrorCode ModelLossRounding(Model *model, const Point *point, double *error);
