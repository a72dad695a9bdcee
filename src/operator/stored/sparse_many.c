/* Several sweeps of a sparse matrix at once. A column's values of x fill one cache line, and its
 * sums the next, so that an entry costs about what it does in a single sweep. */
#include "base/simd.h"
#include "operator/stored/sparse.h"

enum { LANES = 8, BLOCK_ROWS = 32, CHUNK = 128 };

typedef double Lanes[LANES];

typedef struct {
  Lanes x, sums;
} Slot;

VECTORISED static void MultiplyRows(const Sparse *sparse, Span rows, const Slot *slots, Lanes *z) {
  for (PetscInt i = 0; i < rows.count; i++) {
    const size_t *starts = sparse->starts + rows.first + i;
    Lanes sum = {0};
    for (size_t at = starts[0]; at < starts[1]; at++) {
      const double a = SparseValue(sparse, at);
      const double *x = slots[sparse->columns[at]].x;
      __builtin_prefetch(slots[sparse->columns[at + SPARSE_LOOKAHEAD]].x);
#pragma omp simd
      for (int k = 0; k < LANES; k++) sum[k] += a * x[k];
    }
    memcpy(z[i], sum, sizeof sum);
  }
}

VECTORISED static void AddRows(const Sparse *sparse, Span rows, bool squared, Lanes *z,
                               Slot *slots) {
  for (PetscInt i = 0; i < rows.count; i++) {
    const size_t *starts = sparse->starts + rows.first + i;
    Lanes u;
    memcpy(u, z[i], sizeof u);
    for (size_t at = starts[0]; at < starts[1]; at++) {
      const double value = SparseValue(sparse, at);
      const double a = squared ? value * value : value;
      double *sums = slots[sparse->columns[at]].sums;
#pragma omp simd
      for (int k = 0; k < LANES; k++) sums[k] += a * u[k];
    }
  }
}

static void SweepBlock(const Sparse *sparse, Span rows, int count, const Sweep *sweeps,
                       Slot *slots) {
  _Alignas(64) Lanes z[BLOCK_ROWS] = {{0}};
  bool multiplies = false;
  bool adds = false;
  for (int k = 0; k < count; k++) {
    multiplies |= sweeps[k].x != NULL;
    adds |= sweeps[k].outputs > 0;
  }
  if (multiplies) MultiplyRows(sparse, rows, slots, z);
  for (int k = 0; k < count; k++) {
    double u[BLOCK_ROWS] = {0};
    for (PetscInt i = 0; sweeps[k].x && i < rows.count; i++)
      sweeps[k].product[rows.first + i] = z[i][k];
    if (sweeps[k].outputs)
      sweeps[k].map(sweeps[k].context, rows.first, rows.count, (double *[]){u});
    for (PetscInt i = 0; i < rows.count; i++) z[i][k] = u[i];
  }
  if (adds) AddRows(sparse, rows, sweeps->squared, z, slots);
}

static PetscErrorCode FillSlots(Sparse *sparse, Channel *channel, int count, const Sweep *sweeps,
                                Slot *slots) {
  const PetscInt own = sparse->base.columns;
  Exchange *exchange = &sparse->exchange;
  for (PetscInt first = 0; first < own; first += CHUNK) {
    const PetscInt end = PetscMin(first + CHUNK, own);
    memset(slots + first, 0, (size_t)(end - first) * sizeof *slots);
    for (int k = 0; k < count; k++) {
      for (PetscInt j = first; sweeps[k].x && j < end; j++) slots[j].x[k] = sweeps[k].x[j];
    }
  }
  memset(slots + own, 0, (size_t)exchange->count * sizeof *slots);
  for (int k = 0; k < count; k++) {
    if (!sweeps[k].x) continue;
    PetscCall(ExchangeFetch(exchange, channel, sweeps[k].x));
    for (PetscInt j = 0; j < exchange->count; j++) slots[own + j].x[k] = exchange->copies[j];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadSlots(Sparse *sparse, Channel *channel, int count, const Sweep *sweeps,
                                const Slot *slots) {
  const PetscInt own = sparse->base.columns;
  Exchange *exchange = &sparse->exchange;
  for (PetscInt first = 0; first < own; first += CHUNK) {
    const PetscInt end = PetscMin(first + CHUNK, own);
    for (int k = 0; k < count; k++) {
      for (PetscInt j = first; sweeps[k].outputs && j < end; j++)
        sweeps[k].out[0][j] = slots[j].sums[k];
    }
  }
  for (int k = 0; k < count; k++) {
    if (!sweeps[k].outputs) continue;
    for (PetscInt j = 0; j < exchange->count; j++) exchange->copies[j] = slots[own + j].sums[k];
    PetscCall(ExchangeAddBack(exchange, channel, sweeps[k].out[0]));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SparseSweepMany(Operator *op, Channel *channel, int count, const Sweep *sweeps) {
  Sparse *sparse = (Sparse *)op;
  if (sparse->grid.shape.columns > 1) {
    for (int k = 0; k < count; k++) PetscCall(SparseSweep(op, channel, sweeps + k));
    return PETSC_SUCCESS;
  }
  if (!sparse->manySlots)
    PetscCall(OperatorNew(op, (size_t)SparseLocalColumns(sparse) * 2 * LANES, &sparse->manySlots));
  Slot *slots = (Slot *)sparse->manySlots;
  for (; count > 0; count -= LANES, sweeps += LANES) {
    const int lanes = PetscMin(count, LANES);
    PetscCall(FillSlots(sparse, channel, lanes, sweeps, slots));
    for (PetscInt first = 0; first < op->rows; first += BLOCK_ROWS)
      SweepBlock(sparse, (Span){first, PetscMin(BLOCK_ROWS, op->rows - first)}, lanes, sweeps,
                 slots);
    PetscCall(ReadSlots(sparse, channel, lanes, sweeps, slots));
  }
  return PETSC_SUCCESS;
}
