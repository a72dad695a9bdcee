/* The modulus of a complex number x, which is a pair of reals, along a step td. */
#pragma once

#include "base/power.h"

INLINE double PairDot(const double *a, const double *b) {
  return a[0] * b[0] + a[1] * b[1];
}

INLINE double Modulus(const double *x) {
  return sqrt(PairDot(x, x));
}

typedef struct {
  double size, slope;  /* at t = 0 */
  double rise, change; /* beyond the tangent; and the change of the slope */
} Course;

/* d is split along x and across it, so that nothing cancels. A step that ends at 0 has not crossed
 * it.
 */
INLINE Course ModulusAlong(const double *x, const double *d, double t) {
  const double size = Modulus(x);
  const double inverse = 1 / size;
  const double length = Modulus(d);
  const double along = size > 0 ? PairDot(x, d) * inverse : length;
  const double across = size > 0 ? (x[0] * d[1] - x[1] * d[0]) * inverse : 0;
  const double tangent = size + t * along;
  const double end = sqrt(tangent * tangent + t * t * across * across);
  const double near = t * t * across * across / (end + tangent);
  const double rise = tangent > 0 ? near : end - tangent;
  const double change = (t * across * across - along * rise) / end;
  return (Course){size, along, rise, end > 1e-14 * size ? change : 0};
}

/* weight |x|^p / p, whose gradient is x times this. */
INLINE double PairPowerRatio(const double *x, double weight, double p) {
  return weight * AbsPower(PairDot(x, x), p / 2 - 1);
}

/* Its remainder, with the change of the derivative in t. */
INLINE PowerRemainder PairPowerAlong(const double *x, double ratio, const double *d, double t,
                                     double weight, double p) {
  const Course c = ModulusAlong(x, d, t);
  const double slope = ratio * c.size;
  const PowerRemainder own = PowerAlong(c.size, slope, t * c.slope + c.rise, weight, p);
  return (PowerRemainder){own.value + slope * c.rise,
                          own.slope * (c.slope + c.change) + slope * c.change};
}
