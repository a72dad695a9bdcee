#include "function/spectral_start.h"

#include "base/simd.h"
#include "operator/spectrum.h"
#include "operator/vector.h"

enum { SPECTRAL_STEPS = 30 };

/* Both rows of a complex pair have its b. */
static double Datum(const Fit *fit, PetscInt i) {
  return fmax(fit->b[i - i % fit->width], 0);
}

/* Scales x so that |Ax|^2 fits b best. */
static PetscErrorCode FitScale(const Fit *fit, double *x, double *z) {
  double sums[2] = {0, 0};
  PetscCall(OperatorSweep(fit->op, fit->channel, (Sweep){.x = x, .product = z}));
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    const PetscInt first = i - i % fit->width;
    const double square = z[first] * z[first] + (fit->width == 2 ? z[first + 1] * z[first + 1] : 0);
    sums[0] += fit->weight[i] * square * Datum(fit, i);
    sums[1] += fit->weight[i] * square * square;
  }
  PetscCall(ChannelSum(fit->channel, sums, 2));
  Scale(fit->op->columns, sums[1] > 0 ? sqrt(sums[0] / sums[1]) : 0, x, x);
  return PETSC_SUCCESS;
}

/* x and -x fit alike, so take the one that the bounds cut less. */
static PetscErrorCode ChooseSign(const Fit *fit, double *x) {
  double advantage = 0;
  for (PetscInt j = 0; j < fit->op->columns; j++) {
    advantage += fabs(x[j] - Clip(x[j], Nth(fit->lower, j), Nth(fit->upper, j))) -
                 fabs(-x[j] - Clip(-x[j], Nth(fit->lower, j), Nth(fit->upper, j)));
  }
  PetscCall(ChannelSum(fit->channel, &advantage, 1));
  if (advantage > 0) Scale(fit->op->columns, -1, x, x);
  return PETSC_SUCCESS;
}

/* The top eigenvector of A^T T A, with A's columns scaled to one length. T rises with b and is
 * bounded, so that a few large data do not steer it; it is negative for data below the mean, which
 * says that x is nearly orthogonal to those rows. */
PetscErrorCode SpectralStart(const Fit *fit, double *x) {
  SCRATCH(pool);
  double *emphasis = NULL;
  double *scales = NULL;
  double sums[2] = {0, Sum(fit->op->rows, fit->weight)};
  PetscCall(FitNew(fit, &pool, fit->op->rows, &emphasis));
  PetscCall(FitNew(fit, &pool, fit->op->columns, &scales));
  for (PetscInt i = 0; i < fit->op->rows; i++) sums[0] += fit->weight[i] * Datum(fit, i);
  PetscCall(ChannelSum(fit->channel, sums, 2));
  FillReals(x, 0, fit->op->columns);
  if (sums[0] == 0) return PETSC_SUCCESS;
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    const double relative = Datum(fit, i) * sums[1] / sums[0];
    emphasis[i] = fit->weight[i] * (relative - 1) / (relative + 1);
  }
  PetscCall(OperatorColumnSquares(fit->op, fit->channel, fit->weight, scales));
  for (PetscInt j = 0; j < fit->op->columns; j++)
    scales[j] = scales[j] > 0 ? 1 / sqrt(scales[j]) : 0;
  double value = 0;
  PetscCall(TopEigenpair(fit->op, fit->channel, emphasis, scales, SPECTRAL_STEPS, &value, x));
  /* Without a positive eigenvalue the vector may lie in A's null space; T + 1 has one. */
  if (value < 1e-6) {
    AddScaled(fit->op->rows, emphasis, 1, fit->weight, emphasis);
    PetscCall(TopEigenpair(fit->op, fit->channel, emphasis, scales, SPECTRAL_STEPS, &value, x));
  }
  for (PetscInt j = 0; j < fit->op->columns; j++) x[j] *= scales[j];
  PetscCall(FitScale(fit, x, emphasis));
  return ChooseSign(fit, x);
}
