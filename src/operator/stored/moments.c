#include "operator/stored/moments.h"

#include "base/simd.h"
#include "operator/stored/panel.h"
#include "operator/stored/sparse.h"
#include "operator/vector.h"

typedef struct {
  PetscInt first, count;
  double *centre, *squares, *sums; /* about the centre */
  const double *weights;
} Panel;

typedef struct {
  double weight; /* of all rows */
  bool centred;
} Totals;

/* The centre is a rounded mean, and its error is no deviation. */
static double Deviation(Totals all, double squares, double sum) {
  const double error = all.centred ? sum / all.weight : 0;
  return all.weight > 0 ? sqrt(Larger(0, squares / all.weight - error * error)) : 0;
}

VECTORISED static void AddDenseRow(Panel p, const double *values, double weight) {
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    p.squares[j] += weight * (values[j] - p.centre[j]) * (values[j] - p.centre[j]);
    p.sums[j] += weight * (values[j] - p.centre[j]);
  }
}

static void AddRow(void *context, PetscInt i, Row row) {
  const Panel *p = context;
  if (p->weights[i] != 0) AddDenseRow(*p, row.values, p->weights[i]);
}

static PetscErrorCode OfDense(Operator *op, Channel *channel, const double *weights,
                              const double *centre, Totals all, double *deviation) {
  PetscLayout layout = op->columnLayout;
  for (Panel p = {.weights = weights}; p.first < layout->N; p.first += p.count) {
    SCRATCH(pool);
    double **arrays[] = {&p.centre, &p.squares, &p.sums};
    p.count = PetscMin(OperatorSpanLength(op), layout->N - p.first);
    const PetscInt from = PetscMax(p.first, layout->rstart);
    const PetscInt to = PetscMin(p.first + p.count, layout->rend);
    for (int k = 0; k < COUNT(arrays); k++)
      PetscCall(PoolNewAll(channel->comm, &pool, p.count, arrays[k]));
    for (PetscInt j = from; j < to; j++) p.centre[j - p.first] = centre[j - layout->rstart];
    PetscCall(ChannelSum(channel, p.centre, p.count));
    PetscCall(OperatorVisitRows(op, channel, (Span){p.first, p.count}, AddRow, &p));
    PetscCall(ChannelSum(channel, p.squares, p.count));
    if (all.centred) PetscCall(ChannelSum(channel, p.sums, p.count));
    for (PetscInt j = from; j < to; j++)
      deviation[j - layout->rstart] = Deviation(all, p.squares[j - p.first], p.sums[j - p.first]);
  }
  return PETSC_SUCCESS;
}

/* A column's sums over its stored entries, and the weight and the number of their rows. */
enum { SQUARES, SUM, WEIGHT, ROWS, MOMENTS };

typedef struct {
  double centre, of[MOMENTS];
} Moments;

/* Returns the number of rows that have a weight. */
static double AddSparseRows(const Sparse *sparse, const double *weights, Moments *columns) {
  double rows = 0;
  for (PetscInt i = 0; i < sparse->base.rows; i++) {
    rows += weights[i] != 0;
    for (size_t at = sparse->starts[i]; weights[i] != 0 && at < sparse->starts[i + 1]; at++) {
      Moments *m = &columns[sparse->columns[at]];
      const double offset = SparseValue(sparse, at) - m->centre;
      m->of[SQUARES] += weights[i] * offset * offset;
      m->of[SUM] += weights[i] * offset;
      m->of[WEIGHT] += weights[i];
      m->of[ROWS]++;
    }
  }
  return rows;
}

/* `deviation` carries each moment to the column's owner before it gets its own values. */
static PetscErrorCode OfSparse(Sparse *sparse, Channel *channel, const double *weights,
                               const double *centre, Totals all, double *deviation) {
  Exchange *exchange = &sparse->exchange;
  const PetscInt n = sparse->base.columns;
  SCRATCH(pool);
  Moments *own = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, n + exchange->count, &own));
  Moments *ghosts = own + n;
  PetscCall(ExchangeFetch(exchange, channel, centre));
  for (PetscInt j = 0; j < n; j++) own[j].centre = centre[j];
  for (PetscInt j = 0; j < exchange->count; j++) ghosts[j].centre = exchange->copies[j];
  double rows = AddSparseRows(sparse, weights, own);
  PetscCall(ChannelSum(channel, &rows, 1));
  for (int k = 0; channel->size > 1 && k < MOMENTS; k++) {
    FillReals(deviation, 0, n);
    for (PetscInt j = 0; j < exchange->count; j++) exchange->copies[j] = ghosts[j].of[k];
    PetscCall(ExchangeAddBack(exchange, channel, deviation));
    for (PetscInt j = 0; j < n; j++) own[j].of[k] += deviation[j];
  }
  /* The zeros that are not stored. Counting the rows keeps rounding out of a full column. */
  for (PetscInt j = 0; j < n; j++) {
    const double *of = own[j].of;
    const double zeros = of[ROWS] < rows ? fmax(all.weight - of[WEIGHT], 0) : 0;
    deviation[j] =
        Deviation(all, of[SQUARES] + zeros * centre[j] * centre[j], of[SUM] - zeros * centre[j]);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnDeviations(Operator *op, Channel *channel, const double *weights,
                                const double *centre, bool centred, double *deviation) {
  NEW_OPERATOR(copy);
  Totals all = {Sum(op->rows, weights), centred};
  PetscCall(ChannelSum(channel, &all.weight, 1));
  channel->passes++;
  if (!op->sparse) return OfDense(op, channel, weights, centre, all, deviation);
  if (!SparseOf(op)) PetscCall(SparseCopy(op, &copy));
  return OfSparse(SparseOf(copy ? copy : op), channel, weights, centre, all, deviation);
}
