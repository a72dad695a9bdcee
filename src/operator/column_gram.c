#include "operator/column_gram.h"

#include <petscblaslapack.h>

/* Rows in a panel: enough for BLAS to reach its speed. */
enum { PANEL = 128 };

typedef struct {
  Operator *op;
  const double *weights;
  const Column *columns;
  int from, count;
  double *gram;
} Block;

static void AddPanel(const Block *b, const double *panel, PetscBLASInt rows) {
  const PetscBLASInt width = b->count;
  const PetscBLASInt old = b->from;
  const PetscBLASInt fresh = width - old;
  const double one = 1;
  if (old)
    BLASgemm_("N", "T", &old, &fresh, &rows, &one, panel, &width, panel + old, &width, &one,
              b->gram, &width);
  BLASsyrk_("U", "N", &fresh, &rows, &one, panel + old, &width, &one, b->gram + old, &width);
}

static PetscErrorCode AddDenseRows(const Block *b, Channel *channel) {
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(PanelOpen(b->op, channel, b->columns, b->count, PANEL, &pool, &panel));
  for (PetscInt p = 0; p < panel.panels; p++) {
    PetscCall(PanelFill(&panel, p, b->weights));
    if (panel.rows.count) AddPanel(b, panel.values, (PetscBLASInt)panel.rows.count);
  }
  return PETSC_SUCCESS;
}

/* The entries of a sparse row that are in the block. */
typedef struct {
  int count;
  int *places;
  double *values;
} Picked;

/* Without a branch, which would be taken at random. Each entry is written, and may be overwritten.
 */
static Picked Pick(Row row, const int *slots, Picked p) {
  p.count = 0;
  for (PetscInt k = 0; k < row.count; k++) {
    const int slot = slots[row.columns[k]];
    p.places[p.count] = slot - 1;
    p.values[p.count] = row.values[k];
    p.count += slot > 0;
  }
  return p;
}

/* Whole rows, since loops of one length cost less than the half that a triangle would save. */
static void AddPairs(const Block *b, Picked p, double weight, double *sums) {
  for (int i = 0; i < p.count; i++) {
    const double factor = weight * p.values[i];
    sums[p.places[i]] += factor;
    if (p.places[i] < b->from) continue;
    double *row = b->gram + (size_t)(p.places[i] - b->from) * (size_t)b->count;
#pragma GCC unroll 2
    for (int k = 0; k < p.count; k++) row[p.places[k]] += factor * p.values[k];
  }
}

/* sum w (a - s)(a' - s') = sum w a a' - s sum w a' - s' sum w a + s s' sum w. The column of ones is
 * a = 0 with s = -1. */
static void Complete(const Block *b, const double *sums, double total) {
  for (int i = b->from; i < b->count; i++) {
    double *row = b->gram + (size_t)(i - b->from) * (size_t)b->count;
    const double shift = b->columns[i].index < 0 ? -1 : b->columns[i].shift;
    for (int k = 0; k <= i; k++) {
      const double other = b->columns[k].index < 0 ? -1 : b->columns[k].shift;
      row[k] += shift * (other * total - sums[k]) - other * sums[i];
      row[k] *= b->columns[i].scale * b->columns[k].scale;
    }
  }
}

static PetscErrorCode AddSparseRows(const Block *b, const int *slots) {
  SCRATCH(pool);
  Picked p = {0};
  double *sums = NULL;
  double total = 0;
  PetscCall(PoolNew(&pool, b->count, &sums));
  PetscCall(PoolNew(&pool, b->count + 1, &p.places));
  PetscCall(PoolNew(&pool, b->count + 1, &p.values));
  for (PetscInt i = 0; i < b->op->rows; i++) {
    const double weight = b->weights[i];
    Row row;
    if (weight == 0) continue;
    PetscCall(b->op->kind->getRow(b->op, i, &row));
    AddPairs(b, Pick(row, slots, p), weight, sums);
    total += weight;
  }
  Complete(b, sums, total);
  return PETSC_SUCCESS;
}

static void Mark(const Block *b, bool present, int *slots) {
  for (int k = 0; k < b->count; k++) {
    if (b->columns[k].index >= 0) slots[(PetscInt)b->columns[k].index] = present ? k + 1 : 0;
  }
}

PetscErrorCode ColumnGram(Operator *op, Channel *channel, const double *weights,
                          const Column *columns, int from, int count, int *slots, double *gram) {
  const Block block = {op, weights, columns, from, count, gram};
  IN_PHASE(channel, PHASE_SWEEP);
  channel->passes++;
  FillReals(gram, 0, (PetscInt)(count - from) * count);
  if (!op->sparse) return AddDenseRows(&block, channel);
  Mark(&block, true, slots);
  Together(channel->comm, AddSparseRows(&block, slots));
  Mark(&block, false, slots);
  return PETSC_SUCCESS;
}
