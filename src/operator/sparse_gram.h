/* A^T diag(weights) A as an AIJ matrix, for weights that may change. All calls are collective. */
#pragma once

#include "base/compat.h"

typedef struct {
  Mat A; /* AIJ; the caller sets it, and this struct owns it */
  Mat transpose, weighted, product;
} SparseGram;

/* Sets `product`, which keeps its pattern. */
PetscErrorCode SparseGramWeigh(SparseGram *gram, const double *weights);
/* Frees all but the product, once its weights are final. */
PetscErrorCode SparseGramFreeze(SparseGram *gram);
PetscErrorCode SparseGramDestroy(SparseGram *gram);
