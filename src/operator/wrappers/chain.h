/* Products of operators, and their entries as PETSc's own matrices. All calls are collective. */
#pragma once

#include "operator/operator.h"

/* `*A` becomes outer times itself, or `outer` if it is NULL. The factors stay apart, and are kept
 * by reference. The outer one's columns have the local sizes of the inner one's rows. A sweep of
 * the squares is exact where either has one entry a row. */
PetscErrorCode MatChain(Mat outer, Mat *A);

/* An AIJ copy of the nonzeros. `*aij` is NULL if they are not stored, or if the squares of the
 * rows' lengths, which are the work of a Gram matrix, add up to more than `mostWork`. */
PetscErrorCode OperatorToAij(Operator *op, double mostWork, Mat *aij);
PetscErrorCode MatCreateDiagonalAij(PetscLayout layout, const double *diagonal, Mat *aij);
