/* The ridge: weight sum factor x^2 / 2. */
#include "base/simd.h"
#include "function/term.h"
#include "operator/vector.h"

static double Value(const Term *r, const Chunk *s, At at) {
  return r->weight / 2 * WeightedSquares(s->count, s->factor, at.x);
}

static void Along(const Term *r, const Chunk *s, At at, const double *d, double t, Remainder *sum) {
  const double slope = t * r->weight * WeightedSquares(s->count, s->factor, d);
  sum->smooth += t * slope / 2;
  sum->smoothSlope += slope;
}

VECTORISED static void AddGradient(const Term *r, const Chunk *chunk, At at, const double *sum,
                                   double *out) {
  const Chunk s = *chunk;
  const double weight = r->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) out[j] = sum[j] + weight * s.factor[j] * at.x[j];
}

static void AddCurvature(const Term *r, const Chunk *s, At at, const double *pull, double *h) {
  AddScaled(s->count, h, r->weight, s->factor, h);
}

VECTORISED static double Gain(const Term *r, const Chunk *chunk, At at, const double *v,
                              double *y) {
  const Chunk s = *chunk;
  const double weight = r->weight;
  double gain = 0;
#pragma omp simd reduction(+ : gain)
  for (PetscInt j = 0; j < s.count; j++) {
    const double own = weight * s.factor[j];
    y[j] = Clip(y[j] / Larger(own, DBL_MIN), s.lower[j], s.upper[j]);
    gain += (v[j] + own * (at.x[j] + y[j]) / 2) * (at.x[j] - y[j]);
  }
  return gain;
}

static const SeparableKind ridge = {
    .quadratic = true, .addGradient = AddGradient, .addCurvature = AddCurvature, .gain = Gain};

const TermKind l2Term = {"l2", "|x|^2 / 2", .value = Value, .along = Along, .separable = &ridge};
