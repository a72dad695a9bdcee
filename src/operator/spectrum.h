#pragma once

#include "operator/operator.h"

/* Collective. The largest eigenvalue of S A^T W A S, where W = diag(rowWeights) and
 * S = diag(columnScales) or, for NULL, the identity, to about a percent, in at most `steps` sweeps.
 * `vector` may be NULL. */
PetscErrorCode TopEigenpair(Operator *op, Channel *channel, const double *rowWeights,
                            const double *columnScales, int steps, double *value, double *vector);
