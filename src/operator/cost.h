/* What an iteration costs, and the choices that follow from it. docs/clusters.md has the model. */
#pragma once

#include "operator/stored/sparse.h"

#include <abpg.h>

enum { MOST_PAIRS = 12 }; /* a multiple of 4 */

/* The quasi-Newton pairs that pay, for a matrix with so many entries a column. */
int PairsFor(double perColumn, double columns, bool builtIn);

static inline bool GridIsAutomatic(AbpgGrid grid) {
  return grid.rows == PETSC_DECIDE && grid.columns == PETSC_DECIDE;
}

/* Raises its error on `comm`. */
PetscErrorCode GridFits(MPI_Comm comm, AbpgGrid grid, PetscInt ranks);
/* Sets the band that explains the entries that a rank exchanges. */
void FitBand(AbpgWorkload *w, double exchanged);

/* From workload.c; all collective. */

/* Against the number of ranks. */
PetscErrorCode GridCheck(MPI_Comm comm, AbpgGrid grid);

/* Checks a dense matrix's grid, and replaces the default or a wish for the best.
 */
PetscErrorCode GridSettle(MPI_Comm comm, double rows, double columns, bool single, AbpgGrid *grid);

/* The same for a finished sparse matrix, which takes that grid. */
PetscErrorCode SparseSettleGrid(Sparse *sparse, AbpgGrid grid);

/* For any other operator, which `what` names. */
PetscErrorCode GridRequireRows(MPI_Comm comm, AbpgGrid grid, const char *what);
