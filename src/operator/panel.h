/* A few columns of a dense operator, copied a panel of rows at a time. All calls are collective. */
#pragma once

#include "operator/operator.h"

enum { COLUMN_OF_ONES = -1 };

/* The column scale (a - shift), where a is A's of that global index. Only doubles, for messages. */
typedef struct {
  double index, shift, scale;
} Column;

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

PetscErrorCode PanelOpen(Operator *op, Channel *channel, const Column *columns, int count,
                         PetscInt height, Pool *pool, ColumnPanel *panel);

/* The index-th panel, with each row times the root of its weight unless `weights` is NULL. */
PetscErrorCode PanelFill(ColumnPanel *panel, PetscInt index, const double *weights);

/* product = columns x; and out = columns^T u, summed over the ranks. */
PetscErrorCode ColumnsMultiply(Operator *op, Channel *channel, const Column *columns, int count,
                               const double *x, double *product);
PetscErrorCode ColumnsMultiplyTransposed(Operator *op, Channel *channel, const Column *columns,
                                         int count, const double *u, double *out);
