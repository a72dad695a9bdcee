#include "io/sink.h"

enum { BLOCK = 32 };

static void AddDense(Sink *sink, int64_t at, double value) {
  if (at < sink->first || at >= sink->end) return;
  if (sink->single) {
    ((float *)sink->values)[at - sink->first] += (float)value;
  } else {
    ((double *)sink->values)[at - sink->first] += value;
  }
}

void SinkEntry(Sink *sink, int64_t row, int64_t column, double value) {
  if (!SinkWants(sink, row)) return;
  const int64_t local = row - sink->firstRow;
  if (sink->kind == SINK_DENSE) {
    AddDense(sink, row * sink->columns + column, value);
  } else if (sink->kind == SINK_COUNT) {
    sink->lengths[local]++;
  } else if (sink->lengths[local] > 0) {
    const size_t at = sink->sparse->starts[local + 1] - (size_t)sink->lengths[local]--;
    SparsePut(sink->sparse, at, (PetscInt)column, value);
  } else {
    sink->overfull = true;
  }
}

void SinkRun(Sink *sink, int64_t first, int64_t count, const double *values) {
  const int64_t from = PetscMax(first, sink->first);
  const int64_t length = PetscMin(first + count, sink->end) - from;
  if (length <= 0) return;
  const double *source = values + (from - first);
  if (!sink->single) {
    memcpy((double *)sink->values + (from - sink->first), source, (size_t)length * sizeof(double));
    return;
  }
  float *narrow = (float *)sink->values + (from - sink->first);
  for (int64_t k = 0; k < length; k++) narrow[k] = (float)source[k];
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
        AddDense(sink, (tile.row + i) * sink->columns + places[k],
                 values[(left + k) * tile.rows + i]);
      }
    }
  }
}
