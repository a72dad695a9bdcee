#include "operator/stored/moments.h"

#include "base/simd.h"
#include "operator/stored/panel.h"
#include "operator/vector.h"

typedef struct {
  PetscInt first, count;
  double *centre, *squares, *sums; /* about the centre */
  double *weight, *rows;           /* of the rows that store an entry in the column */
  const double *weights;
  double sparseWeight, sparseRows; /* of all rows that are not dense */
} Panel;

VECTORISED static void AddDenseRow(Panel p, const double *values, double weight) {
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    p.squares[j] += weight * (values[j] - p.centre[j]) * (values[j] - p.centre[j]);
    p.sums[j] += weight * (values[j] - p.centre[j]);
  }
}

static void AddSparseRow(Panel p, Row row, double weight) {
  for (PetscInt k = 0; k < row.count; k++) {
    const PetscInt j = row.columns[k] - p.first;
    if (j < 0 || j >= p.count) continue;
    p.squares[j] += weight * (row.values[k] - p.centre[j]) * (row.values[k] - p.centre[j]);
    p.sums[j] += weight * (row.values[k] - p.centre[j]);
    p.weight[j] += weight;
    p.rows[j]++;
  }
}

static void AddRow(void *context, PetscInt i, Row row) {
  Panel *p = context;
  if (p->weights[i] == 0) return;
  if (!row.columns) {
    AddDenseRow(*p, row.values, p->weights[i]);
    return;
  }
  AddSparseRow(*p, row, p->weights[i]);
  p->sparseWeight += p->weights[i];
  p->sparseRows++;
}

static PetscErrorCode AddRows(Operator *op, Channel *channel, Panel p) {
  PetscCall(OperatorVisitRows(op, channel, (Span){p.first, p.count}, AddRow, &p));
  /* The zeros that are not stored. Counting them keeps rounding out of a full column. */
  for (PetscInt j = 0; j < p.count; j++) {
    const double weight = p.rows[j] < p.sparseRows ? fmax(p.sparseWeight - p.weight[j], 0) : 0;
    p.squares[j] += weight * p.centre[j] * p.centre[j];
    p.sums[j] -= weight * p.centre[j];
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnDeviations(Operator *op, Channel *channel, const double *weights,
                                const double *centre, bool centred, double *deviation) {
  PetscLayout layout = op->columnLayout;
  double total = Sum(op->rows, weights);
  PetscCall(ChannelSum(channel, &total, 1));
  for (Panel p = {.weights = weights}; p.first < layout->N; p.first += p.count) {
    SCRATCH(pool);
    double **arrays[] = {&p.centre, &p.squares, &p.sums, &p.weight, &p.rows};
    p.count = PetscMin(OperatorSpanLength(op), layout->N - p.first);
    const PetscInt from = PetscMax(p.first, layout->rstart);
    const PetscInt to = PetscMin(p.first + p.count, layout->rend);
    for (int k = 0; k < COUNT(arrays); k++)
      PetscCall(PoolNewAll(channel->comm, &pool, p.count, arrays[k]));
    for (PetscInt j = from; j < to; j++) p.centre[j - p.first] = centre[j - layout->rstart];
    PetscCall(ChannelSum(channel, p.centre, p.count));
    PetscCall(AddRows(op, channel, p));
    PetscCall(ChannelSum(channel, p.squares, p.count));
    if (centred) PetscCall(ChannelSum(channel, p.sums, p.count));
    for (PetscInt j = from; j < to; j++) {
      /* The centre is a rounded mean, and its error is no deviation. */
      const double error = centred ? p.sums[j - p.first] / total : 0;
      const double variance = p.squares[j - p.first] / total - error * error;
      deviation[j - layout->rstart] = total > 0 ? sqrt(Larger(0, variance)) : 0;
    }
  }
  channel->passes++;
  return PETSC_SUCCESS;
}
