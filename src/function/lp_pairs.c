/* |z - b|^p / p for complex z and b. */
#include "base/modulus.h"
#include "function/loss.h"

/* As for real numbers. */
static const double leastResidual = 1e-3;

INLINE void FindResidual(const Rows *r, PetscInt i, double residual[2]) {
  residual[0] = r->z[2 * i] - r->b[2 * i];
  residual[1] = r->z[2 * i + 1] - r->b[2 * i + 1];
}

INLINE double SquaredResidual(const Rows *r, PetscInt i) {
  return PetscSqr(r->z[2 * i] - r->b[2 * i]) + PetscSqr(r->z[2 * i + 1] - r->b[2 * i + 1]);
}

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count / 2; i++)
    sum += r.weight[2 * i] * AbsPower(SquaredResidual(&r, i), r.power / 2);
  return sum / r.power;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count / 2; i++) {
    const double ratio = r.weight[2 * i] * AbsPower(SquaredResidual(&r, i), r.power / 2 - 1);
    u[2 * i] = ratio * (r.z[2 * i] - r.b[2 * i]);
    u[2 * i + 1] = ratio * (r.z[2 * i + 1] - r.b[2 * i + 1]);
  }
}

/* The mean of that along the residual and that across it. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  const double p = rows->power;
  const double least = leastResidual * pow(2 * p * meanLoss, 1 / p);
  for (PetscInt i = 0; i < rows->count / 2; i++)
    h[2 * i] = h[2 * i + 1] = rows->weight[2 * i] * p / 2 *
                              AbsPower(Larger(sqrt(SquaredResidual(rows, i)), least), p - 2);
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count / 2; i++) {
    double residual[2];
    FindResidual(&r, i, residual);
    const PowerRemainder term =
        PairPowerAlong(residual, PairPowerRatio(residual, r.weight[2 * i], r.power), w + 2 * i, t,
                       r.weight[2 * i], r.power);
    value += term.value;
    slope += term.slope;
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

static double DualGap(const Rows *rows, const double *u) {
  const double q = rows->power / (rows->power - 1);
  double sum = Value(rows);
  for (PetscInt i = 0; i < rows->count / 2; i++) {
    const double weight = rows->weight[2 * i];
    double residual[2];
    FindResidual(rows, i, residual);
    sum += weight * AbsPower(Modulus(u + 2 * i) / Larger(weight, DBL_MIN), q) / q -
           PairDot(u + 2 * i, residual);
  }
  return sum;
}

const Loss lpPairsLoss = {.name = "lp",
                          .convex = true,
                          .takesPower = true,
                          .dualShrink = 1,
                          .value = Value,
                          .slope = Slope,
                          .curvature = Curvature,
                          .along = Along,
                          .dualGap = DualGap};
