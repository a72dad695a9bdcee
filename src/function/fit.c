#include "function/fit.h"

#include "operator/vector.h"

PetscErrorCode FitCurvature(const Fit *fit, const double *z, bool sharp, double *h) {
  Rows rows = FitAllRows(fit, z);
  double misfit = fit->function->value(&rows);
  PetscCall(ChannelSum(fit->channel, &misfit, 1));
  const double meanLoss = misfit > 0 ? misfit / fit->weightSum : 1;
  rows.sharp = sharp;
  fit->function->curvature(&rows, sharp ? 1e-12 * meanLoss : meanLoss, h);
  return PETSC_SUCCESS;
}

PetscErrorCode FitMeasure(Fit *fit) {
  const PetscInt m = fit->op->rows;
  fit->weightSum = Sum(m, fit->weight);
  fit->dataSum = Dot(m, fit->weight, fit->b);
  fit->backgroundSum = fit->background ? Dot(m, fit->weight, fit->background) : 0;
  return ChannelSum(fit->channel, &fit->weightSum, 3);
}

PetscErrorCode FitLinearise(const Fit *fit, const double *z, double least, double *u, double *h,
                            double *squares) {
  const Rows rows = FitAllRows(fit, z);
  fit->function->slope(&rows, u);
  PetscCall(FitCurvature(fit, z, false, h));
  double sum = Sum(rows.count, h);
  PetscCall(ChannelSum(fit->channel, &sum, 1));
  *squares = sum > 0 ? Dot(rows.count, u, u) / sum * (double)fit->op->rowLayout->N : 0;
  PetscCall(FitCurvature(fit, z, true, h));
  for (PetscInt i = 0; fit->dual && i < rows.count; i++)
    h[i] = fmax(h[i], least * rows.weight[i] / fit->smoothing);
  return PETSC_SUCCESS;
}

Remainder FitAlong(const Fit *fit, const double *z, const double *w, const double *moments,
                   double t) {
  const Rows rows = FitAllRows(fit, z);
  Remainder remainder = {0};
  double power = t;
  if (!fit->function->degree) fit->function->along(&rows, w, t, &remainder);
  for (int k = 0; k < fit->function->degree; k++) {
    remainder.smoothSlope += power * moments[k];
    power *= t;
    remainder.smooth += power * moments[k] / (k + 2);
  }
  return remainder;
}
