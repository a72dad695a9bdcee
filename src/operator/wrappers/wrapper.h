/* Operators made of another one, which must outlive them. They copy none of its entries. All calls
 * are collective. */
#pragma once

#include "operator/operator.h"

#include <petscsf.h>

/* Each wrapper's own struct begins with this one. */
typedef struct {
  Operator base;
  OperatorKind kind;
  Operator *inner;
} Wrapper;

/* It has the inner operator's rows, and `columns` local columns. */
PetscErrorCode WrapperCreate(Operator *inner, OperatorKind kind, size_t size, PetscInt columns,
                             Operator **op);

typedef struct {
  bool scaled, intercept;
  bool centred; /* with an intercept only; it changes the coordinates and not the problem */
} Standardisation;

/* [(A - 1 mean^T) / sigma, 1], for the unknowns [sigma x, c + <mean, x>]. The intercept is the last
 * entry on the last rank, or the last two if A is complex. */
typedef struct {
  Wrapper base;
  bool intercept;
  PetscInt flattened;   /* 0, or a column from 1 that varies, but too little to count as doing so */
  double lostDeviation; /* the largest of such columns' */
  double *sigma;        /* 1 unless scaled */
  double *mean;         /* 0 unless centred */
  double *factor;       /* 1 / sigma, but 0 where only rounding would be left of a column */
  double *cancellation; /* 1 + |mean| / deviation */
  double *variance, *x;
} Standardised;

/* Means and root mean squares are taken with the rows' weights. */
PetscErrorCode StandardisedCreate(Operator *inner, Channel *channel, const double *weights,
                                  Standardisation how, Operator **op);

/* The columns in the order of their labels, and with all of a label on one rank. */
typedef struct {
  Wrapper base;
  PetscSF graph;
  Traffic traffic;
  PetscInt blocks;
  PetscInt *starts; /* of each local block, and after the last */
  double *labels;   /* of each local block */
  double *x, *out[MOST_OUTPUTS];
} Reordered;

/* `labels` has the local columns', but for the appended ones. Those stay at the end, in no block.
 */
PetscErrorCode ReorderedCreate(Operator *inner, const double *labels, Operator **op);
PetscErrorCode ReorderedFromInner(Reordered *op, Channel *channel, const double *inner,
                                  double *own);
PetscErrorCode ReorderedToInner(Reordered *op, Channel *channel, const double *own, double *inner);
