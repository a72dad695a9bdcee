/* log(1 + exp(-bz)), once the two labels in b have become -1 and +1. */
#include "base/simd.h"
#include "function/fit.h"

/* Far from the boundary the curvature underflows, which would make steps unbounded. */
static const double leastCurvature = 1e-12;

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    sum += r.weight[i] * (Larger(-r.b[i] * r.z[i], 0) + Log1p(Exp(-fabs(r.z[i]))));
  }
  return sum;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) u[i] = -r.weight[i] * r.b[i] / (1 + Exp(r.b[i] * r.z[i]));
}

VECTORISED static void Curvature(const Rows *rows, double meanLoss, double *h) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double e = Exp(-fabs(r.z[i]));
    h[i] = r.weight[i] * Larger(e / ((1 + e) * (1 + e)), leastCurvature * meanLoss);
  }
}

/* The remainder is even in (z, w), so it is taken on the side where the exponent is negative. */
VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double rate = r.z[i] > 0 ? -w[i] : w[i];
    const double end = t * rate - fabs(r.z[i]);
    const bool near = fabs(t * rate) < 1;
    const double e = Exp(-fabs(r.z[i]));
    const double share = e / (1 + e);
    const Exponential next = SplitExponential(near ? t * rate : -fabs(end));
    const double growth = (next.scale - 1) + next.scale * next.fraction;
    const double eEnd = next.scale + next.scale * next.fraction;
    const double rise = Log1p(near ? share * growth : (eEnd - e) / (1 + e));
    const double nearChange = share * (1 - share) * growth / (1 + share * growth);
    const double farChange = (end > 0 ? 1 : eEnd) / (1 + eEnd) - share;
    value += r.weight[i] * (rise + (near ? 0 : Larger(end, 0)) - share * t * rate);
    slope += r.weight[i] * rate * (near ? nearChange : farChange);
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

/* The conjugate is s log s + (1 - s) log(1 - s), for the probability s = -b u / weight. */
VECTORISED static double DualGap(const Rows *rows, const double *u) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double exact = -r.b[i] * u[i] / Larger(r.weight[i], DBL_MIN);
    const double s = Clip(exact, 0, 1);
    const double entropy = s * Log(Larger(s, DBL_MIN)) + (1 - s) * Log(Larger(1 - s, DBL_MIN));
    sum +=
        fabs(s - exact) <= DBL_EPSILON ? r.weight[i] * (entropy + s * r.b[i] * r.z[i]) : INFINITY;
  }
  return sum + Value(rows);
}

static double LogOdds(double mean) {
  return 2 * atanh(Clip(mean, DBL_EPSILON - 1, 1 - DBL_EPSILON));
}

static PetscErrorCode Relabel(Fit *fit, double low, double high) {
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    const double label = fit->b[i];
    RequireHere(label == low || label == high || fit->weight[i] == 0,
                "%s: the logistic loss needs two labels, but besides %g and %g entry %" PetscInt_FMT
                " (counting from 1) is %g",
                fit->dataName, low, high, LayoutPlace(fit->op->rowLayout, i) + 1, label);
    fit->b[i] = label == high ? 1 : -1;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(Fit *fit) {
  double extremes[2] = {-INFINITY, -INFINITY};
  for (PetscInt i = 0; i < fit->op->rows; i++) {
    if (fit->weight[i] == 0) continue;
    extremes[0] = fmax(extremes[0], -fit->b[i]);
    extremes[1] = fmax(extremes[1], fit->b[i]);
  }
  PetscCall(ChannelMax(fit->channel, extremes, 2));
  Require(fit->channel->comm, -extremes[0] < extremes[1],
          "%s: the logistic loss needs two labels, but there is only one", fit->dataName);
  Together(fit->channel->comm, Relabel(fit, -extremes[0], extremes[1]));
  return PETSC_SUCCESS;
}

const FunctionKind logisticFunction = {.name = "logistic",
                                       .formula = "sum log(1 + exp(-y Ax))",
                                       .convex = true,
                                       .realOnly = true,
                                       .value = Value,
                                       .slope = Slope,
                                       .curvature = Curvature,
                                       .along = Along,
                                       .dualGap = DualGap,
                                       .constantFit = LogOdds,
                                       .prepare = Prepare,
                                       .labels = true};
