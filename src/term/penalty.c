/* The l1 and l2 terms and the bounds, and their sum with the lp term. */
#include "term/penalty.h"

#include "base/simd.h"
#include "operator/vector.h"

Penalty PenaltyPart(const Penalty *penalty, PetscInt at, PetscInt count) {
  Penalty part = *penalty;
  part.count = count;
  part.first += at;
  part.lower += at;
  part.upper += at;
  return part;
}

Point PointPart(const Point *point, PetscInt at) {
  return (Point){.x = point->x + at,
                 .coupled = point->coupled + at,
                 .lpGradient = point->lpGradient ? point->lpGradient + at : NULL,
                 .gradient = point->gradient + at};
}

bool PenaltyHasKinks(const Penalty *penalty) {
  return penalty->l1 > 0 || penalty->bounded || penalty->custom;
}

void PenaltyClip(const Penalty *penalty, double *x) {
  for (PetscInt j = 0; j < penalty->count; j++)
    x[j] = Clip(x[j], penalty->lower[j], penalty->upper[j]);
}

void PenaltyDifferentiate(const Penalty *penalty, Point *point) {
  const double *sum = point->coupled;
  if (penalty->lp > 0) {
    LpDifferentiate(penalty, point->x, point->lpGradient);
    AddScaled(penalty->count, sum, 1, point->lpGradient, point->gradient);
    sum = point->gradient;
  }
  if (penalty->l2 > 0) AddScaled(penalty->count, sum, penalty->l2, point->x, point->gradient);
}

VECTORISED static double AbsoluteSum(PetscInt count, const double *x) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
  for (PetscInt j = 0; j < count; j++) sum += fabs(x[j]);
  return sum;
}

double PenaltyValue(const Penalty *penalty, const Point *point) {
  double value = 0;
  if (penalty->lp > 0) value += Dot(penalty->count, point->x, point->lpGradient) / penalty->p;
  if (penalty->l2 > 0) value += penalty->l2 / 2 * Dot(penalty->count, point->x, point->x);
  if (penalty->l1 > 0) value += penalty->l1 * AbsoluteSum(penalty->count, point->x);
  if (penalty->custom) value += CustomValue(penalty, point->x);
  return value;
}

VECTORISED static void ShrinkAndClip(const Penalty *penalty, const double *x,
                                     const double *gradient, const double *step, double *y) {
  const Penalty p = *penalty;
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    /* The gradient and the l1 weight nearly cancel at a solution, so they meet before x does. */
    const double ifPositive = x[j] - step[j] * (gradient[j] + p.l1);
    const double ifNegative = x[j] - step[j] * (gradient[j] - p.l1);
    y[j] = Clip(Smaller(Larger(0, ifPositive), ifNegative), p.lower[j], p.upper[j]);
  }
}

void PenaltyProx(const Penalty *penalty, const double *x, const double *gradient,
                 const double *step, double *y) {
  if (penalty->custom) {
    CustomProx(penalty, x, gradient, step, y);
  } else {
    ShrinkAndClip(penalty, x, gradient, step, y);
  }
}

VECTORISED static void StepsOfFree(const Penalty *penalty, const double *step, const double *y,
                                   double *slope) {
  const Penalty p = *penalty;
  const double kink = p.l1 > 0 ? 0 : NAN;
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    const double own = step[j];
    slope[j] = ((y[j] > p.lower[j]) & (y[j] < p.upper[j]) & (y[j] != kink)) ? own : 0;
  }
}

void PenaltyProxSlope(const Penalty *penalty, const double *x, const double *gradient,
                      const double *step, const double *y, double *slope) {
  if (penalty->custom) {
    CustomProxSlope(penalty, x, gradient, step, y, slope);
  } else {
    StepsOfFree(penalty, step, y, slope);
  }
}

/* The sign that x + td has for small t > 0. */
INLINE double SignAhead(double x, double d) {
  return copysign(1, x != 0 ? x : d);
}

VECTORISED static double SlopeWithL1(const Penalty *penalty, const double *x,
                                     const double *gradient, const double *d) {
  const Penalty p = *penalty;
  double slope = 0;
#pragma omp simd reduction(+ : slope)
  for (PetscInt j = 0; j < p.count; j++) {
    slope += (gradient[j] + p.l1 * SignAhead(x[j], d[j])) * d[j];
  }
  return slope;
}

double PenaltySlope(const Penalty *penalty, const double *x, const double *gradient,
                    const double *d) {
  if (penalty->l1 > 0) return SlopeWithL1(penalty, x, gradient, d);
  return Dot(penalty->count, gradient, d) + (penalty->custom ? CustomChange(penalty, x, d, 1) : 0);
}

VECTORISED static double NearestBound(const Penalty *penalty, const double *x, const double *d) {
  const Penalty p = *penalty;
  double maxStep = INFINITY;
#pragma omp simd reduction(min : maxStep)
  for (PetscInt j = 0; j < p.count; j++) {
    const double lower = p.lower[j];
    const double upper = p.upper[j];
    const double t = ((d[j] > 0 ? upper : lower) - x[j]) / d[j];
    maxStep = Smaller(d[j] != 0 ? t : INFINITY, maxStep);
  }
  return maxStep;
}

double PenaltyMaxStep(const Penalty *penalty, const double *x, const double *d) {
  return penalty->bounded ? NearestBound(penalty, x, d) : INFINITY;
}

/* |x| leaves its tangent only where a coordinate has crossed 0. A step that ends at 0 may round to
 * either side, and has not crossed. */
VECTORISED static void L1Along(const Penalty *penalty, const double *x, const double *d, double t,
                               Remainder *remainder) {
  const PetscInt count = penalty->count;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < count; j++) {
    const double beyond = -SignAhead(x[j], d[j]) * (x[j] + t * d[j]);
    value += Larger(beyond, 0);
    slope += beyond > 4 * DBL_EPSILON * fabs(x[j]) ? fabs(d[j]) : 0;
  }
  remainder->kink += 2 * penalty->l1 * value;
  remainder->kinkSlope += 2 * penalty->l1 * slope;
}

double PenaltyDecrease(const Penalty *penalty, const double *x, const double *gradient,
                       const double *d) {
  Remainder remainder = {0};
  if (penalty->l1 > 0) L1Along(penalty, x, d, 1, &remainder);
  return PenaltySlope(penalty, x, gradient, d) + remainder.kink;
}

void PenaltyAlong(const Penalty *penalty, const Point *point, const double *d, double t,
                  Remainder *remainder) {
  if (penalty->lp > 0) LpAlong(penalty, point, d, t, remainder);
  if (penalty->l1 > 0) L1Along(penalty, point->x, d, t, remainder);
  if (penalty->custom && t != 1) {
    remainder->kink +=
        CustomChange(penalty, point->x, d, t) - t * CustomChange(penalty, point->x, d, 1);
  }
  if (penalty->l2 > 0) {
    const double slope = t * penalty->l2 * Dot(penalty->count, d, d);
    remainder->smooth += t * slope / 2;
    remainder->smoothSlope += slope;
  }
}

void PenaltyCurvature(const Penalty *penalty, const Point *point, const double *base, double *out) {
  if (penalty->lp > 0) {
    LpCurvature(penalty, point, base, out);
    return;
  }
  for (PetscInt j = 0; j < penalty->count; j++) out[j] = base[j] + penalty->l2;
}
