/* r^2 / 2: least squares as a loss, and the ridge as a prior. */
#include "base/simd.h"
#include "function/function.h"
#include "operator/vector.h"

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

/* On the entries of x. */

static double RidgeValue(const Term *r, const Chunk *s, At at) {
  return r->weight / 2 * WeightedSquares(s->count, TermFactors(r, s), at.x);
}

static void Along(const Term *r, const Chunk *s, At at, const double *d, double t, Remainder *sum) {
  const double slope = t * r->weight * WeightedSquares(s->count, TermFactors(r, s), d);
  sum->smooth += t * slope / 2;
  sum->smoothSlope += slope;
}

VECTORISED static void AddGradient(const Term *r, const Chunk *chunk, At at, const double *sum,
                                   double *out) {
  const Chunk s = *chunk;
  const double *factor = TermFactors(r, chunk);
  const double weight = r->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) out[j] = sum[j] + weight * factor[j] * at.x[j];
}

static void AddCurvature(const Term *r, const Chunk *s, At at, const double *pull, double *h) {
  AddScaled(s->count, h, r->weight, TermFactors(r, s), h);
}

VECTORISED static double Gain(const Term *r, const Chunk *chunk, At at, const double *v,
                              double *y) {
  const Chunk s = *chunk;
  const double *factor = TermFactors(r, chunk);
  const double weight = r->weight;
  double gain = 0;
#pragma omp simd reduction(+ : gain)
  for (PetscInt j = 0; j < s.count; j++) {
    const double own = weight * factor[j];
    y[j] = Clip(y[j] / Larger(own, DBL_MIN), s.lower[j], s.upper[j]);
    gain += (v[j] + own * (at.x[j] + y[j]) / 2) * (at.x[j] - y[j]);
  }
  return gain;
}

static const SeparableKind ridge = {
    .quadratic = true, .addGradient = AddGradient, .addCurvature = AddCurvature, .gain = Gain};

static const TermKind l2Term = {.value = RidgeValue, .along = Along, .separable = &ridge};

const FunctionKind l2Function = {.name = "l2",
                                 .lossName = "ls",
                                 .formula = "|Ax - b|^2 / 2",
                                 .convex = true,
                                 .ofResidual = true,
                                 .homogeneity = 2,
                                 .value = Value,
                                 .slope = Slope,
                                 .curvature = Curvature,
                                 .degree = 1,
                                 .expand = Expand,
                                 .dualCost = DualCost,
                                 .dualGap = DualGap,
                                 .onEntries = &l2Term};
