#include "io/sink.h"

enum { BLOCK = 32 };

Sink SinkOf(const int64_t extents[3], PetscLayout layout, bool vector) {
  const int64_t columns = extents[1] * extents[2];
  const int64_t unit = vector ? 1 : columns;
  const int64_t first = layout->rstart * unit;
  const int64_t end = layout->rend * unit;
  return (Sink){SINK_DENSE,      extents[0],
                columns,         extents[2],
                first / columns, (end + columns - 1) / columns,
                first,           end,
                .readers = 1,    .layout = layout,
                .vector = vector};
}

void SinkTakeAll(Sink *sink) {
  sink->firstRow = sink->first = 0;
  sink->endRow = sink->rows;
  sink->end = sink->rows * sink->columns;
  sink->routed = sink->router;
}

/* `at` is in the dense values. */
static Place Locate(const Sink *sink, int64_t row, int64_t column) {
  if (sink->grid) {
    const int64_t width = 1 + sink->pairs;
    const Place place = GridLocate(sink->grid, row, column * width);
    return (Place){place.rank, place.at / (size_t)width, place.room / width};
  }
  const int64_t unit = sink->vector ? 1 : sink->columns;
  const int64_t at = row * sink->columns + column;
  const int rank = sink->routed ? LayoutOwner(sink->layout, sink->vector ? at : row) : sink->reader;
  return (Place){rank, (size_t)(at - sink->layout->rstart * unit),
                 sink->layout->range[rank + 1] * unit - at};
}

static void KeepEntry(Sink *sink, int64_t row, int64_t column, double value) {
  const int64_t local = row - sink->layout->rstart;
  if (sink->kind == SINK_DENSE) {
    const size_t at = Locate(sink, row, column).at * (1 + sink->pairs) + (size_t)sink->part;
    if (sink->single) ((float *)sink->values)[at] += (float)value;
    if (!sink->single) ((double *)sink->values)[at] += value;
  } else if (sink->kind == SINK_COUNT) {
    sink->lengths[local] += 1 + sink->pairs;
  } else if (sink->lengths[local] > 0) {
    const size_t at = sink->sparse->starts[local + 1] - (size_t)sink->lengths[local]--;
    SparsePut(sink->sparse, at, (PetscInt)(column * (1 + sink->pairs) + sink->part), value);
  } else {
    sink->overfull = true;
  }
}

static void KeepRun(Sink *sink, size_t at, int64_t count, const double *values) {
  const size_t step = 1 + sink->pairs;
  at = step * at + (size_t)sink->part;
  for (size_t k = 0; !sink->single && k < (size_t)count; k++)
    ((double *)sink->values + at)[step * k] = values[k];
  for (size_t k = 0; sink->single && k < (size_t)count; k++)
    ((float *)sink->values + at)[step * k] = (float)values[k];
}

/* An entry is its row, column and value, or its row alone in a count. A run is its length negated,
 * its row and column, and its values. */
static void Receive(void *context, const Word *words, size_t count) {
  Sink *sink = context;
  for (const Word *w = words; w < words + count;) {
    if (sink->kind == SINK_COUNT) {
      KeepEntry(sink, w++->index, 0, 0);
    } else if (w->index >= 0) {
      KeepEntry(sink, w[0].index, w[1].index, w[2].value);
      w += 3;
    } else {
      KeepRun(sink, Locate(sink, w[1].index, w[2].index).at, -w->index, &w[3].value);
      w += 3 - w->index;
    }
  }
}

void SinkEntry(Sink *sink, int64_t row, int64_t column, double value) {
  const int64_t at = row * sink->columns + column;
  const bool counts = sink->kind == SINK_COUNT;
  if (at < sink->first || at >= sink->end) return;
  Word *record = sink->routed
                     ? RouterReserve(sink->router, Locate(sink, row, column).rank, counts ? 1 : 3)
                     : NULL;
  if (!record) {
    KeepEntry(sink, row, column, value);
    return;
  }
  record[0].index = row;
  if (counts) return;
  record[1].index = column;
  record[2].value = value;
}

void SinkRun(Sink *sink, int64_t first, int64_t count, const double *values) {
  const int64_t end = PetscMin(first + count, sink->end);
  for (int64_t at = PetscMax(first, sink->first); at < end;) {
    const int64_t row = at / sink->columns;
    const int64_t column = at % sink->columns;
    const Place place = Locate(sink, row, column);
    const int64_t length = PetscMin(PetscMin(place.room, end - at), LONGEST_RECORD - 3);
    Word *record =
        sink->routed ? RouterReserve(sink->router, place.rank, 3 + (size_t)length) : NULL;
    if (record) {
      memcpy(record, (Word[]){{-length}, {row}, {column}}, 3 * sizeof *record);
      memcpy(record + 3, values + (at - first), (size_t)length * sizeof *record);
    } else {
      KeepRun(sink, place.at, length, values + (at - first));
    }
    at += length;
  }
}

void SinkTile(Sink *sink, Tile tile, bool columnMajor, const double *values) {
  for (int64_t i = 0; !columnMajor && i < tile.rows; i++) {
    SinkRun(sink, (tile.row + i) * sink->columns + tile.column, tile.columns,
            values + i * tile.columns);
  }
  const int64_t middle = sink->columns / sink->lastExtent;
  for (int64_t left = 0; columnMajor && left < tile.columns; left += BLOCK) {
    const int64_t width = PetscMin(BLOCK, tile.columns - left);
    int64_t places[BLOCK];
    for (int64_t k = 0; k < width; k++) {
      const int64_t stored = tile.column + left + k;
      places[k] = stored % middle * sink->lastExtent + stored / middle;
    }
    for (int64_t i = 0; i < tile.rows; i++) {
      for (int64_t k = 0; k < width; k++) {
        SinkEntry(sink, tile.row + i, places[k], values[(left + k) * tile.rows + i]);
      }
    }
  }
}

PetscErrorCode SinkFill(Sink *sink, bool alone, SinkFiller *fill, const void *context) {
  MPI_Comm comm = sink->layout->comm;
  ROUTER(router);
  Fault fault = {0};
  if (sink->layout->size > 1) {
    PetscCall(RouterOpen(comm, Receive, sink, &router));
    sink->router = &router;
    sink->reader = router.rank;
    sink->readers = alone ? 1 : router.size;
    sink->routed = sink->grid;
  }
  if (alone) SinkTakeAll(sink);
  if (sink->reader < sink->readers) Attempt(&fault, fill(context, sink));
  const PetscErrorCode code = sink->router ? RouterFinish(&router) : PETSC_SUCCESS;
  sink->router = NULL;
  PetscCall(code);
  return FaultShare(comm, &fault);
}
