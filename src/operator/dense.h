/* A dense matrix: an even share of the rows on each rank, row-major, in float or double. */
#pragma once

#include "operator/operator.h"
#include "operator/strip.h"

/* Collective. Starts as zeros, to be filled through DenseEntries. `rows` may be PETSC_DECIDE. */
PetscErrorCode DenseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalRows,
                           PetscInt globalColumns, bool single, Operator **op);
void *DenseEntries(Operator *op);

/* Collective. Ends the filling: refuses NaN and Inf, naming `origin`. */
PetscErrorCode DenseFinish(Operator *op, const char *origin);

void DenseUseKernel(Operator *op, StripKernel kernel);

/* Memory that a rank needs for `rows` rows, without the solver's vectors. */
double DenseBytes(double rows, double globalColumns, bool single);
