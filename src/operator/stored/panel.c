#include "operator/stored/panel.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Entries of a panel that is read once, and so need only fit the cache. */
enum { PANEL_ENTRIES = 1 << 14 };

static PetscErrorCode Allocate(ColumnPanel *panel, Pool *pool) {
  PetscCall(PoolNew(pool, panel->count, &panel->indices));
  PetscCall(PoolNew(pool, panel->count, &panel->kept));
  PetscCall(PoolNew(pool, panel->count, &panel->offsets));
  PetscCall(PoolNew(pool, panel->count, &panel->shifts));
  return PoolNew(pool, (size_t)panel->height * (size_t)panel->count, &panel->values);
}

PetscErrorCode PanelOpen(Operator *op, Channel *channel, const Column *columns, int count,
                         PetscInt height, Pool *pool, ColumnPanel *panel) {
  const PetscInt *starts = op->rowLayout->range;
  PetscInt most = 1;
  for (int rank = 0; rank < channel->size; rank++)
    most = PetscMax(most, starts[rank + 1] - starts[rank]);
  *panel = (ColumnPanel){op, channel, count, .height = PetscMin(height, most)};
  panel->panels = (most - 1) / panel->height + 1;
  Together(channel->comm, Allocate(panel, pool));
  for (int k = 0; k < count; k++) {
    const bool ones = columns[k].index < 0;
    panel->indices[k] = ones ? 0 : (PetscInt)columns[k].index;
    panel->kept[k] = ones ? 0 : columns[k].scale;
    panel->offsets[k] = ones ? columns[k].scale : 0;
    panel->shifts[k] = columns[k].shift;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode PanelOpenSpan(Operator *op, Channel *channel, Span span, PetscInt height, Pool *pool,
                             ColumnPanel *panel) {
  SCRATCH(scratch);
  Column *columns = NULL;
  PetscCall(PoolNewAll(channel->comm, &scratch, span.count, &columns));
  for (PetscInt k = 0; k < span.count; k++) columns[k] = (Column){(double)(span.first + k), 0, 1};
  return PanelOpen(op, channel, columns, (int)span.count, height, pool, panel);
}

static PetscErrorCode GatherFromRows(Operator *op, Channel *channel, Span rows, int count,
                                     const PetscInt *columns, double *out) {
  for (PetscInt i = rows.first; i < PetscMin(rows.first + rows.count, op->rows);
       i++, out += count) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    for (int k = 0; !row.columns && k < count; k++) out[k] = row.values[columns[k]];
    for (int k = 0; row.columns && k < count; k++) {
      PetscInt place = columns[k];
      if (row.count < op->columnLayout->N)
        PetscCall(PetscFindInt(columns[k], row.count, row.columns, &place));
      out[k] = place >= 0 ? row.values[place] : 0;
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorGather(Operator *op, Channel *channel, Span rows, int count,
                              const PetscInt *columns, double *out) {
  const OperatorKind *kind = op->kind;
  if (kind->formColumns) return kind->formColumns(op, channel, rows, count, columns, out);
  return (kind->gather ? kind->gather : GatherFromRows)(op, channel, rows, count, columns, out);
}

VECTORISED static void Transform(ColumnPanel p, const double *weights) {
  for (PetscInt i = 0; i < p.rows.count; i++) {
    const double root = weights ? sqrt(weights[p.rows.first + i]) : 1;
    double *row = p.values + (size_t)i * (size_t)p.count;
#pragma omp simd
    for (int k = 0; k < p.count; k++)
      row[k] = root * (p.kept[k] * (row[k] - p.shifts[k]) + p.offsets[k]);
  }
}

PetscErrorCode PanelFill(ColumnPanel *panel, PetscInt index, const double *weights) {
  Operator *op = panel->op;
  const PetscInt first = PetscMin(index * panel->height, op->rows);
  panel->rows = (Span){first, PetscMin(panel->height, op->rows - first)};
  PetscCall(OperatorGather(op, panel->channel, (Span){index * panel->height, panel->height},
                           panel->count, panel->indices, panel->values));
  Transform(*panel, weights);
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnsMultiply(Operator *op, Channel *channel, const Column *columns, int count,
                               const double *x, double *product) {
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(PanelOpen(op, channel, columns, count, PANEL_ENTRIES / (count + 1) + 1, &pool, &panel));
  for (PetscInt p = 0; p < panel.panels; p++) {
    PetscCall(PanelFill(&panel, p, NULL));
    for (PetscInt i = 0; i < panel.rows.count; i++)
      product[panel.rows.first + i] = Dot(count, panel.values + i * count, x);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ColumnsMultiplyTransposed(Operator *op, Channel *channel, const Column *columns,
                                         int count, const double *u, double *out) {
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(PanelOpen(op, channel, columns, count, PANEL_ENTRIES / (count + 1) + 1, &pool, &panel));
  FillReals(out, 0, count);
  for (PetscInt p = 0; p < panel.panels; p++) {
    PetscCall(PanelFill(&panel, p, NULL));
    for (PetscInt i = 0; i < panel.rows.count; i++)
      AddScaled(count, out, u[panel.rows.first + i], panel.values + i * count, out);
  }
  return ChannelSum(channel, out, count);
}

static PetscErrorCode VisitStoredRows(Operator *op, Span columns, RowVisit *visit, void *context) {
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    if (row.count == op->columnLayout->N)
      row = (Row){columns.count, NULL, row.values + columns.first};
    if (row.count) visit(context, i, row);
    if (!row.count) visit(context, i, (Row){0, &columns.first});
  }
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorVisitRows(Operator *op, Channel *channel, Span columns, RowVisit *visit,
                                 void *context) {
  SCRATCH(pool);
  ColumnPanel panel;
  if (op->kind->getRow) {
    Together(channel->comm, VisitStoredRows(op, columns, visit, context));
    return PETSC_SUCCESS;
  }
  PetscCall(PanelOpenSpan(op, channel, columns, 8, &pool, &panel));
  for (PetscInt p = 0; p < panel.panels; p++) {
    PetscCall(PanelFill(&panel, p, NULL));
    for (PetscInt i = 0; i < panel.rows.count; i++)
      visit(context, panel.rows.first + i,
            (Row){columns.count, NULL, panel.values + i * columns.count});
  }
  return PETSC_SUCCESS;
}
