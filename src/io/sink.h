/* Where a reader puts what it reads. A sink takes the rows that this rank is to read and ignores
 * the rest, so a reader may skip what is outside them, but need not. A reader whose file is not in
 * the order of the rows reads a share of the file instead. Either way each entry goes to the rank
 * that keeps it. An array is a matrix whose rows are its first extent. Indices are from 0 and
 * within the array. */
#pragma once

#include "io/router.h"
#include "operator/stored/grid.h"
#include "operator/stored/sparse.h"

typedef struct {
  enum { SINK_DENSE, SINK_COUNT, SINK_FILL } kind;
  int64_t rows, columns, lastExtent; /* the last is 1 below three dimensions */

  /* What is read. */
  int64_t firstRow, endRow;
  int64_t first, end; /* dense: the same part in row-major entries */
  int reader, readers;

  /* What is kept. */
  PetscLayout layout; /* of the rows; but for a vector, of the entries */
  bool vector;
  const Grid *grid; /* NULL unless a rank keeps only some columns, which it counts in reals */
  void *values;     /* dense: zeros to begin with */
  bool single;
  /* A complex array is read once for each part, which lands beside the other. */
  bool pairs;
  int part;
  int64_t *lengths; /* count: rises to each row's entries; fill: falls from that to 0 */
  Sparse *sparse;
  bool overfull; /* the second reading had more entries than the first */

  Router *router; /* NULL on one rank */
  bool routed;    /* what is read may be another rank's */
} Sink;

/* To read what this rank owns in the layout. */
Sink SinkOf(const int64_t extents[3], PetscLayout layout, bool vector);

/* Collective. Runs the reading, and delivers all that it gives. With `alone`, rank 0 reads it all.
 */
typedef PetscErrorCode SinkFiller(const void *context, Sink *sink);
PetscErrorCode SinkFill(Sink *sink, bool alone, SinkFiller *fill, const void *context);

/* From now on the sink takes every row, and no other rank reads what this one does. */
void SinkTakeAll(Sink *sink);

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
