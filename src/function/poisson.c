/* The Poisson likelihood of counts b: b log(b / z) + z - b. */
#include "base/simd.h"
#include "function/counts.h"

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double term = r.b[i] * LogRatio(r.b[i], r.z[i]) - (r.b[i] - r.z[i]);
    const double counted = r.z[i] > 0 ? term : INFINITY;
    sum += r.weight[i] * (r.b[i] > 0 ? counted : r.z[i]);
  }
  return sum;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double slope = (r.z[i] - r.b[i]) / r.z[i];
    u[i] = r.weight[i] * (r.b[i] > 0 ? slope : 1);
  }
}

static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count; i++) {
    h[i] = rows->b[i] > 0 ? rows->weight[i] * rows->b[i] / rows->z[i] / rows->z[i] : 0;
  }
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double relative = t * w[i] / r.z[i];
    const double s = r.b[i] > 0 ? relative : 0;
    const double counts = r.weight[i] * r.b[i];
    value += StaysPositive(s) ? counts * (s - Log1p(s)) : INFINITY;
    slope += counts * s * s / (1 + s);
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope / t;
}

static double DualCost(double c, LossSums sums) {
  return (-c - log1p(-c)) * sums.dataSum;
}

/* The loss at z (1 - u / weight), against b. */
static double DualGap(const Rows *rows, const double *u) {
  double sum = 0;
  for (PetscInt i = 0; i < rows->count; i++) {
    const double b = rows->b[i];
    const double z = rows->z[i] * (1 - u[i] / rows->weight[i]);
    if (rows->weight[i] == 0) continue;
    if (u[i] > rows->weight[i] || (b > 0 && !(z > 0))) return INFINITY;
    sum += rows->weight[i] * (b > 0 ? b * LogRatio(b, z) - (b - z) : z);
  }
  return sum;
}

static PetscErrorCode CheckExplained(Fit *fit) {
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    if (fit->weight[i] == 0) fit->b[i] = 0;
    RequireHere(fit->b[i] == 0 || fit->rowSums[i] + fit->background[i] > 0,
                "%s: the poisson loss is infinite: entry %" PetscInt_FMT " (counting from 1) has "
                "counts, but no x reaches it; give a -background, or mask it with -weights",
                fit->dataName, LayoutPlace(fit->op->rowLayout, i) + 1);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Fit *fit) {
  PetscCall(CountsCheck(fit));
  PetscCall(CountsMeasure(fit));
  Together(fit->channel->comm, CheckExplained(fit));
  return PETSC_SUCCESS;
}

const FunctionKind poissonFunction = {.name = "poisson",
                                      .formula = "KL(b, Ax + background)",
                                      .kernel = "entropy",
                                      .convex = true,
                                      .nonnegative = true,
                                      .realOnly = true,
                                      .takesBackground = true,
                                      .exactKernel = "burg",
                                      .value = Value,
                                      .slope = Slope,
                                      .curvature = Curvature,
                                      .along = Along,
                                      .dualCost = DualCost,
                                      .dualGap = DualGap,
                                      .prepare = Prepare,
                                      .start = CountsStart};
