/* Where a reader puts what it reads. A sink keeps this rank's part and ignores the rest, so a
 * reader may skip what is outside it, but need not. An array is a matrix whose rows are its first
 * extent. Indices are from 0 and within the array. */
#pragma once

#include "operator/sparse.h"

typedef struct {
  enum { SINK_DENSE, SINK_COUNT, SINK_FILL } kind;
  int64_t columns, lastExtent; /* the second is 1 below three dimensions */
  int64_t firstRow, endRow;
  int64_t first, end; /* dense: the same part in row-major entries */
  void *values;       /* dense: zeros to begin with */
  bool single;
  int64_t *lengths; /* count: rises to each row's entries; fill: falls from that to 0 */
  Sparse *sparse;
  bool overfull; /* the second reading had more entries than the first */
} Sink;

static inline bool SinkWants(const Sink *sink, int64_t row) {
  return row >= sink->firstRow && row < sink->endRow;
}

/* Repeated entries add up. */
void SinkEntry(Sink *sink, int64_t row, int64_t column, double value);

/* These two are for dense arrays, whose sinks are dense. */

/* Consecutive entries in row-major order. */
void SinkRun(Sink *sink, int64_t first, int64_t count, const double *values);

typedef struct {
  int64_t row, rows, column, columns;
} Tile;

/* A tile of the array in row-major order, or of the array in column-major order. */
void SinkTile(Sink *sink, Tile tile, bool columnMajor, const double *values);
