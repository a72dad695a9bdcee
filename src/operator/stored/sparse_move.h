/* Copies of a sparse matrix whose entries lie on other ranks. All calls are collective. */
#pragma once

#include "base/delivery.h"
#include "operator/stored/sparse.h"

/* How rows follow their columns. */
typedef struct {
  int block;   /* so many rows stay together, and go to the rank that has most of their entries */
  bool square; /* or each goes where the column of its number is */
} RowRule;

/* A copy whose columns have a permuted layout. Its rows are permuted too. */
PetscErrorCode SparsePermute(const Sparse *from, PetscLayout columns, RowRule rule, Operator **to);

typedef struct {
  const int *ranks; /* for each local column number, or for each row */
  bool byRow;
  const PetscInt *columns; /* NULL, or a new global number for each local one */
} Destinations;

/* Collective. Fills `to`, which has room for what the delivery has agreed on. */
PetscErrorCode SparseSendEntries(const Sparse *from, Destinations where, Delivery *entries,
                                 Sparse *to);
