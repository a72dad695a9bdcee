/* The Kullback-Leibler divergence of z from b, as in the paper's problem (5.3): z log(z / b) + b -
 * z. */
#include "base/simd.h"
#include "function/counts.h"

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double term = r.z[i] * LogRatio(r.z[i], r.b[i]) - (r.z[i] - r.b[i]);
    sum += r.z[i] > 0 ? r.weight[i] * term : INFINITY;
  }
  return sum;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) u[i] = r.weight[i] * LogRatio(r.z[i], r.b[i]);
}

static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count; i++) h[i] = rows->weight[i] / rows->z[i];
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double s = t * w[i] / r.z[i];
    const double change = Log1p(s);
    value += StaysPositive(s) ? r.weight[i] * r.z[i] * ((1 + s) * change - s) : INFINITY;
    slope += r.weight[i] * change * w[i];
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

static double DualCost(double c, LossSums sums) {
  return (expm1(c) - c) * sums.modelSum;
}

/* The loss at z, against b exp(u / weight). */
static double DualGap(const Rows *rows, const double *u) {
  double sum = 0;
  for (PetscInt i = 0; i < rows->count; i++) {
    if (rows->weight[i] == 0) continue;
    const double b = rows->b[i] * Exp(u[i] / rows->weight[i]);
    sum += rows->weight[i] * (rows->z[i] * LogRatio(rows->z[i], b) - (rows->z[i] - b));
  }
  return sum;
}

static PetscErrorCode FixColumns(Fit *fit, const double *touched) {
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    RequireHere(fit->b[i] > 0 || fit->weight[i] == 0 || fit->background[i] == 0,
                "the kl loss is infinite: entry %" PetscInt_FMT " of %s is 0, and has an offset",
                LayoutPlace(fit->op->rowLayout, i) + 1, fit->dataName);
  }
  for (PetscInt j = 0; j < fit->op->columns; j++) {
    if (touched[j] == 0) continue;
    RequireHere(Nth(fit->lower, j) <= 0,
                "the kl loss is infinite: a zero in b forces entry %" PetscInt_FMT
                " of x to 0, below its lower bound",
                LayoutPlace(fit->op->columnLayout, j) + 1);
    fit->upper->values[j] = 0;
  }
  return PETSC_SUCCESS;
}

/* A row with b = 0 is finite only at z = 0, which fixes at 0 every unknown that it touches. */
static PetscErrorCode FixColumnsOfZeroData(Fit *fit) {
  SCRATCH(pool);
  double *zero = NULL;
  double *touched = NULL;
  double count = 0;
  PetscCall(FitNew(fit, &pool, fit->op->rows, &zero));
  PetscCall(FitNew(fit, &pool, fit->op->columns, &touched));
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    zero[i] = fit->b[i] == 0 && fit->weight[i] > 0;
    count += zero[i];
  }
  PetscCall(ChannelSum(fit->channel, &count, 1));
  if (count == 0) return PETSC_SUCCESS;
  PetscCall(OperatorSweep(fit->op, fit->channel, TransposedSweep(zero, touched)));
  PetscCall(OperatorClearColumnNoise(fit->op, fit->channel, touched));
  Together(fit->channel->comm, FixColumns(fit, touched));
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Fit *fit) {
  PetscCall(CountsCheck(fit));
  PetscCall(FixColumnsOfZeroData(fit));
  PetscCall(CountsMeasure(fit));
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    if (fit->rowSums[i] + fit->background[i] > 0 && fit->weight[i] > 0 && fit->b[i] > 0) continue;
    /* The row's z is 0 for every allowed x, and its term is the constant b. */
    fit->constant += fit->weight[i] * fit->b[i];
    fit->weight[i] = 0;
    fit->b[i] = 1;
    fit->background[i] = 1;
  }
  return PETSC_SUCCESS;
}

const FunctionKind klFunction = {.name = "kl",
                                 .formula = "KL(Ax, b)",
                                 .kernel = "entropy",
                                 .convex = true,
                                 .nonnegative = true,
                                 .realOnly = true,
                                 .keepsSlopes = true,
                                 .value = Value,
                                 .slope = Slope,
                                 .curvature = Curvature,
                                 .along = Along,
                                 .dualCost = DualCost,
                                 .dualGap = DualGap,
                                 .prepare = Prepare,
                                 .start = CountsStart};
