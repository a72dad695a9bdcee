/* The penalties' part of the duality gap. With r all separable terms of a coordinate, it is
 * max over y of r(x) - r(y) + v (x - y): what the coordinate could gain if the rest were linear. */
#include "base/power.h"
#include "model/certificate.h"

INLINE double LinearGain(double x, double y, double v, double l1) {
  return l1 * (fabs(x) - fabs(y)) + v * (x - y);
}

VECTORISED static double PolyhedralGap(const Penalty *penalty, const double *x, const double *v) {
  const Penalty p = *penalty;
  double gap = 0;
#pragma omp simd reduction(+ : gap)
  for (PetscInt j = 0; j < p.count; j++) {
    const double lower = p.lower[j];
    const double upper = p.upper[j];
    const double inner = v[j] > p.l1 ? lower : Clip(0, lower, upper);
    const double y = -v[j] > p.l1 ? upper : inner;
    gap += fabs(y) <= DBL_MAX ? LinearGain(x[j], y, v[j], p.l1) : INFINITY;
  }
  return gap;
}

/* With an lp term too, that term is replaced by its tangent, which can only widen the gap. */
VECTORISED static double QuadraticGap(const Penalty *penalty, const Point *point, const double *v) {
  const Penalty p = *penalty;
  const double *x = point->x;
  const double *tangent = point->lpGradient ? point->lpGradient : x;
  const double hasTangent = point->lpGradient != NULL;
  double gap = 0;
#pragma omp simd reduction(+ : gap)
  for (PetscInt j = 0; j < p.count; j++) {
    const double slope = v[j] + hasTangent * tangent[j];
    const double y = Clip(SoftThreshold(-slope, p.l1) / p.l2, p.lower[j], p.upper[j]);
    gap += LinearGain(x[j], y, slope + p.l2 * (x[j] + y) / 2, p.l1);
  }
  return gap;
}

/* Here the l2 term is replaced by its tangent. */
INLINE double PowerGapOf(const Penalty *penalty, const Point *point, const double *v,
                         bool bounded) {
  const Penalty p = *penalty;
  const double *x = point->x;
  const double *lpGradient = point->lpGradient;
  double gap = 0;
#pragma omp simd reduction(+ : gap)
  for (PetscInt j = 0; j < p.count; j++) {
    const double slope = v[j] + p.l2 * x[j];
    const double pull = SoftThreshold(-slope, p.l1);
    const double unclipped = copysign(AbsPower(pull * (1 / p.lp), 1 / (p.p - 1)), pull);
    const double y = bounded ? Clip(unclipped, p.lower[j], p.upper[j]) : unclipped;
    const double slopeAtY = bounded ? PowerSlope(y, p.lp, p.p) : pull;
    const double powerGain = (lpGradient[j] * x[j] - slopeAtY * y) * (1 / p.p);
    gap += LinearGain(x[j], y, slope, p.l1) + powerGain;
  }
  return gap;
}

VECTORISED static double PowerGap(const Penalty *penalty, const Point *point, const double *v) {
  return penalty->bounded ? PowerGapOf(penalty, point, v, true)
                          : PowerGapOf(penalty, point, v, false);
}

double PenaltyGap(const Penalty *penalty, const Point *point, const double *v) {
  if (penalty->lp == 0 && penalty->l2 == 0) return PolyhedralGap(penalty, point->x, v);
  double gap = INFINITY;
  if (penalty->lp > 0) gap = fmin(gap, PowerGap(penalty, point, v));
  if (penalty->l2 > 0) gap = fmin(gap, QuadraticGap(penalty, point, v));
  return gap;
}

/* A coordinate whose gradient outweighs the l1 term would run to its bound. If that is far away,
 * the dual point must move until the gradient no longer does. */
VECTORISED static double LargestNeed(const Model *model, const Point *point) {
  const Penalty p = model->penalty;
  const DualMove move = model->loss->dualMove;
  const double *x = point->x;
  const double *v = point->coupled;
  const double *sums = model->columnSums ? model->columnSums : x;
  double most = 0;
#pragma omp simd reduction(max : most)
  for (PetscInt j = 0; j < p.count; j++) {
    const double lower = p.lower[j];
    const double upper = p.upper[j];
    const bool far = fabs(v[j] < 0 ? upper : lower) > 100 * fabs(x[j]);
    const double relief = move.shrink * fabs(v[j]) + (v[j] < 0 ? move.shift * sums[j] : 0);
    /* A few roundings more, so that the moved gradient is inside and not on the edge. */
    const double excess = fabs(v[j]) * (1 + 4 * DBL_EPSILON) - p.l1;
    const bool helped = (v[j] < 0) | (move.shift == 0);
    most = Larger((far & helped & (excess > 0)) ? excess / relief : 0, most);
  }
  return most;
}

double LeastDualMove(const Model *model, const Point *point) {
  return LargestNeed(model, point);
}
