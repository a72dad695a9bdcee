#include "metric/cyclic.h"

#include "base/capacity.h"
#include "operator/vector.h"

typedef PetscBLASInt Int;

static Int CountOwned(Int order, Int place, Int places) {
  Int count = 0;
  for (Int i = 0; i < order; i++) count += CyclicOwns(i, place, places);
  return count;
}

static PetscErrorCode NumberAxis(Cyclic *matrix, Int place, Int places, PetscInt **toGlobal,
                                 PetscInt **toLocal) {
  Pool *pool = matrix->model->pool;
  PetscInt count = 0;
  PetscCall(PoolNew(pool, matrix->order, toGlobal));
  PetscCall(PoolNew(pool, matrix->order, toLocal));
  for (PetscInt i = 0; i < matrix->order; i++) {
    (*toLocal)[i] = CyclicOwns(i, place, places) ? count : -1;
    if (CyclicOwns(i, place, places)) (*toGlobal)[count++] = i;
  }
  return PETSC_SUCCESS;
}

static size_t Size(const Cyclic *matrix) {
  return (size_t)matrix->rows * (size_t)matrix->columns;
}

static PetscErrorCode Allocate(Cyclic *matrix, bool saving) {
  Pool *pool = matrix->model->pool;
  PetscCall(
      NumberAxis(matrix, matrix->gridRow, matrix->gridRows, &matrix->rowIndex, &matrix->localRow));
  PetscCall(NumberAxis(matrix, matrix->gridColumn, matrix->gridColumns, &matrix->columnIndex,
                       &matrix->localColumn));
  PetscCall(PoolNew(pool, Size(matrix), &matrix->entries));
  if (saving) PetscCall(PoolNew(pool, Size(matrix), &matrix->saved));
  PetscCall(PoolNew(pool, matrix->order, &matrix->whole));
  return PoolNew(pool, matrix->rows + 1, &matrix->part);
}

PetscErrorCode CyclicCreate(const Model *model, PetscLayout layout, bool saving, const char *what,
                            Cyclic *matrix) {
  const Channel *channel = model->channel;
  const double order = (double)layout->N;
  const double bytes = (1.0 + saving) * sizeof(double) * order * order / channel->size;
  PetscCall(RequireMemory(channel->comm, bytes, what));
  int gridRows = (int)sqrt(channel->size);
  while (channel->size % gridRows) gridRows--;
  const int gridColumns = channel->size / gridRows;
  *matrix = (Cyclic){.model = model,
                     .layout = layout,
                     .order = (Int)order,
                     .gridRows = gridRows,
                     .gridColumns = gridColumns,
                     .gridRow = channel->rank / gridColumns,
                     .gridColumn = channel->rank % gridColumns};
  const double largestShare =
      (double)CountOwned(matrix->order, 0, gridRows) * CountOwned(matrix->order, 0, gridColumns);
  Require(channel->comm, sizeof(Int) > 4 || largestShare < INT32_MAX,
          "%s has more entries on a rank than ScaLAPACK can index; use more ranks", what);
  matrix->rows = CountOwned(matrix->order, matrix->gridRow, gridRows);
  matrix->columns = CountOwned(matrix->order, matrix->gridColumn, gridColumns);
  Together(channel->comm, Allocate(matrix, saving));
  return CyclicOpenFactor(matrix, what);
}

void CyclicClear(Cyclic *matrix) {
  memset(matrix->entries, 0, Size(matrix) * sizeof(double));
}

void CyclicSave(Cyclic *matrix) {
  memcpy(matrix->saved, matrix->entries, Size(matrix) * sizeof(double));
}

void CyclicRestore(Cyclic *matrix) {
  memcpy(matrix->entries, matrix->saved, Size(matrix) * sizeof(double));
}

PetscErrorCode CyclicGather(Cyclic *matrix, const double *v) {
  const Model *model = matrix->model;
  FillReals(matrix->whole, 0, matrix->order);
  CopyReals(matrix->whole + matrix->layout->rstart, v, matrix->layout->n);
  return ChannelSum(model->channel, matrix->whole, matrix->order);
}

PetscErrorCode CyclicAddDiagonal(Cyclic *matrix, const double *diagonal) {
  PetscCall(CyclicGather(matrix, diagonal));
  for (Int j = 0; j < matrix->columns; j++) {
    double *column = matrix->entries + (size_t)j * (size_t)matrix->rows;
    const double added = matrix->whole[matrix->columnIndex[j]];
    for (Int i = 0; i < matrix->rows; i++) {
      if (isinf(added + matrix->whole[matrix->rowIndex[i]])) column[i] = 0;
    }
    const PetscInt own = matrix->localRow[matrix->columnIndex[j]];
    if (own >= 0) column[own] += isinf(added) ? 1 : added;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CyclicScale(Cyclic *matrix, const double *factors) {
  PetscCall(CyclicGather(matrix, factors));
  for (Int i = 0; i < matrix->rows; i++) matrix->part[i] = matrix->whole[matrix->rowIndex[i]];
  for (Int j = 0; j < matrix->columns; j++) {
    double *column = matrix->entries + (size_t)j * (size_t)matrix->rows;
    Multiply(matrix->rows, matrix->part, column, column);
    Scale(matrix->rows, matrix->whole[matrix->columnIndex[j]], column, column);
  }
  return PETSC_SUCCESS;
}
