/* A function's slots on rows, from those on one number. */
#pragma once

#include "function/function.h"

/* Fills the slots that are empty. */
void PlainFill(FunctionKind *function);

/* The least c for which (1 - c) u lies within the slopes that the function can have. */
double RowsDualExcess(const Rows *rows, const double *u);

/* Where a nonsmooth function's dual variable q stands, against its envelope's slopes u. */
typedef struct {
  double mismatch; /* the Fenchel gap at u */
  double ascent;   /* smoothing |u - q|^2 / 2, which the dual objective gains as q becomes u */
} EnvelopeSums;

/* `dual` is NULL, or becomes u over the weights. It may be the rows' own. */
EnvelopeSums RowsEnvelope(const Rows *rows, double *dual);
