/* Phase retrieval, the paper's problem (5.4): (z^2 - b)^2 / 4. */
#include "base/simd.h"
#include "loss/loss.h"
#include "operator/spectrum.h"
#include "operator/vector.h"

enum { SPECTRAL_STEPS = 30 };

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = r.z[i] * r.z[i] - r.b[i];
    sum += r.weight[i] * residual * residual;
  }
  return sum / 4;
}

static void Slope(const Rows *rows, double *u) {
  for (PetscInt i = 0; i < rows->count; i++) {
    u[i] = rows->weight[i] * (rows->z[i] * rows->z[i] - rows->b[i]) * rows->z[i];
  }
}

/* At least |3 z^2 - b|, and equal to it at a fit. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count; i++) {
    const double square = rows->z[i] * rows->z[i];
    h[i] = rows->weight[i] * (2 * square + fabs(square - rows->b[i]));
  }
}

static void Expand(const Rows *rows, const double *w, double *const terms[]) {
  for (PetscInt i = 0; i < rows->count; i++) {
    const double z = rows->z[i];
    const double weighted = rows->weight[i] * w[i];
    terms[0][i] = weighted * (3 * z * z - rows->b[i]);
    terms[1][i] = weighted * 3 * z * w[i];
    terms[2][i] = weighted * w[i] * w[i];
  }
}

/* Scales x so that (Ax)^2 fits b best. */
static PetscErrorCode FitScale(const Fit *fit, double *x, double *z) {
  double sums[2] = {0, 0};
  PetscCall(OperatorSweep(fit->op, fit->channel, (Sweep){.x = x, .product = z}));
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    const double square = z[i] * z[i];
    sums[0] += fit->weight[i] * square * fmax(fit->b[i], 0);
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
    advantage += fabs(x[j] - Clip(x[j], fit->lower[j], fit->upper[j])) -
                 fabs(-x[j] - Clip(-x[j], fit->lower[j], fit->upper[j]));
  }
  PetscCall(ChannelSum(fit->channel, &advantage, 1));
  if (advantage > 0) Scale(fit->op->columns, -1, x, x);
  return PETSC_SUCCESS;
}

/* The top eigenvector of A^T T A, with A's columns scaled to one length. T rises with b and is
 * bounded, so that a few large data do not steer it; it is negative for data below the mean, which
 * says that x is nearly orthogonal to those rows. */
static PetscErrorCode SpectralStart(const Fit *fit, double *x) {
  SCRATCH(pool);
  double *emphasis = NULL;
  double *scales = NULL;
  double sums[2] = {0, Sum(fit->op->rows, fit->weight)};
  PetscCall(FitNew(fit, &pool, fit->op->rows, &emphasis));
  PetscCall(FitNew(fit, &pool, fit->op->columns, &scales));
  for (PetscInt i = 0; i < fit->op->rows; i++) sums[0] += fit->weight[i] * fmax(fit->b[i], 0);
  PetscCall(ChannelSum(fit->channel, sums, 2));
  FillReals(x, 0, fit->op->columns);
  if (sums[0] == 0) return PETSC_SUCCESS;
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    const double relative = fmax(fit->b[i], 0) * sums[1] / sums[0];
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

const Loss phaseLoss = {.name = "phase",
                        .formula = "|(Ax)^2 - b|^2 / 4",
                        .kernel = "quartic",
                        .even = true,
                        .value = Value,
                        .slope = Slope,
                        .curvature = Curvature,
                        .degree = 3,
                        .expand = Expand,
                        .start = SpectralStart};
