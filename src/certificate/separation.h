#pragma once

#include "objective/model.h"

/* Collective. For a loss on labels, at the end of a solve: counts the rows whose loss falls for
 * ever along a ray on which no other term rises. If there are any, there is no minimiser. */
PetscErrorCode CountSeparatedRows(const Model *model, const double *x, double *count);
