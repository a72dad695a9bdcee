#pragma once

#include "model/model.h"

/* Collective. For the logistic loss, at the end of a solve: counts the rows whose loss falls for
 * ever along a ray on which no other term rises. If there are any, there is no minimiser. */
PetscErrorCode CountSeparatedRows(Model *model, const Point *point, double *count);
