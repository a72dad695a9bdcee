#include "operator/stored/column_copy.h"

#include "operator/stored/sparse.h"
#include "operator/vector.h"

enum { PANEL = 128, MOST_COPIED_COLUMNS = 1 << 14 };

PetscInt SlotCount(Operator *op) {
  return SparseOf(op) ? SparseLocalColumns(SparseOf(op)) : op->sparse ? op->columnLayout->N : 0;
}

void MarkSlots(Operator *op, const Column *columns, int count, bool present, int *slots) {
  for (int k = 0; k < count; k++) {
    PetscInt j = (PetscInt)columns[k].index;
    if (j >= 0 && SparseOf(op)) j = SparseLocalColumn(SparseOf(op), j);
    if (j >= 0) slots[j] = present ? k + 1 : 0;
  }
}

/* Without a branch, which would be taken at random. Each entry is written, and may be overwritten.
 */
PetscErrorCode PickEntriesOfRow(Operator *op, PetscInt i, const int *slots, Picked *picked) {
  Picked room = {0, picked->places, picked->values};
  Row row = SparseOf(op) ? SparseLocalRow(SparseOf(op), i) : (Row){0};
  if (!SparseOf(op)) PetscCall(op->kind->getRow(op, i, &row));
  for (PetscInt k = 0; k < row.count; k++) {
    const int slot = slots[row.columns[k]];
    room.places[room.count] = slot - 1;
    room.values[room.count] = row.values[k];
    room.count += slot > 0;
  }
  picked->count = room.count;
  return PETSC_SUCCESS;
}

static PetscErrorCode CompressedCreate(Pool *pool, size_t lines, size_t entries, Compressed *c) {
  PetscCall(PoolNew(pool, lines + 2, &c->starts));
  PetscCall(PoolNew(pool, entries, &c->places));
  return PoolNew(pool, entries, &c->values);
}

/* Only what is used of the room becomes resident. */
static PetscErrorCode Reserve(ColumnCopy *copy, const Operator *op, size_t entries) {
  if (copy->room) return PETSC_SUCCESS;
  const size_t columns = (size_t)PetscMin(op->columnLayout->N + 1, MOST_COPIED_COLUMNS);
  if (!op->sparse) PetscCall(PoolNew(&copy->pool, entries, &copy->dense));
  if (op->sparse) {
    PetscCall(
        CompressedCreate(&copy->pool, (size_t)op->rows, entries + columns + 1, &copy->byRows));
    PetscCall(CompressedCreate(&copy->pool, columns, entries, &copy->byColumns));
  }
  copy->room = entries + 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode CopySparseRows(ColumnCopy *copy, Operator *op, const int *slots,
                                     double *overflows) {
  const Compressed to = copy->byRows;
  for (PetscInt i = 0; i < op->rows && *overflows == 0; i++) {
    const size_t start = to.starts[i];
    Picked picked = {0, to.places + start, to.values + start};
    PetscCall(PickEntriesOfRow(op, i, slots, &picked));
    to.starts[i + 1] = start + (size_t)picked.count;
    *overflows = to.starts[i + 1] >= copy->room;
  }
  return PETSC_SUCCESS;
}

/* A counting sort. Column k's next place is kept in starts[k + 1]. */
static void Transpose(const ColumnCopy *copy) {
  const Compressed from = copy->byRows;
  const Compressed to = copy->byColumns;
  memset(to.starts, 0, ((size_t)copy->count + 2) * sizeof *to.starts);
  for (size_t at = 0; at < from.starts[copy->rows]; at++) to.starts[from.places[at] + 2]++;
  for (int k = 0; k < copy->count; k++) to.starts[k + 2] += to.starts[k + 1];
  for (PetscInt i = 0; i < copy->rows; i++) {
    const Picked row = CompressedLine(&from, i);
    for (int k = 0; k < row.count; k++) {
      const size_t at = to.starts[row.places[k] + 1]++;
      to.places[at] = (int)i;
      to.values[at] = row.values[k];
    }
  }
}

static PetscErrorCode CopyDenseRows(ColumnCopy *copy, Operator *op, Channel *channel) {
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(PanelOpen(op, channel, copy->columns, copy->count, PANEL, &pool, &panel));
  for (PetscInt p = 0; p < panel.panels; p++) {
    panel.values = copy->dense + (size_t)PetscMin(p * panel.height, op->rows) * (size_t)copy->count;
    PetscCall(PanelFill(&panel, p, NULL));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnCopyFill(ColumnCopy *copy, Operator *op, Channel *channel,
                              const Column *columns, int count, int *slots, double most) {
  double overflows = count > MOST_COPIED_COLUMNS || (double)op->rows > INT_MAX ||
                     (!op->sparse && (double)op->rows * count > most);
  IN_PHASE(channel, PHASE_SWEEP);
  copy->ready = false;
  copy->rows = op->rows;
  copy->count = count;
  copy->columns = columns;
  Together(channel->comm, Reserve(copy, op, (size_t)most));
  if (op->sparse) {
    MarkSlots(op, columns, count, true, slots);
    Together(channel->comm, CopySparseRows(copy, op, slots, &overflows));
    MarkSlots(op, columns, count, false, slots);
  }
  PetscCall(ChannelMax(channel, &overflows, 1));
  copy->ready = overflows == 0;
  channel->passes += op->sparse || copy->ready;
  if (copy->ready && op->sparse) Transpose(copy);
  return copy->ready && !op->sparse ? CopyDenseRows(copy, op, channel) : PETSC_SUCCESS;
}

void ColumnCopyMultiply(const ColumnCopy *copy, const double *x, double *product) {
  double constant = 0;
  for (PetscInt i = 0; copy->dense && i < copy->rows; i++)
    product[i] = Dot(copy->count, copy->dense + (size_t)i * (size_t)copy->count, x);
  if (copy->dense) return;
  for (int k = 0; k < copy->count; k++)
    constant -= ColumnShift(copy->columns[k]) * copy->columns[k].scale * x[k];
  FillReals(product, constant, copy->rows);
  for (int k = 0; k < copy->count; k++) {
    const Picked column = CompressedLine(&copy->byColumns, k);
    const double factor = copy->columns[k].scale * x[k];
    if (factor == 0) continue;
#pragma GCC unroll 4
    for (int i = 0; i < column.count; i++) product[column.places[i]] += factor * column.values[i];
  }
}

static double SparseDot(Picked column, const double *u) {
  double sums[4] = {0};
  int i = 0;
  for (; i + 4 <= column.count; i += 4) {
    for (int k = 0; k < 4; k++) sums[k] += column.values[i + k] * u[column.places[i + k]];
  }
  for (; i < column.count; i++) sums[0] += column.values[i] * u[column.places[i]];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

void ColumnCopyMultiplyTransposed(const ColumnCopy *copy, const double *u, double *out) {
  FillReals(out, 0, copy->count);
  for (PetscInt i = 0; copy->dense && i < copy->rows; i++)
    AddScaled(copy->count, out, u[i], copy->dense + (size_t)i * (size_t)copy->count, out);
  if (copy->dense) return;
  const double total = Sum(copy->rows, u);
  for (int k = 0; k < copy->count; k++) {
    out[k] = copy->columns[k].scale * (SparseDot(CompressedLine(&copy->byColumns, k), u) -
                                       ColumnShift(copy->columns[k]) * total);
  }
}
