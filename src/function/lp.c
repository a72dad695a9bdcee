/* |z - b|^p / p, for p > 1. */
#include "base/power.h"
#include "function/loss.h"

/* The curvature is 0 or infinite at a fit, so residuals count as this share of a typical one. */
static const double leastResidual = 1e-3;

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) sum += r.weight[i] * AbsPower(r.z[i] - r.b[i], r.power);
  return sum / r.power;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) u[i] = PowerSlope(r.z[i] - r.b[i], r.weight[i], r.power);
}

VECTORISED static void Curvature(const Rows *rows, double meanLoss, double *h) {
  const Rows r = *rows;
  const double least = leastResidual * pow(r.power * meanLoss, 1 / r.power);
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = Larger(fabs(r.z[i] - r.b[i]), least);
    h[i] = r.weight[i] * (r.power - 1) * AbsPower(residual, r.power - 2);
  }
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = r.z[i] - r.b[i];
    const double u = PowerSlope(residual, r.weight[i], r.power);
    const PowerRemainder term = PowerAlong(residual, u, t * w[i], r.weight[i], r.power);
    value += term.value;
    slope += term.slope * w[i];
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

/* The conjugate of |r|^p / p is |s|^q / q, with 1 / p + 1 / q = 1. */
VECTORISED static double DualGap(const Rows *rows, const double *u) {
  const Rows r = *rows;
  const double q = r.power / (r.power - 1);
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double s = u[i] / Larger(r.weight[i], DBL_MIN);
    sum += r.weight[i] * AbsPower(s, q) / q - u[i] * (r.z[i] - r.b[i]);
  }
  return sum + Value(rows);
}

VECTORISED static void ConjugateSlope(const Rows *rows, const double *u, double *z, double *h) {
  const Rows r = *rows;
  const double q = r.power / (r.power - 1);
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double inverse = 1 / Larger(r.weight[i], DBL_MIN);
    const double ratio = AbsPower(u[i] * inverse, q - 2);
    z[i] = r.b[i] + ratio * (u[i] * inverse);
    h[i] = (q - 1) * ratio * inverse;
  }
}

const Loss lpLoss = {.name = "lp",
                     .formula = "sum |Ax - b|^P / P",
                     .convex = true,
                     .dualShrink = 1,
                     .value = Value,
                     .slope = Slope,
                     .curvature = Curvature,
                     .along = Along,
                     .dualGap = DualGap,
                     .conjugateSlope = ConjugateSlope,
                     .constantFit = MeanItself,
                     .takesPower = true,
                     .onPairs = &lpPairsLoss};
