#include "function/counts.h"

#include "operator/vector.h"

static PetscErrorCode CheckSigns(const Fit *fit) {
  const Entry entry = fit->op->negative;
  const char *loss = fit->function->name;
  RequireHere(!entry.found,
              "%s: the %s loss needs nonnegative entries, but row %" PetscInt_FMT
              ", column %" PetscInt_FMT " (counting from 1) is %g",
              fit->matrixName, loss, entry.row + 1, entry.column + 1, entry.value);
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    RequireHere(fit->b[i] >= 0 || fit->weight[i] == 0,
                "%s: the %s loss needs nonnegative data, but entry %" PetscInt_FMT
                " (counting from 1) is %g",
                fit->dataName, loss, LayoutPlace(fit->op->rowLayout, i) + 1, fit->b[i]);
  }
  for (PetscInt j = 0; j < fit->op->columns; j++) {
    RequireHere(Nth(fit->upper, j) >= 0,
                "the %s loss needs x >= 0, but the upper bound of entry %" PetscInt_FMT " is %g",
                loss, LayoutPlace(fit->op->columnLayout, j) + 1, Nth(fit->upper, j));
  }
  return PETSC_SUCCESS;
}

/* Counts that went through a transform, in single precision at worst, can round below 0. A
 * sizeable part of one count is no rounding. */
static PetscErrorCode ClearRounding(Fit *fit) {
  double largest = 0;
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    if (fit->weight[i] > 0) largest = fmax(largest, fit->b[i]);
  }
  PetscCall(ChannelMax(fit->channel, &largest, 1));
  const double rounding = fmin(4 * FLT_EPSILON * largest, fmax(1e-13 * largest, 0.01));
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    if (fit->b[i] < 0 && fit->b[i] >= -rounding) fit->b[i] = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CountsCheck(Fit *fit) {
  PetscCall(ClearRounding(fit));
  Together(fit->channel->comm, CheckSigns(fit));
  double *lower = fit->lower->values;
  for (PetscInt j = 0; j < fit->op->columns; j++) lower[j] = fmax(lower[j], 0);
  if (!fit->background) PetscCall(FitNew(fit, fit->pool, fit->op->rows, &fit->background));
  return PETSC_SUCCESS;
}

PetscErrorCode CountsMeasure(Fit *fit) {
  SCRATCH(pool);
  double *allowed = NULL;
  PetscCall(FitNew(fit, &pool, fit->op->columns, &allowed));
  PetscCall(FitNew(fit, fit->pool, fit->op->rows, &fit->rowSums));
  PetscCall(FitNew(fit, fit->pool, fit->op->columns, &fit->columnSums));
  for (PetscInt j = 0; j < fit->op->columns; j++) allowed[j] = Nth(fit->upper, j) > 0;
  Sweep sweep = TransposedSweep(fit->weight, fit->columnSums);
  sweep.x = allowed;
  sweep.product = fit->rowSums;
  PetscCall(OperatorSweep(fit->op, fit->channel, sweep));
  PetscCall(OperatorClearNoise(fit->op, fit->channel, fit->op->rows, fit->rowSums));
  return OperatorClearColumnNoise(fit->op, fit->channel, fit->columnSums);
}

PetscErrorCode CountsStart(const Fit *fit, double *x) {
  double sums[2] = {Dot(fit->op->rows, fit->weight, fit->b),
                    Dot(fit->op->rows, fit->weight, fit->rowSums)};
  PetscCall(ChannelSum(fit->channel, sums, 2));
  FillReals(x, sums[0] > 0 && sums[1] > 0 ? sums[0] / sums[1] : 1, fit->op->columns);
  return PETSC_SUCCESS;
}
