#include "loss/counts.h"

#include "operator/vector.h"

static PetscErrorCode CheckSigns(const Model *model) {
  const Entry entry = model->op->negative;
  const char *loss = model->loss->name;
  RequireHere(!entry.found,
              "%s: the %s loss needs nonnegative entries, but row %" PetscInt_FMT
              ", column %" PetscInt_FMT " (counting from 1) is %g",
              model->matrixName, loss, entry.row + 1, entry.column + 1, entry.value);
  for (PetscInt i = 0; i < model->rows; i++) {
    RequireHere(model->b[i] >= 0 || model->weight[i] == 0,
                "%s: the %s loss needs nonnegative data, but entry %" PetscInt_FMT
                " (counting from 1) is %g",
                model->dataName, loss, model->firstRow + i + 1, model->b[i]);
  }
  for (PetscInt j = 0; j < model->columns; j++) {
    RequireHere(model->penalty.upper[j] >= 0,
                "the %s loss needs x >= 0, but the upper bound of entry %" PetscInt_FMT " is %g",
                loss, model->firstColumn + j + 1, model->penalty.upper[j]);
  }
  return PETSC_SUCCESS;
}

/* Counts that went through a transform, in single precision at worst, can round below 0. A
 * sizeable part of one count is no rounding. */
static PetscErrorCode ClearRounding(Model *model) {
  double largest = 0;
  for (PetscInt i = 0; i < model->rows; i++) {
    if (model->weight[i] > 0) largest = fmax(largest, model->b[i]);
  }
  PetscCall(ChannelMax(model->channel, &largest, 1));
  const double rounding = fmin(4 * FLT_EPSILON * largest, fmax(1e-13 * largest, 0.01));
  for (PetscInt i = 0; i < model->rows; i++) {
    if (model->b[i] < 0 && model->b[i] >= -rounding) model->b[i] = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CountsCheck(Model *model) {
  PetscCall(ClearRounding(model));
  Together(model->channel->comm, CheckSigns(model));
  double *lower = model->penalty.lower;
  for (PetscInt j = 0; j < model->columns; j++) lower[j] = fmax(lower[j], 0);
  if (!model->background) PetscCall(ModelNew(model, model->rows, &model->background));
  return PETSC_SUCCESS;
}

PetscErrorCode CountsMeasure(Model *model) {
  double *allowed = model->scratch[0];
  PetscCall(ModelNew(model, model->rows, &model->rowSums));
  PetscCall(ModelNew(model, model->columns, &model->columnSums));
  for (PetscInt j = 0; j < model->columns; j++) allowed[j] = model->penalty.upper[j] > 0;
  Sweep sweep = TransposedSweep(model->weight, model->columnSums);
  sweep.x = allowed;
  sweep.product = model->rowSums;
  PetscCall(ModelSweep(model, sweep));
  PetscCall(ModelClearNoise(model, model->rows, model->rowSums));
  return ModelClearNoise(model, model->columns, model->columnSums);
}

PetscErrorCode CountsStart(Model *model, double *x) {
  double sums[2] = {Dot(model->rows, model->weight, model->b),
                    Dot(model->rows, model->weight, model->rowSums)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  FillReals(x, sums[0] > 0 && sums[1] > 0 ? sums[0] / sums[1] : 1, model->columns);
  return PETSC_SUCCESS;
}
