#pragma once

#include "operator/operator.h"

/* Whether products can give the columns' norms exactly. */
static inline bool OperatorKnowsDeviations(const Operator *op) {
  return op->traits.exactSquares || op->traits.spacing[0];
}

/* Collective. Each column's root mean square with weights on the rows, about its mean if `centred`,
 * from products alone. Those of a complex column are of its moduli, and go to both of its parts. */
PetscErrorCode DeviationsByProducts(Operator *op, Channel *channel, const double *weights,
                                    bool centred, double *deviation);
