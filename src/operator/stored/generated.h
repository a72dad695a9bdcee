/* Sparse matrices from a formula for their rows. Each rank makes only its own. All calls are
 * collective. */
#pragma once

#include "operator/operator.h"

enum { LONGEST_ROW = 16 };

/* Fills the i-th local row, and returns its length. Repeated columns add up. */
typedef int RowFormula(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                       double values[LONGEST_ROW]);

/* `rows` is the local count. */
PetscErrorCode MatCreateByRows(PetscInt rows, PetscLayout columns, RowFormula *formula,
                               const void *context, Mat *A);

/* Row i is entry picked[i] of a vector, times factors[i] unless those are NULL. */
PetscErrorCode MatCreateSelection(PetscInt rows, PetscLayout columns, const PetscInt *picked,
                                  const double *factors, Mat *A);
