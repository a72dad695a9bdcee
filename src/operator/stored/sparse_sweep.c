/* The sparse sweep. Each column has a slot with its x and its outputs side by side, so that the
 * cache line fetched for a row's product is still there when the row is added to the outputs. */
#include "base/simd.h"
#include "operator/stored/sparse.h"

enum { BLOCK_ROWS = 64, BLOCK_ENTRIES = 384, STREAM_AHEAD = 256 };

/* Constants at each use, so that the compiler drops the other branches. */
typedef struct {
  bool single, squared;
  int outputs;
  bool wide; /* the slots do not fit in the cache */
} Variant;

/* A copy of the matrix's pointers, which the compiler then keeps in registers. */
typedef struct {
  const PetscInt *columns;
  const void *values;
  double *slots;
} Entries;

INLINE size_t SlotLength(int outputs) {
  return outputs == MOST_OUTPUTS ? 1 + MOST_OUTPUTS : 2;
}

INLINE double ValueAt(Entries e, size_t at, Variant variant) {
  return variant.single ? ((const float *)e.values)[at] : ((const double *)e.values)[at];
}

INLINE double *SlotAt(Entries e, size_t at, Variant variant) {
  return e.slots + SlotLength(variant.outputs) * (size_t)e.columns[at];
}

/* Scattered columns miss the cache, so each entry asks for the slot of one further on. */
INLINE void LookAhead(Entries e, size_t at, Variant variant) {
  if (variant.wide) __builtin_prefetch(SlotAt(e, at + SPARSE_LOOKAHEAD, variant));
}

/* The processor's own prefetcher stops at the end of each page. The address may be past the array.
 */
INLINE void FetchAhead(Entries e, size_t at, Variant variant) {
  const size_t size = variant.single ? sizeof(float) : sizeof(double);
  __builtin_prefetch((const char *)e.values + (at + STREAM_AHEAD) * size);
  __builtin_prefetch((const char *)e.values + (at + STREAM_AHEAD) * size + 64);
  __builtin_prefetch(e.columns + at + STREAM_AHEAD);
}

INLINE double DotRow(Entries e, size_t at, size_t end, Variant variant) {
  double even = 0;
  double odd = 0;
  for (; at + 1 < end; at += 2) {
    LookAhead(e, at, variant);
    LookAhead(e, at + 1, variant);
    even += ValueAt(e, at, variant) * *SlotAt(e, at, variant);
    odd += ValueAt(e, at + 1, variant) * *SlotAt(e, at + 1, variant);
  }
  if (at < end) {
    LookAhead(e, at, variant);
    even += ValueAt(e, at, variant) * *SlotAt(e, at, variant);
  }
  return even + odd;
}

INLINE void AddRow(Entries e, size_t at, size_t end, const double c[MOST_OUTPUTS], bool cached,
                   Variant variant) {
#pragma GCC unroll 2
  for (; at < end; at++) {
    const double a = ValueAt(e, at, variant);
    double *slot = SlotAt(e, at, variant);
    if (!cached) LookAhead(e, at, variant);
    for (int k = 0; k < variant.outputs; k++) slot[1 + k] += c[k] * (variant.squared ? a * a : a);
  }
}

/* A block's rows are added into the outputs in turns with the next block's products, which keeps
 * the memory busy throughout. */
INLINE void SweepRows(const Sparse *sparse, const Sweep *sweep, double *slots, Variant variant) {
  const PetscInt rows = sparse->base.rows;
  const size_t *starts = sparse->starts;
  const Entries e = {sparse->columns, sparse->values, slots};
  const double fitting = BLOCK_ENTRIES * (double)rows / (sparse->base.entries + 1);
  const PetscInt block = (PetscInt)Clip(fitting, 8, BLOCK_ROWS) / 8 * 8;
  const bool multiplies = sweep->x;
  double *product = sweep->product;
  double c[MOST_OUTPUTS][BLOCK_ROWS] = {{0}};
  for (PetscInt first = 0, pending = 0;; first += pending) {
    const PetscInt count = PetscMin(block, rows - first);
    for (PetscInt r = 0; r < PetscMax(count, pending); r++) {
      const size_t *next = starts + first + r;
      if (multiplies && r < count) {
        FetchAhead(e, next[0], variant);
        product[first + r] = DotRow(e, next[0], next[1], variant);
      }
      if (!variant.outputs || r >= pending) continue;
      const double own[MOST_OUTPUTS] = {c[0][r], c[1][r], c[2][r]};
      if (multiplies) AddRow(e, next[-pending], next[1 - pending], own, true, variant);
      if (!multiplies) AddRow(e, next[-pending], next[1 - pending], own, false, variant);
    }
    if (!count) return;
    if (variant.outputs) sweep->map(sweep->context, first, count, (double *[]){c[0], c[1], c[2]});
    pending = count;
  }
}

INLINE void ChooseVariant(const Sparse *sparse, const Sweep *sweep, double *slots, bool single,
                          bool wide) {
  if (sweep->squared) {
    SweepRows(sparse, sweep, slots, (Variant){single, true, 1, wide});
  } else if (sweep->outputs == 0) {
    SweepRows(sparse, sweep, slots, (Variant){single, false, 0, wide});
  } else if (sweep->outputs == 1) {
    SweepRows(sparse, sweep, slots, (Variant){single, false, 1, wide});
  } else {
    SweepRows(sparse, sweep, slots, (Variant){single, false, MOST_OUTPUTS, wide});
  }
}

VECTORISED static void SweepLocally(const Sparse *sparse, const Sweep *sweep, double *slots) {
  const bool single = sparse->base.single;
  const bool wide = sparse->scattered;
  if (single && wide) ChooseVariant(sparse, sweep, slots, true, true);
  if (single && !wide) ChooseVariant(sparse, sweep, slots, true, false);
  if (!single && wide) ChooseVariant(sparse, sweep, slots, false, true);
  if (!single && !wide) ChooseVariant(sparse, sweep, slots, false, false);
}

static void FillSlots(double *slots, size_t stride, const double *x, PetscInt count) {
  for (size_t j = 0; j < (size_t)count; j++) {
    slots[stride * j] = x ? x[j] : 0;
    slots[stride * j + 1] = 0;
    if (stride > 2) slots[stride * j + 2] = slots[stride * j + 3] = 0;
  }
}

static void ReadSlots(const double *slots, size_t stride, double *out, PetscInt count) {
  for (size_t j = 0; j < (size_t)count; j++) out[j] = slots[stride * j];
}

PetscErrorCode SparseSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Sparse *sparse = (Sparse *)op;
  Exchange *exchange = &sparse->exchange;
  const size_t stride = SlotLength(sweep->outputs);
  double **slots = &sparse->slots[sweep->outputs == MOST_OUTPUTS];
  if (sweep->pairs) return SparseSweepPairs(sparse, channel, sweep);
  if (sparse->grid.shape.columns > 1) return SparseGridSweep(sparse, channel, sweep);
  if (!*slots) {
    PetscCall(OperatorNew(op, stride * (size_t)(op->columns + exchange->count), slots));
  }
  double *ghostSlots = *slots + stride * (size_t)op->columns;
  if (sweep->x) PetscCall(ExchangeFetch(exchange, channel, sweep->x));
  FillSlots(*slots, stride, sweep->x, op->columns);
  FillSlots(ghostSlots, stride, exchange->copies, exchange->count);
  SweepLocally(sparse, sweep, *slots);
  for (int k = 0; k < sweep->outputs; k++) {
    ReadSlots(*slots + 1 + k, stride, sweep->out[k], op->columns);
    ReadSlots(ghostSlots + 1 + k, stride, exchange->copies, exchange->count);
    PetscCall(ExchangeAddBack(exchange, channel, sweep->out[k]));
  }
  return PETSC_SUCCESS;
}
