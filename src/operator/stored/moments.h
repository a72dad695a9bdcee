#pragma once

#include "operator/operator.h"

/* Collective. Each column's root mean square about `centre`, with weights on the rows, from stored
 * entries. Differences are taken first, so a column far from 0 keeps its digits. `centred` says
 * that the centre is the mean. */
PetscErrorCode ColumnDeviations(Operator *op, Channel *channel, const double *weights,
                                const double *centre, bool centred, double *deviation);
