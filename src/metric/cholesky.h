/* A small Cholesky factor L, on one rank, that gains and loses rows. */
#pragma once

#include "base/compat.h"

typedef struct {
  int size, stride;
  double *rows;            /* row i has L's entries up to the diagonal */
  double *cosines, *sines; /* as long as a row */
} Cholesky;

static inline double *CholeskyRow(const Cholesky *factor, int i) {
  return factor->rows + (size_t)i * (size_t)factor->stride;
}

/* The next `count` rows hold the matrix's own, and become the factor's. False if the matrix is not
 * positive definite. */
bool CholeskyExtend(Cholesky *factor, int count);

/* Takes a row and its column out of the matrix. */
void CholeskyRemove(Cholesky *factor, int index);

/* v = (L L^T)^-1 v. */
void CholeskySolve(const Cholesky *factor, double *v);
