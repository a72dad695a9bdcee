/* The penalty lp |x|^p / p, for p > 1. */
#include "base/power.h"
#include "term/penalty.h"

VECTORISED static void Differentiate(const Penalty *penalty, const double *x, double *gradient) {
  const Penalty p = *penalty;
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) gradient[j] = PowerSlope(x[j], p.lp, p.p);
}

VECTORISED static void Along(const Penalty *penalty, const Point *point, const double *d, double t,
                             Remainder *remainder) {
  const Penalty p = *penalty;
  const double *x = point->x;
  const double *gradient = point->lpGradient;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < p.count; j++) {
    const PowerRemainder term = PowerAlong(x[j], gradient[j], t * d[j], p.lp, p.p);
    value += term.value;
    slope += term.slope * d[j];
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

/* The minimiser's size a solves h a + lp a^(p-1) = |pull|. In logarithms the left side is convex,
 * so one Newton step gives an upper bound that is exact in the limit. It starts from |x| when x
 * has the right sign, and otherwise from the lp term alone. */
INLINE double Secant(double x, double slope, double pull, double h, double lp, double p) {
  const bool sameSide = (copysign(1, x) * pull > 0) & (fabs(x) > 1e-200);
  const double size = sameSide ? fabs(x) : 1;
  const double power = sameSide ? fabs(slope) : lp;
  const double linear = sameSide ? h * size : 0;
  const double total = linear + power;
  const double newton = Log(fabs(pull) / total) * total / (linear + (p - 1) * power);
  const double logGrowth = Smaller(newton, Log(fabs(pull) / (h * size)));
  /* The quotient below is 0 / 0 at the minimiser, and its limit is the tangent. */
  const double r = fabs(logGrowth) < 1e-8 ? 1e-8 : logGrowth;
  const Exponential a = SplitExponential(r);
  const Exponential g = SplitExponential((p - 1) * r);
  const double offset = sameSide ? 1 : 0;
  const double rise = power * ((g.scale - offset) + g.scale * g.fraction);
  const double run = size * ((a.scale - offset) + a.scale * a.fraction);
  const double secant = (rise + (1 - offset) * fabs(slope)) / (run + (1 - offset) * fabs(x));
  return Smaller(secant, 1e250);
}

VECTORISED static void Curvature(const Penalty *penalty, const Point *point, const double *base,
                                 double *out) {
  const Penalty p = *penalty;
  const double *x = point->x;
  const double *coupled = point->coupled;
  const double *slope = point->lpGradient;
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    const double pull = SoftThreshold(base[j] * x[j] - coupled[j], p.l1);
    const double h = base[j] + p.l2;
    out[j] = h + Secant(x[j], slope[j], pull, h, p.lp, p.p);
  }
}

void LpDifferentiate(const Penalty *penalty, const double *x, double *lpGradient) {
  Differentiate(penalty, x, lpGradient);
}

void LpAlong(const Penalty *penalty, const Point *point, const double *d, double t,
             Remainder *remainder) {
  Along(penalty, point, d, t, remainder);
}

void LpCurvature(const Penalty *penalty, const Point *point, const double *base, double *out) {
  Curvature(penalty, point, base, out);
}
