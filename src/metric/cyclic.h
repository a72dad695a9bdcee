/* A symmetric matrix of the order of x or of the data, spread block-cyclically over all ranks for
 * ScaLAPACK. Only its lower triangle counts. All calls are collective. */
#pragma once

#include "objective/model.h"

#include <petscblaslapack.h>

enum { CYCLIC_BLOCK = 64 };

static inline bool CyclicOwns(PetscInt index, PetscBLASInt place, PetscBLASInt places) {
  return index / CYCLIC_BLOCK % places == place;
}

typedef struct {
  const Model *model;
  PetscLayout layout; /* of the vectors that the calls take */
  int system, grid;
  bool open; /* ScaLAPACK factors it */
  PetscBLASInt order, gridRows, gridColumns, gridRow, gridColumn;
  PetscBLASInt rows, columns; /* local */
  PetscBLASInt descriptor[9], vectorDescriptor[9];
  PetscInt *rowIndex, *columnIndex; /* local to global */
  PetscInt *localRow, *localColumn; /* global to local, or -1 */
  double *entries;                  /* column-major */
  double *saved;
  double *gathered;     /* or else LAPACK does, in this copy on rank 0 */
  double *whole, *part; /* a vector on every rank, and in ScaLAPACK's layout */
} Cyclic;

/* Refuses a matrix that will not fit, naming `what`. Only a `saving` one can save and restore. */
PetscErrorCode CyclicCreate(const Model *model, PetscLayout layout, bool saving, const char *what,
                            Cyclic *matrix);
/* The last step of that. */
PetscErrorCode CyclicOpenFactor(Cyclic *matrix, const char *what);
PetscErrorCode CyclicDestroy(Cyclic *matrix);
void CyclicClear(Cyclic *matrix);
void CyclicSave(Cyclic *matrix);
void CyclicRestore(Cyclic *matrix);

/* Sets `whole`. */
PetscErrorCode CyclicGather(Cyclic *matrix, const double *v);

/* Adds to the diagonal. An infinite entry replaces its row and column by the identity's. */
PetscErrorCode CyclicAddDiagonal(Cyclic *matrix, const double *diagonal);

/* Multiplies by diag(factors) on both sides. */
PetscErrorCode CyclicScale(Cyclic *matrix, const double *factors);

/* Cholesky, in place. `failedAt` is 0, or the order of the first minor that is not positive. */
PetscErrorCode CyclicFactor(Cyclic *matrix, PetscInt *failedAt);
PetscErrorCode CyclicSolve(Cyclic *matrix, const double *v, double *out);

/* Adds A^T diag(weights) A, for the model's A. */
PetscErrorCode CyclicAddGram(Cyclic *matrix, const double *weights);

/* For a matrix of the data's order: adds A diag(weights) A^T. The weights may have either sign, and
 * a stored column whose weight is 0 costs nothing. */
PetscErrorCode CyclicAddRowGram(Cyclic *matrix, const double *weights);

/* Adds a square operator with stored entries. */
PetscErrorCode CyclicAddOperator(Cyclic *matrix, Operator *op);
