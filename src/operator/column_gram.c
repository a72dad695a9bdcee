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

static PetscErrorCode AddDenseRows(const Block *b) {
  SCRATCH(pool);
  double *panel = NULL;
  int rows = 0;
  PetscCall(PoolNew(&pool, (size_t)PetscMin(PANEL, b->op->rows) * (size_t)b->count, &panel));
  for (PetscInt i = 0; i < b->op->rows; i++) {
    const double root = sqrt(b->weights[i]);
    Row row;
    if (root == 0) continue;
    PetscCall(b->op->kind->getRow(b->op, i, &row));
    double *to = panel + (size_t)rows++ * (size_t)b->count;
    for (int k = 0; k < b->count; k++) {
      const Column c = b->columns[k];
      to[k] = root * c.scale * ((c.index < 0 ? 1 : row.values[(PetscInt)c.index]) - c.shift);
    }
    if (rows < PANEL) continue;
    AddPanel(b, panel, rows);
    rows = 0;
  }
  if (rows) AddPanel(b, panel, rows);
  return PETSC_SUCCESS;
}

/* The entries of a sparse row that are in the block; those of new columns come last. */
typedef struct {
  int old, firstNew;
  int *places;
  double *values;
} Picked;

/* Two new columns meet in either order, and Complete adds the two. */
static void AddPairs(const Block *b, Picked p, double weight) {
  for (int i = p.firstNew; i < b->count; i++) {
    double *row = b->gram + (size_t)(p.places[i] - b->from) * (size_t)b->count;
    const double factor = weight * p.values[i];
    for (int k = 0; k < p.old; k++) row[p.places[k]] += factor * p.values[k];
    for (int k = i; k < b->count; k++) row[p.places[k]] += factor * p.values[k];
  }
}

/* sum w (a - s)(a' - s') = sum w a a' - s sum w a' - s' sum w a + s s' sum w. The column of ones is
 * a = 0 with s = -1. */
static void Complete(const Block *b, const double *sums, double total) {
  for (int i = b->from; i < b->count; i++) {
    double *row = b->gram + (size_t)(i - b->from) * (size_t)b->count;
    const double shift = b->columns[i].index < 0 ? -1 : b->columns[i].shift;
    for (int k = b->from; k < i; k++)
      row[k] += b->gram[(size_t)(k - b->from) * (size_t)b->count + (size_t)i];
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
  PetscCall(PoolNew(&pool, b->count, &p.places));
  PetscCall(PoolNew(&pool, b->count, &p.values));
  for (PetscInt i = 0; i < b->op->rows; i++) {
    const double weight = b->weights[i];
    Row row;
    if (weight == 0) continue;
    PetscCall(b->op->kind->getRow(b->op, i, &row));
    p.old = 0;
    p.firstNew = b->count;
    for (PetscInt k = 0; k < row.count; k++) {
      const int place = slots[row.columns[k]] - 1;
      if (place < 0) continue;
      const int at = place < b->from ? p.old++ : --p.firstNew;
      p.places[at] = place;
      p.values[at] = row.values[k];
      sums[place] += weight * row.values[k];
    }
    AddPairs(b, p, weight);
    total += weight;
  }
  Complete(b, sums, total);
  return PETSC_SUCCESS;
}

static void Mark(const Block *b, bool present, int *slots) {
  for (int k = 0; b->op->sparse && k < b->count; k++) {
    if (b->columns[k].index >= 0) slots[(PetscInt)b->columns[k].index] = present ? k + 1 : 0;
  }
}

PetscErrorCode ColumnGram(Operator *op, Channel *channel, const double *weights,
                          const Column *columns, int from, int count, int *slots, double *gram) {
  const Block block = {op, weights, columns, from, count, gram};
  IN_PHASE(channel, PHASE_SWEEP);
  channel->passes++;
  FillReals(gram, 0, (PetscInt)(count - from) * count);
  Mark(&block, true, slots);
  Together(channel->comm, op->sparse ? AddSparseRows(&block, slots) : AddDenseRows(&block));
  Mark(&block, false, slots);
  return PETSC_SUCCESS;
}
