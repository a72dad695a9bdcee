/* Which rank should own each column of some sparse matrices, so that few rows span several ranks.
 */
#pragma once

#include "operator/stored/sparse.h"

/* A column's share of the vector work, in entries of A. */
static const double columnCost = 30;

/* Whether this PETSc has a parallel partitioner. */
bool PartitionIsAvailable(void);

/* Collective, from locality.c. A quick test of whether there is anything to find. */
PetscErrorCode PatternIsLocal(Sparse *sparse, bool *local);

/* Collective. The matrices have the same columns. `*columns` is a permutation of the first one's
 * layout, in which a rank's columns keep their order. */
PetscErrorCode PartitionColumns(int count, Sparse *const matrices[], PetscLayout *columns);
