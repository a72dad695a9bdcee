/* A block of A^T W A for a few columns. */
#pragma once

#include "operator/stored/column_copy.h"

/* Collective, for an operator with stored entries. Sets this rank's share of the rows `from` to
 * `count` - 1 of the Gram matrix, each up to its diagonal, in rows of length `count`. `slots` has a
 * 0 for each of A's columns if it is sparse, before and after. A copy that is ready is read in A's
 * place. */
PetscErrorCode ColumnGram(Operator *op, Channel *channel, const double *weights,
                          const Column *columns, int from, int count, int *slots,
                          const ColumnCopy *copy, double *gram);
