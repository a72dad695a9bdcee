#include "operator/stored/column_gram.h"

#include "operator/vector.h"

#include <petscblaslapack.h>

/* Rows in a panel: enough for BLAS to reach its speed. */
enum { PANEL = 128 };

/* A scattered multiply-add takes as long as so many entries of a symmetric product by BLAS. */
enum { SCATTER_COST = 50 };

typedef struct {
  Operator *op;
  const double *weights;
  const Column *columns;
  int from, count;
  double *gram;
  const ColumnCopy *copy; /* or NULL */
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

/* The same as PanelFill, from the copy. */
static void Weigh(const Block *b, PetscInt index, ColumnPanel *panel) {
  const size_t count = (size_t)b->count;
  const PetscInt first = PetscMin(index * panel->height, b->op->rows);
  panel->rows = (Span){first, PetscMin(panel->height, b->op->rows - first)};
  for (PetscInt i = 0; i < panel->rows.count; i++) {
    Scale(b->count, sqrt(b->weights[first + i]), b->copy->dense + (size_t)(first + i) * count,
          panel->values + (size_t)i * count);
  }
}

static PetscErrorCode AddDenseRows(const Block *b, Channel *channel) {
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(PanelOpen(b->op, channel, b->columns, b->count, PANEL, &pool, &panel));
  for (PetscInt p = 0; p < panel.panels; p++) {
    if (b->copy) Weigh(b, p, &panel);
    if (!b->copy) PetscCall(PanelFill(&panel, p, b->weights));
    if (panel.rows.count) AddPanel(b, panel.values, (PetscBLASInt)panel.rows.count);
  }
  return PETSC_SUCCESS;
}

/* Whole rows, since loops of one length cost less than the half that a triangle would save. */
static void AddPairs(const Block *b, Picked p, double weight) {
  for (int i = 0; i < p.count; i++) {
    const double factor = weight * p.values[i];
    if (p.places[i] < b->from) continue;
    double *row = b->gram + (size_t)(p.places[i] - b->from) * (size_t)b->count;
#pragma GCC unroll 2
    for (int k = 0; k < p.count; k++) row[p.places[k]] += factor * p.values[k];
  }
}

/* sum w (a - s)(a' - s') = sum w a a' - s sum w a' - s' sum w a + s s' sum w. */
static void Complete(const Block *b, const double *sums, double total) {
  for (int i = b->from; i < b->count; i++) {
    double *row = b->gram + (size_t)(i - b->from) * (size_t)b->count;
    const double shift = ColumnShift(b->columns[i]);
    for (int k = 0; k <= i; k++) {
      const double other = ColumnShift(b->columns[k]);
      row[k] += shift * (other * total - sums[k]) - other * sums[i];
      row[k] *= b->columns[i].scale * b->columns[k].scale;
    }
  }
}

/* A panel is spread out for BLAS if the one before it was full enough for that. */
static PetscErrorCode AddSparseRows(const Block *b, const int *slots) {
  SCRATCH(pool);
  Picked room = {0};
  double *sums = NULL;
  double *panel = NULL;
  double total = 0;
  bool spread = false;
  PetscCall(PoolNew(&pool, b->count, &sums));
  PetscCall(PoolNew(&pool, b->count + 1, &room.places));
  PetscCall(PoolNew(&pool, b->count + 1, &room.values));
  for (PetscInt first = 0; first < b->op->rows; first += PANEL) {
    const PetscInt rows = PetscMin(PANEL, b->op->rows - first);
    double squares = 0;
    if (spread && !panel) PetscCall(PoolNew(&pool, PANEL * b->count, &panel));
    if (spread) memset(panel, 0, (size_t)rows * (size_t)b->count * sizeof *panel);
    for (PetscInt i = 0; i < rows; i++) {
      const double weight = b->weights[first + i];
      const double root = sqrt(weight);
      Picked p = b->copy ? CompressedLine(&b->copy->byRows, first + i) : room;
      if (!b->copy) PetscCall(PickEntriesOfRow(b->op, first + i, slots, &p));
      for (int k = 0; k < p.count; k++) {
        sums[p.places[k]] += weight * p.values[k];
        if (spread) panel[i * b->count + p.places[k]] = root * p.values[k];
      }
      if (!spread) AddPairs(b, p, weight);
      squares += (double)p.count * p.count;
      total += weight;
    }
    if (spread) AddPanel(b, panel, (PetscBLASInt)rows);
    spread = squares * SCATTER_COST > (double)rows * b->count * b->count;
  }
  Complete(b, sums, total);
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnGram(Operator *op, Channel *channel, const double *weights,
                          const Column *columns, int from, int count, int *slots,
                          const ColumnCopy *copy, double *gram) {
  const Block block = {op, weights, columns, from, count, gram, copy->ready ? copy : NULL};
  IN_PHASE(channel, PHASE_SWEEP);
  channel->passes += !copy->ready;
  FillReals(gram, 0, (PetscInt)(count - from) * count);
  if (!op->sparse) return AddDenseRows(&block, channel);
  MarkSlots(op, columns, count, true, slots);
  Together(channel->comm, AddSparseRows(&block, slots));
  MarkSlots(op, columns, count, false, slots);
  return PETSC_SUCCESS;
}
