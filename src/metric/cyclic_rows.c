/* The Gram matrix of A's rows, A F A^T, as a sum over panels of columns. Every rank gets the whole
 * panel, and adds what falls in its own blocks. */
#include "metric/cyclic.h"
#include "operator/vector.h"

enum { PANEL_COLUMNS = 256, STRIPE = 256 };

typedef struct {
  Cyclic *matrix;
  double *whole;        /* the panel, a row after the other */
  double *left, *right; /* its rows that belong to this rank's rows and columns */
  int *counts, *starts;
} Panels;

static void Pick(const double *whole, int width, const PetscInt *indices, PetscInt count,
                 double *out) {
  for (PetscInt i = 0; i < count; i++)
    CopyReals(out + i * width, whole + indices[i] * width, width);
}

static PetscErrorCode Share(const Panels *p, const double *own, int width) {
  Channel *channel = p->matrix->model->channel;
  const PetscInt *range = p->matrix->layout->range;
  for (int rank = 0; rank < channel->size; rank++) {
    p->starts[rank] = (int)range[rank] * width;
    p->counts[rank] = (int)(range[rank + 1] - range[rank]) * width;
  }
  ChannelBegin(channel, GatherTraffic(channel->size, (double)p->matrix->order * width));
  PetscCallMPI(MPI_Allgatherv(own, p->counts[channel->rank], MPI_DOUBLE, p->whole, p->counts,
                              p->starts, MPI_DOUBLE, channel->comm));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

/* Adds sign times the panel's outer product, stripe by stripe from the diagonal down. */
static PetscErrorCode AddOuterProduct(const Panels *p, double sign, const double *own,
                                      PetscBLASInt width) {
  Cyclic *matrix = p->matrix;
  const double one = 1;
  if (matrix->model->channel->size == 1) {
    BLASsyrk_("L", "T", &matrix->order, &width, &sign, own, &width, &one, matrix->entries,
              &matrix->order);
    return PETSC_SUCCESS;
  }
  PetscCall(Share(p, own, (int)width));
  Pick(p->whole, (int)width, matrix->rowIndex, matrix->rows, p->left);
  Pick(p->whole, (int)width, matrix->columnIndex, matrix->columns, p->right);
  PetscBLASInt top = 0;
  for (PetscBLASInt j = 0; j < matrix->columns; j += STRIPE) {
    while (top < matrix->rows && matrix->rowIndex[top] < matrix->columnIndex[j]) top++;
    const PetscBLASInt height = matrix->rows - top;
    const PetscBLASInt stripe = PetscMin(STRIPE, matrix->columns - j);
    if (!height) break;
    BLASgemm_("T", "N", &height, &stripe, &width, &sign, p->left + (size_t)top * (size_t)width,
              &width, p->right + (size_t)j * (size_t)width, &width, &one,
              matrix->entries + (size_t)j * (size_t)matrix->rows + top, &matrix->rows);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode AddPanel(const Panels *p, double sign, Column *columns, int count) {
  const Model *model = p->matrix->model;
  SCRATCH(pool);
  ColumnPanel panel;
  PetscCall(ChannelSum(model->channel, &columns->index, 3 * (PetscInt)count));
  PetscCall(PanelOpen(model->coordinates.given, model->channel, columns, count, p->matrix->order,
                      &pool, &panel));
  PetscCall(PanelFill(&panel, 0, NULL));
  model->channel->gramColumns += count;
  return AddOuterProduct(p, sign, panel.values, count);
}

/* The columns whose weights have this sign are numbered over all ranks. */
static PetscErrorCode AddColumns(const Panels *p, double sign, const double *weights) {
  const Model *model = p->matrix->model;
  int64_t own = 0;
  int64_t place = 0;
  int64_t total = 0;
  for (PetscInt j = 0; j < model->columns; j++) own += sign * weights[j] > 0;
  PetscCallMPI(MPI_Scan(&own, &place, 1, MPI_INT64_T, MPI_SUM, model->channel->comm));
  PetscCallMPI(MPI_Allreduce(&own, &total, 1, MPI_INT64_T, MPI_SUM, model->channel->comm));
  place -= own;
  PetscInt j = 0;
  for (int64_t first = 0; first < total; first += PANEL_COLUMNS) {
    Column columns[PANEL_COLUMNS] = {0};
    for (; j < model->columns && place < first + PANEL_COLUMNS; j++) {
      if (!(sign * weights[j] > 0)) continue;
      Column *column = &columns[place++ - first];
      *column = CoordinatesColumn(&model->coordinates, j);
      column->scale *= sqrt(sign * weights[j]);
    }
    PetscCall(AddPanel(p, sign, columns, (int)PetscMin(PANEL_COLUMNS, total - first)));
  }
  return PETSC_SUCCESS;
}

/* Without stored entries, each row costs two products. */
static PetscErrorCode AddByProducts(Cyclic *matrix, const double *weights) {
  const Model *model = matrix->model;
  SCRATCH(pool);
  double *unit = NULL;
  double *row = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &unit));
  PetscCall(ModelScratch(model, &pool, model->columns, &row));
  for (PetscInt k = 0; k < matrix->order; k++) {
    const PetscInt j = matrix->localColumn[k];
    for (PetscInt i = 0; i < model->rows; i++) unit[i] = matrix->layout->rstart + i == k;
    PetscCall(ModelSweep(model, TransposedSweep(unit, row)));
    Multiply(model->columns, weights, row, row);
    PetscCall(ModelSweep(model, (Sweep){row, unit}));
    PetscCall(CyclicGather(matrix, unit));
    for (PetscInt i = 0; j >= 0 && i < matrix->rows; i++)
      matrix->entries[(size_t)j * (size_t)matrix->rows + (size_t)i] +=
          matrix->whole[matrix->rowIndex[i]];
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CyclicAddRowGram(Cyclic *matrix, const double *weights) {
  const Model *model = matrix->model;
  const size_t width = model->channel->size > 1 ? PANEL_COLUMNS : 0;
  SCRATCH(pool);
  Panels p = {matrix};
  if (!OperatorHasEntries(model->coordinates.given)) return AddByProducts(matrix, weights);
  PetscCall(ModelScratch(model, &pool, width * (size_t)matrix->order, &p.whole));
  PetscCall(ModelScratch(model, &pool, width * (size_t)matrix->rows, &p.left));
  PetscCall(ModelScratch(model, &pool, width * (size_t)matrix->columns, &p.right));
  PetscCall(ModelScratch(model, &pool, model->channel->size, &p.counts));
  PetscCall(ModelScratch(model, &pool, model->channel->size, &p.starts));
  PetscCall(AddColumns(&p, 1, weights));
  return AddColumns(&p, -1, weights);
}
