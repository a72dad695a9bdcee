/* Copies of the user's vectors, with their entries checked. */
#pragma once

#include "operator/operator.h"

typedef enum { ANY_FINITE, NONNEGATIVE, POSITIVE, INTEGER, LOWER_BOUND, UPPER_BOUND } Values;

/* Collective. `role` names a Vec that has no name. An entry whose weight is 0 may hold anything;
 * one that would spoil a sum becomes 0. `weights` may be NULL. */
PetscErrorCode ReadChecked(Vec from, const char *role, PetscLayout layout, Values values,
                           const double *weights, double *to);

/* Where a rank's rows are among the user's. A complex number is one row. */
typedef struct {
  PetscInt count, total;  /* local, and over all ranks */
  int width;              /* the reals of a row */
  PetscInt first;         /* they follow each other from this one, */
  const PetscInt *places; /* unless each has a place */
} Order;

static inline PetscInt OrderPlace(Order order, PetscInt row) {
  return order.places ? order.places[row] : order.first + row;
}

static inline Order LayoutOrder(PetscLayout layout) {
  const int width = WidthOf(layout);
  return (Order){layout->n / width, layout->N / width, width, layout->rstart / width,
                 LayoutPlaces(layout)};
}

/* Collective. The same from a Vec of any layout. One with a single entry stands for a constant. */
PetscErrorCode ReadInOrder(Vec from, const char *option, Order order, Values values,
                           const double *weights, double *to);
