/* A sparse matrix: compressed rows, in float or double, with columns numbered locally. */
#pragma once

#include "operator/exchange.h"
#include "operator/operator.h"

#include <abpg.h>

/* The sweep reads this many column numbers beyond the last. */
enum { SPARSE_LOOKAHEAD = 48 };

typedef struct {
  AbpgGrid asked, shape; /* the products go by rows unless the second has several columns */
  Operator *block;       /* this rank's fragments of rows */
  Exchange sums;         /* between those and the rows */
  TwoProducts parts;
} SparseGrid;

typedef struct {
  Operator base;
  size_t *starts;    /* rows + 1 */
  PetscInt *columns; /* global while filling; then owned columns first and ghosts after them */
  void *values;
  PetscInt *ghosts; /* the other ranks' columns that these rows touch, ascending */
  Exchange exchange;
  SparseGrid grid;
  bool scattered;   /* neighbouring rows touch more columns than the cache holds */
  double *slots[2]; /* x beside its outputs, for one output and for MOST_OUTPUTS */
  double *pairSlots, *manySlots;
  PetscInt *rowColumns;
  double *rowValues;
} Sparse;

/* Collective. Makes room for rows of the given lengths, which the caller then fills in any order
 * through SparsePut. `columns` may be PETSC_DECIDE. */
PetscErrorCode SparseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalColumns,
                            const int64_t *lengths, bool single, Operator **op);

static inline void SparsePut(Sparse *sparse, size_t at, PetscInt column, double value) {
  sparse->columns[at] = column;
  if (sparse->base.single) {
    ((float *)sparse->values)[at] = (float)value;
  } else {
    ((double *)sparse->values)[at] = value;
  }
}

static inline double SparseValue(const Sparse *sparse, size_t at) {
  return sparse->base.single ? ((float *)sparse->values)[at] : ((double *)sparse->values)[at];
}

/* These are for a finished matrix. */
static inline PetscInt SparseLocalColumns(const Sparse *sparse) {
  return sparse->base.columns + sparse->exchange.count;
}

/* A row with local column numbers, valid until the next is asked for. */
Row SparseLocalRow(Sparse *sparse, PetscInt local);
/* Negative if this rank neither owns nor touches the column. */
PetscInt SparseLocalColumn(const Sparse *sparse, PetscInt global);

static inline PetscInt SparseGlobalColumn(const Sparse *sparse, PetscInt local) {
  const Span own = LayoutSpan(sparse->base.columnLayout);
  return local < own.count ? own.first + local : sparse->ghosts[local - own.count];
}

/* Collective. Of any operator with sparse rows. */
PetscErrorCode SparseCopy(Operator *from, Operator **to);

/* NULL for another kind of operator. */
Sparse *SparseOf(Operator *op);

/* Collective. A's own storage or a copy in it, which lasts as long as `*held`. Both are NULL unless
 * A is real and sparse, with stored entries. */
PetscErrorCode SparseOfMat(Mat A, Mat *held, Sparse **sparse);

/* Collective. Ends the filling: adds up repeated entries, drops zeros, and refuses NaN and Inf,
 * naming `origin`. */
PetscErrorCode SparseFinish(Operator *op, const char *origin);

/* Collective. Given the lengths of an even share of the rows, gives this rank a share with an even
 * part of the nonzeros, and the lengths of its rows. */
PetscErrorCode SparseBalance(MPI_Comm comm, PetscInt evenRows, const int64_t *evenLengths,
                             Pool *pool, PetscInt *rows, int64_t **lengths);

/* Memory that a rank needs at most, without the solver's vectors. */
double SparseBytes(double rows, double nonzeros, double globalColumns, bool single);

PetscErrorCode SparseSweep(Operator *op, Channel *channel, const Sweep *sweep);
PetscErrorCode SparseSweepMany(Operator *op, Channel *channel, int count, const Sweep *sweeps);
PetscErrorCode SparseGridSweep(Sparse *sparse, Channel *channel, const Sweep *sweep);
PetscErrorCode SparseGridDestroy(SparseGrid *grid);
PetscErrorCode SparseSweepPairs(Sparse *sparse, Channel *channel, const Sweep *sweep);
