/* Filling a block-cyclic matrix from rows that other ranks hold. Each rank in turn broadcasts
 * panels of its rows, and every rank takes from them what falls in its own blocks. */
#include "metric/cyclic.h"
#include "operator/vector.h"

enum { PANEL_ROWS = 128, STRIPE = 256 };

typedef struct {
  PetscInt first, count; /* global rows */
  PetscInt starts[PANEL_ROWS + 1];
} PanelHeader;

typedef struct {
  PanelHeader header;
  PetscInt *columns; /* NULL where the rows are dense */
  double *values;
  double *left, *right; /* room for the columns that belong to this rank's rows and columns */
} Panel;

typedef void PanelUse(Cyclic *matrix, const Panel *panel);

/* Rows are scaled by the roots of their weights, if there are any. */
static PetscErrorCode Pack(Operator *op, const double *weights, const ColumnPanel *gathered,
                           Panel *panel) {
  PanelHeader *header = &panel->header;
  for (PetscInt r = 0; r < header->count; r++) {
    const PetscInt local = header->first + r - op->rowLayout->rstart;
    const PetscInt at = header->starts[r];
    Row row = {gathered->count};
    if (gathered->values) row.values = gathered->values + (size_t)r * (size_t)row.count;
    if (!gathered->values) PetscCall(op->kind->getRow(op, local, &row));
    Scale(row.count, weights ? sqrt(weights[local]) : 1, row.values, panel->values + at);
    if (panel->columns && row.columns)
      PetscCall(PetscArraycpy(panel->columns + at, row.columns, row.count));
    header->starts[r + 1] = at + row.count;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Share(Cyclic *matrix, int owner, Panel *panel) {
  Channel *channel = matrix->model->channel;
  if (channel->size == 1) return PETSC_SUCCESS;
  ChannelBegin(channel, TreeTraffic(channel->size, (double)sizeof panel->header / sizeof(double)));
  PetscCallMPI(MPI_Bcast(&panel->header, sizeof panel->header, MPI_BYTE, owner, channel->comm));
  const int count = (int)panel->header.starts[panel->header.count];
  PetscCallMPI(MPI_Bcast(panel->values, count, MPI_DOUBLE, owner, channel->comm));
  if (panel->columns)
    PetscCallMPI(MPI_Bcast(panel->columns, count, MPIU_INT, owner, channel->comm));
  ChannelCount(channel, AMONG_ALL, (Rounds){1, TreeTraffic(channel->size, count)});
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

static PetscErrorCode ForEachPanel(Cyclic *matrix, Operator *op, const double *weights,
                                   PanelUse *use) {
  const Model *model = matrix->model;
  const Channel *channel = model->channel;
  const PetscInt *starts = op->rowLayout->range;
  SCRATCH(pool);
  Panel panel = {0};
  ColumnPanel gathered = {0}; /* on a grid, where no rank has a whole row */
  PetscCall(ModelScratch(model, &pool, (size_t)PANEL_ROWS * (size_t)matrix->order, &panel.values));
  if (op->sparse)
    PetscCall(
        ModelScratch(model, &pool, (size_t)PANEL_ROWS * (size_t)matrix->order, &panel.columns));
  PetscCall(ModelScratch(model, &pool, (size_t)PANEL_ROWS * (size_t)matrix->rows, &panel.left));
  PetscCall(ModelScratch(model, &pool, (size_t)PANEL_ROWS * (size_t)matrix->columns, &panel.right));
  if (!op->kind->getRow)
    PetscCall(
        PanelOpenSpan(op, model->channel, (Span){0, matrix->order}, PANEL_ROWS, &pool, &gathered));
  for (PetscInt p = 0, left = op->rowLayout->N; left; p++) {
    if (gathered.values) PetscCall(PanelFill(&gathered, p, NULL));
    for (int owner = 0; owner < channel->size; owner++) {
      const PetscInt first = starts[owner] + p * PANEL_ROWS;
      if (first >= starts[owner + 1]) continue;
      panel.header = (PanelHeader){first, PetscMin(PANEL_ROWS, starts[owner + 1] - first), {0}};
      if (owner == channel->rank) PetscCall(Pack(op, weights, &gathered, &panel));
      PetscCall(Share(matrix, owner, &panel));
      use(matrix, &panel);
      left -= panel.header.count;
    }
  }
  return PETSC_SUCCESS;
}

static double *EntryAt(Cyclic *matrix, PetscInt row, PetscInt column) {
  return matrix->entries + (size_t)column * (size_t)matrix->rows + (size_t)row;
}

static void AddRows(Cyclic *matrix, const Panel *panel) {
  const PetscInt *starts = panel->header.starts;
  for (PetscInt r = 0; r < panel->header.count; r++) {
    const PetscInt i = matrix->localRow[panel->header.first + r];
    for (PetscInt at = starts[r]; i >= 0 && at < starts[r + 1]; at++) {
      const PetscInt j = matrix->localColumn[panel->columns ? panel->columns[at] : at - starts[r]];
      if (j >= 0) *EntryAt(matrix, i, j) += panel->values[at];
    }
  }
}

static void AddSparseGram(Cyclic *matrix, const Panel *panel) {
  const PetscInt *starts = panel->header.starts;
  for (PetscInt r = 0; r < panel->header.count; r++) {
    for (PetscInt a = starts[r]; a < starts[r + 1]; a++) {
      const PetscInt j = matrix->localColumn[panel->columns[a]];
      for (PetscInt b = a; j >= 0 && b < starts[r + 1]; b++) {
        const PetscInt i = matrix->localRow[panel->columns[b]];
        if (i >= 0) *EntryAt(matrix, i, j) += panel->values[a] * panel->values[b];
      }
    }
  }
}

static void Pick(const Cyclic *matrix, const Panel *panel, const PetscInt *indices, size_t count,
                 double *out) {
  for (size_t r = 0; r < (size_t)panel->header.count; r++) {
    const double *row = panel->values + r * (size_t)matrix->order;
    for (size_t k = 0; k < count; k++) out[r * count + k] = row[indices[k]];
  }
}

/* Stripe by stripe, from the diagonal down. */
static void AddDenseGram(Cyclic *matrix, const Panel *panel) {
  const PetscBLASInt depth = (PetscBLASInt)panel->header.count;
  const double one = 1;
  Pick(matrix, panel, matrix->rowIndex, (size_t)matrix->rows, panel->left);
  Pick(matrix, panel, matrix->columnIndex, (size_t)matrix->columns, panel->right);
  PetscBLASInt top = 0;
  for (PetscBLASInt j = 0; j < matrix->columns; j += STRIPE) {
    while (top < matrix->rows && matrix->rowIndex[top] < matrix->columnIndex[j]) top++;
    const PetscBLASInt height = matrix->rows - top;
    const PetscBLASInt width = PetscMin(STRIPE, matrix->columns - j);
    if (!height) break;
    BLASgemm_("N", "T", &height, &width, &depth, &one, panel->left + top, &matrix->rows,
              panel->right + j, &matrix->columns, &one, EntryAt(matrix, top, j), &matrix->rows);
  }
}

/* Without stored entries, each column costs a sweep. */
static PetscErrorCode AddGramByProducts(Cyclic *matrix, const double *weights) {
  const Model *model = matrix->model;
  SCRATCH(pool);
  double *unit = NULL;
  double *column = NULL;
  double *product = NULL;
  PetscCall(ModelScratch(model, &pool, model->columns, &unit));
  PetscCall(ModelScratch(model, &pool, model->columns, &column));
  PetscCall(ModelScratch(model, &pool, model->rows, &product));
  for (PetscInt k = 0; k < matrix->order; k++) {
    for (PetscInt j = 0; j < model->columns; j++)
      unit[j] = model->op->columnLayout->rstart + j == k;
    PetscCall(OperatorGramProduct(model->op, model->channel, weights, unit, product, column));
    PetscCall(CyclicGather(matrix, column));
    for (PetscInt i = 0; matrix->localColumn[k] >= 0 && i < matrix->rows; i++) {
      *EntryAt(matrix, i, matrix->localColumn[k]) += matrix->whole[matrix->rowIndex[i]];
    }
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CyclicAddGram(Cyclic *matrix, const double *weights) {
  Operator *op = matrix->model->op;
  if (!OperatorHasEntries(op)) return AddGramByProducts(matrix, weights);
  matrix->model->channel->passes++;
  return ForEachPanel(matrix, op, weights, op->sparse ? AddSparseGram : AddDenseGram);
}

PetscErrorCode CyclicAddOperator(Cyclic *matrix, Operator *op) {
  return ForEachPanel(matrix, op, NULL, AddRows);
}
