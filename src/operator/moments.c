#include "operator/moments.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Columns are taken this many at a time, which bounds a rank's memory. */
enum { PANEL = 1 << 21 };

typedef struct {
  PetscInt first, count;
  double *centre, *squares;
  double *weight, *rows; /* of the rows that store an entry in the column */
} Panel;

VECTORISED static void AddDenseRow(Panel p, const double *values, double weight) {
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++)
    p.squares[j] += weight * (values[j] - p.centre[j]) * (values[j] - p.centre[j]);
}

static void AddSparseRow(Panel p, Row row, double weight) {
  for (PetscInt k = 0; k < row.count; k++) {
    const PetscInt j = row.columns[k] - p.first;
    if (j < 0 || j >= p.count) continue;
    p.squares[j] += weight * (row.values[k] - p.centre[j]) * (row.values[k] - p.centre[j]);
    p.weight[j] += weight;
    p.rows[j]++;
  }
}

static PetscErrorCode AddRows(Operator *op, const double *weights, Panel p) {
  double weight = 0; /* of the rows that are not dense */
  double rows = 0;
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    if (weights[i] == 0) continue;
    PetscCall(op->kind->getRow(op, i, &row));
    if (row.count == op->columnLayout->N) {
      AddDenseRow(p, row.values + p.first, weights[i]);
      continue;
    }
    AddSparseRow(p, row, weights[i]);
    weight += weights[i];
    rows++;
  }
  /* The zeros that are not stored. Counting them keeps rounding out of a full column. */
  for (PetscInt j = 0; j < p.count; j++) {
    if (p.rows[j] < rows) p.squares[j] += fmax(weight - p.weight[j], 0) * p.centre[j] * p.centre[j];
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnDeviations(Operator *op, Channel *channel, const double *weights,
                                const double *centre, double *deviation) {
  PetscLayout layout = op->columnLayout;
  double total = Sum(op->rows, weights);
  PetscCall(ChannelSum(channel, &total, 1));
  for (Panel p = {0}; p.first < layout->N; p.first += p.count) {
    SCRATCH(pool);
    double **arrays[] = {&p.centre, &p.squares, &p.weight, &p.rows};
    p.count = PetscMin(PANEL, layout->N - p.first);
    const PetscInt from = PetscMax(p.first, layout->rstart);
    const PetscInt to = PetscMin(p.first + p.count, layout->rend);
    for (int k = 0; k < COUNT(arrays); k++)
      PetscCall(PoolNewAll(channel->comm, &pool, p.count, arrays[k]));
    for (PetscInt j = from; j < to; j++) p.centre[j - p.first] = centre[j - layout->rstart];
    PetscCall(ChannelSum(channel, p.centre, p.count));
    Together(channel->comm, AddRows(op, weights, p));
    PetscCall(ChannelSum(channel, p.squares, p.count));
    for (PetscInt j = from; j < to; j++)
      deviation[j - layout->rstart] = total > 0 ? sqrt(p.squares[j - p.first] / total) : 0;
    channel->passes++;
  }
  return PETSC_SUCCESS;
}
