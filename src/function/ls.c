/* Least squares: (z - b)^2 / 2. */
#include "base/simd.h"
#include "function/loss.h"

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
  for (PetscInt i = 0; i < r.count; i++) sum += r.weight[i] * (r.z[i] - r.b[i]) * (r.z[i] - r.b[i]);
  return sum / 2;
}

static void Slope(const Rows *rows, double *u) {
  for (PetscInt i = 0; i < rows->count; i++) u[i] = rows->weight[i] * (rows->z[i] - rows->b[i]);
}

static void Curvature(const Rows *rows, double meanLoss, double *h) {
  CopyReals(h, rows->weight, rows->count);
}

static void Expand(const Rows *rows, const double *w, double *const terms[]) {
  const Rows r = *rows;
  double *linear = terms[0];
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) linear[i] = r.weight[i] * w[i];
}

static double DualCost(double c, LossSums sums) {
  return c * c * sums.misfit;
}

static double DualGap(const Rows *rows, const double *u) {
  double sum = 0;
  for (PetscInt i = 0; i < rows->count; i++) {
    const double off = u[i] - rows->weight[i] * (rows->z[i] - rows->b[i]);
    if (rows->weight[i] > 0) sum += off * (off / rows->weight[i]);
  }
  return sum / 2;
}

const Loss leastSquaresLoss = {.name = "ls",
                               .formula = "|Ax - b|^2 / 2",
                               .convex = true,
                               .onPairs = &leastSquaresLoss,
                               .dualShrink = 1,
                               .value = Value,
                               .slope = Slope,
                               .curvature = Curvature,
                               .degree = 1,
                               .expand = Expand,
                               .dualCost = DualCost,
                               .dualGap = DualGap,
                               .constantFit = MeanItself};
