#include "metric/compact.h"

static double *Component(Compact *v, int pairs, int i) {
  return i < pairs ? &v->s[i] : &v->y[i - pairs];
}

static double PlainDot(int count, const double *a, const double *b) {
  double sum = 0;
  for (int k = 0; k < count; k++) sum += a[k] * b[k];
  return sum;
}

double CompactDot(Compact a, Compact b) {
  return PlainDot(MOST_PAIRS, a.s, b.s) + PlainDot(MOST_PAIRS, a.y, b.y);
}

Compact CompactSum(Compact a, double factor, Compact b) {
  for (int k = 0; k < MOST_PAIRS; k++) {
    a.s[k] += factor * b.s[k];
    a.y[k] += factor * b.y[k];
  }
  return a;
}

Compact CompactApply(int pairs, CompactMatrix matrix, Compact v) {
  Compact out = {{0}, {0}};
  for (int i = 0; i < 2 * pairs; i++) {
    *Component(&out, pairs, i) =
        PlainDot(pairs, matrix[i], v.s) + PlainDot(pairs, matrix[i] + pairs, v.y);
  }
  return out;
}

/* Gaussian elimination with partial pivoting. Rows stay in place, and `pivots` has their order. */
void CompactFactorise(int pairs, Gram sy, CompactMatrix matrix, CompactFactor *f) {
  const int order = 2 * pairs;
  f->pairs = pairs;
  for (int i = 0; i < order; i++) f->scales[i] = 1 / sqrt(sy[i % pairs][i % pairs]);
  for (int i = 0; i < order; i++) {
    f->pivots[i] = i;
    for (int j = 0; j < order; j++) f->lu[i][j] = f->scales[i] * matrix[i][j] * f->scales[j];
  }
  for (int k = 0; k < order; k++) {
    for (int i = k + 1; i < order; i++) {
      const int row = f->pivots[i];
      if (!(fabs(f->lu[row][k]) > fabs(f->lu[f->pivots[k]][k]))) continue;
      f->pivots[i] = f->pivots[k];
      f->pivots[k] = row;
    }
    const double *pivot = f->lu[f->pivots[k]];
    for (int i = k + 1; i < order; i++) {
      double *row = f->lu[f->pivots[i]];
      const double multiplier = row[k] /= pivot[k];
#pragma omp simd
      for (int j = k + 1; j < order; j++) row[j] -= multiplier * pivot[j];
    }
  }
}

Compact CompactSolve(const CompactFactor *f, Compact v) {
  const int order = 2 * f->pairs;
  Compact out = {{0}, {0}};
  double x[ORDER] = {0};
  for (int i = 0; i < order; i++) {
    const int row = f->pivots[i];
    x[i] = f->scales[row] * *Component(&v, f->pairs, row) - PlainDot(i, f->lu[row], x);
  }
  for (int i = order - 1; i >= 0; i--) {
    const double *row = f->lu[f->pivots[i]];
    x[i] = (x[i] - PlainDot(order - i - 1, row + i + 1, x + i + 1)) / row[i];
    *Component(&out, f->pairs, i) = f->scales[i] * x[i];
  }
  return isfinite(CompactDot(out, out)) ? out : (Compact){{0}, {0}};
}
