/* Copies of a sparse matrix whose entries lie on other ranks. All calls are collective. */
#pragma once

#include "operator/stored/sparse.h"

/* How rows follow their columns. */
typedef struct {
  int block;   /* so many rows stay together, and go to the rank that has most of their entries */
  bool square; /* or each goes where the column of its number is */
} RowRule;

/* A copy whose columns have a permuted layout. Its rows are permuted too. */
PetscErrorCode SparsePermute(const Sparse *from, PetscLayout columns, RowRule rule, Operator **to);
