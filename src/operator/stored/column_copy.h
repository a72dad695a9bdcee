/* A few columns of a stored operator, copied side by side for many products with them alone. */
#pragma once

#include "operator/stored/panel.h"

/* The entries of a sparse row that are in those columns. */
typedef struct {
  int count;
  int *places;
  double *values;
} Picked;

/* A sparse operator's slots have each wanted column's place, counted from 1, and 0 for the others.
 * There is one for each column that this rank's rows touch, or for a plain Mat for each of all. */
PetscInt SlotCount(Operator *op);
void MarkSlots(Operator *op, const Column *columns, int count, bool present, int *slots);
/* Fills `picked`, which has room for one entry more than will be picked. */
PetscErrorCode PickEntriesOfRow(Operator *op, PetscInt i, const int *slots, Picked *picked);

/* Sparse rows, or sparse columns. */
typedef struct {
  size_t *starts;
  int *places;
  double *values;
} Compressed;

typedef struct {
  Pool pool; /* the caller frees it */
  size_t room;
  bool ready; /* the same on all ranks */
  PetscInt rows;
  int count;
  const Column *columns;
  double *dense; /* whole rows, shifted and scaled; or NULL for these two, which are not */
  Compressed byRows, byColumns;
} ColumnCopy;

/* Collective. The copy is not `ready` if it would have more than `most` entries on some rank.
 * The slots of a sparse A are 0 before and after. */
PetscErrorCode ColumnCopyFill(ColumnCopy *copy, Operator *op, Channel *channel,
                              const Column *columns, int count, int *slots, double most);

static inline Picked CompressedLine(const Compressed *c, PetscInt i) {
  const size_t start = c->starts[i];
  return (Picked){(int)(c->starts[i + 1] - start), c->places + start, c->values + start};
}

/* product = columns x; and this rank's share of out = columns^T u. */
void ColumnCopyMultiply(const ColumnCopy *copy, const double *x, double *product);
void ColumnCopyMultiplyTransposed(const ColumnCopy *copy, const double *u, double *out);
