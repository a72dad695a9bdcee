/* A user's separable term, known by its values and its proximal map. Along a ray its chord from
 * t = 0 to t = 1 stands in for its tangent. */
#include "base/simd.h"
#include "operator/vector.h"
#include "term/penalty.h"

enum { CHUNK = 256 };

/* The values at x + td in the chunk that begins at `at`. */
static PetscInt Evaluate(const Penalty *penalty, PetscInt at, const double *x, const double *d,
                         double t, double values[CHUNK]) {
  Custom *custom = penalty->custom;
  const PetscInt count = PetscMin(CHUNK, penalty->count - at);
  double moved[CHUNK];
  AddScaled(count, x + at, t, d + at, moved);
  memset(values, 0, CHUNK * sizeof *values);
  CustomNote(custom, custom->separable(count, penalty->first + at, moved, values,
                                       custom->separableContext));
  return count;
}

double CustomValue(const Penalty *penalty, const double *x) {
  double sum = 0;
  for (PetscInt at = 0; at < penalty->count; at += CHUNK) {
    double values[CHUNK];
    sum += Sum(Evaluate(penalty, at, x, x, 0, values), values);
  }
  return sum;
}

double CustomChange(const Penalty *penalty, const double *x, const double *d, double t) {
  double sum = 0;
  for (PetscInt at = 0; at < penalty->count; at += CHUNK) {
    double here[CHUNK];
    double there[CHUNK];
    const PetscInt count = Evaluate(penalty, at, x, d, 0, here);
    (void)Evaluate(penalty, at, x, d, t, there);
    for (PetscInt j = 0; j < count; j++) sum += there[j] - here[j];
  }
  return sum;
}

void CustomProx(const Penalty *penalty, const double *x, const double *gradient, const double *step,
                double *y) {
  Custom *custom = penalty->custom;
  for (PetscInt j = 0; j < penalty->count; j++) y[j] = x[j] - step[j] * gradient[j];
  CustomNote(custom,
             custom->prox(penalty->count, penalty->first, step, y, custom->separableContext));
  for (PetscInt j = 0; j < penalty->count; j++) {
    y[j] = Clip(y[j], penalty->lower[j], penalty->upper[j]);
  }
}

/* By a difference, rounded so that a piecewise linear map gives the same slope twice. */
void CustomProxSlope(const Penalty *penalty, const double *x, const double *gradient,
                     const double *step, const double *y, double *slope) {
  for (PetscInt at = 0; at < penalty->count; at += CHUNK) {
    const Penalty part = PenaltyPart(penalty, at, PetscMin(CHUNK, penalty->count - at));
    double nudged[CHUNK] = {0};
    double next[CHUNK];
    for (PetscInt j = at; j < at + part.count; j++) {
      nudged[j - at] = x[j] + 1e-8 * (fabs(x[j]) + fabs(step[j] * gradient[j])) + DBL_MIN;
    }
    CustomProx(&part, nudged, gradient + at, step + at, next);
    for (PetscInt j = at; j < at + part.count; j++) {
      const double ratio = Clip((next[j - at] - y[j]) / (nudged[j - at] - x[j]), 0, 1);
      slope[j] = step[j] * round(64 * ratio) / 64;
    }
  }
}
