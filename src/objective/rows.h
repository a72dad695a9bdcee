/* The rows of a term's operator: their order, their blocks, and what the user gave for each. All
 * calls are collective. */
#pragma once

#include "function/fit.h"
#include "objective/checked.h"
#include "objective/problem.h"

/* A rank's rows in whole blocks, which lie on the ranks in the order of their numbers unless
 * they have `numbers`. */
typedef struct {
  Order order;
  PetscInt count;   /* of local blocks */
  PetscInt *starts; /* of each among the rows, and after the last; NULL without blocks */
  PetscInt *numbers;
} Grouping;

/* Replaces a grouping by that of the term's labels. `*picked` gets the rows' global numbers in the
 * old order. */
PetscErrorCode GroupingSort(MPI_Comm comm, const TermStatement *term, Pool *pool,
                            Grouping *grouping, PetscInt **picked);
/* A weight for each real of each row, from one for each row or each block. With `whole`, those of a
 * block must agree. */
PetscErrorCode GroupingReadWeights(MPI_Comm comm, const TermStatement *term, Grouping grouping,
                                   bool whole, double *weights);

/* The steps of a fit's set-up, once it has its weights and b. The first comes before the function's
 * `prepare`, and the second after it. */
PetscErrorCode FitReadErrors(Fit *fit, const TermStatement *term, Order order);
/* `origin` is in the layout of the operator's columns, and may be NULL. */
PetscErrorCode FitFinish(Fit *fit, const double *origin, bool countsProduct);
/* A missing entry of the operator needs a row of weight 0. */
PetscErrorCode FitCheckMissing(const Fit *fit);
