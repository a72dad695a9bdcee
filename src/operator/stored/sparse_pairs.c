/* The sparse sweep for complex entries. Their two parts are columns of their own, which act on x
 * and on i x. So a column's slot holds that number beside its output, and an entry is real. */
#include "base/simd.h"
#include "operator/stored/sparse.h"

enum { BLOCK_ROWS = 16 };

typedef double Pair __attribute__((vector_size(2 * sizeof(double)), aligned(8)));

typedef struct {
  Pair x, out;
} Slot;

INLINE void SweepRows(const Sparse *sparse, const Sweep *sweep, bool single, Slot *slots) {
  const PetscInt *columns = sparse->columns;
  const float *narrow = sparse->values;
  const double *wide = sparse->values;
  const bool squared = sweep->squared;
  Pair c[BLOCK_ROWS];
  for (PetscInt first = 0; first < sparse->base.rows; first += BLOCK_ROWS) {
    const PetscInt count = PetscMin(BLOCK_ROWS, sparse->base.rows - first);
    const size_t *starts = sparse->starts + first;
    for (PetscInt r = 0; sweep->x && r < count; r++) {
      Pair sum = {0};
      for (size_t at = starts[r]; at < starts[r + 1]; at++)
        sum += (single ? narrow[at] : wide[at]) * slots[columns[at]].x;
      ((Pair *)sweep->product)[first + r] = sum;
    }
    if (sweep->outputs) sweep->map(sweep->context, 2 * first, 2 * count, (double *[]){(double *)c});
    for (PetscInt r = 0; sweep->outputs && r < count; r++) {
      for (size_t at = starts[r], end = starts[r + 1]; at < end; at++) {
        const double a = single ? narrow[at] : wide[at];
        slots[columns[at]].out += (squared ? a * a : a) * c[r];
      }
    }
  }
}

VECTORISED static void SweepLocally(const Sparse *sparse, const Sweep *sweep, Slot *slots) {
  if (sparse->base.single) SweepRows(sparse, sweep, true, slots);
  if (!sparse->base.single) SweepRows(sparse, sweep, false, slots);
}

/* The exchange carries one part of the slots at a time. */
PetscErrorCode SparseSweepPairs(Sparse *sparse, Channel *channel, const Sweep *sweep) {
  Operator *op = &sparse->base;
  Exchange *exchange = &sparse->exchange;
  const size_t slotCount = (size_t)op->columns + (size_t)exchange->count;
  if (!sparse->pairSlots)
    PetscCall(OperatorNew(op, 4 * slotCount + (size_t)op->columns, &sparse->pairSlots));
  Slot *slots = (Slot *)sparse->pairSlots;
  double *own = sparse->pairSlots + 4 * slotCount;
  memset(slots, 0, slotCount * sizeof *slots);
  for (int part = 0; sweep->x && part < 2; part++) {
    for (PetscInt j = 0; j < op->columns; j++)
      slots[j].x[part] = own[j] = part    ? sweep->x[j % 2 ? j - 1 : j + 1]
                                  : j % 2 ? -sweep->x[j]
                                          : sweep->x[j];
    PetscCall(ExchangeFetch(exchange, channel, own));
    for (PetscInt j = 0; j < exchange->count; j++)
      slots[op->columns + j].x[part] = exchange->copies[j];
  }
  SweepLocally(sparse, sweep, slots);
  for (int part = 0; sweep->outputs && part < 2; part++) {
    for (PetscInt j = 0; j < op->columns; j++) own[j] = slots[j].out[part];
    for (PetscInt j = 0; j < exchange->count; j++)
      exchange->copies[j] = slots[op->columns + j].out[part];
    PetscCall(ExchangeAddBack(exchange, channel, own));
    for (PetscInt j = 0; !part && j < op->columns; j++)
      sweep->out[0][j] = j % 2 && !sweep->squared ? -own[j] : own[j];
    for (PetscInt j = 0; part && j < op->columns; j++)
      sweep->out[0][j % 2 ? j - 1 : j + 1] += own[j];
  }
  return PETSC_SUCCESS;
}
