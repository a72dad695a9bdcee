/* A few columns of a stored operator, copied a panel of rows at a time. All calls are collective.
 */
#pragma once

#include "operator/operator.h"

enum { COLUMN_OF_ONES = -1 };

/* The column scale (a - shift), where a is A's of that global index. Only doubles, for messages. */
typedef struct {
  double index, shift, scale;
} Column;

/* For sparse rows, where the column of ones is a = 0 with the shift -1. */
static inline double ColumnShift(Column column) {
  return column.index < 0 ? -1 : column.shift;
}

typedef struct {
  Operator *op;
  Channel *channel;
  int count;
  PetscInt *indices;
  double *kept, *shifts, *offsets; /* an entry is kept (a - shift) + offset */
  PetscInt height, panels;         /* the same on all ranks */
  Span rows;                       /* local */
  double *values;                  /* rows of `count` */
} ColumnPanel;

/* As a kind's `gather`, for any operator that has entries or can form them. */
PetscErrorCode OperatorGather(Operator *op, Channel *channel, Span rows, int count,
                              const PetscInt *columns, double *out);

PetscErrorCode PanelOpen(Operator *op, Channel *channel, const Column *columns, int count,
                         PetscInt height, Pool *pool, ColumnPanel *panel);

PetscErrorCode PanelOpenSpan(Operator *op, Channel *channel, Span span, PetscInt height, Pool *pool,
                             ColumnPanel *panel);

/* The index-th panel, with each row times the root of its weight unless `weights` is NULL. */
PetscErrorCode PanelFill(ColumnPanel *panel, PetscInt index, const double *weights);

/* product = columns x; and out = columns^T u, summed over the ranks. */
PetscErrorCode ColumnsMultiply(Operator *op, Channel *channel, const Column *columns, int count,
                               const double *x, double *product);
PetscErrorCode ColumnsMultiplyTransposed(Operator *op, Channel *channel, const Column *columns,
                                         int count, const double *u, double *out);

/* For any operator with entries, on each local row. A dense row has just these columns, and a
 * sparse one all of its own. The span should be no longer than OperatorSpanLength. */
typedef void RowVisit(void *context, PetscInt local, Row row);
PetscErrorCode OperatorVisitRows(Operator *op, Channel *channel, Span columns, RowVisit *visit,
                                 void *context);

/* Not collective. Bounds the memory for a value a column; each span reads whole rows anew. */
static inline PetscInt OperatorSpanLength(const Operator *op) {
  return op->kind->getRow ? 1 << 21 : 1 << 13;
}
