/* The function weight |x|^p / p along a step. */
#pragma once

#include "base/simd.h"

typedef struct {
  double value; /* beyond the tangent */
  double slope; /* the change of the derivative */
} PowerRemainder;

INLINE double PowerSlope(double x, double weight, double p) {
  return copysign(weight * AbsPower(x, p - 1), x);
}

/* `slope` is the derivative at x. A short step is taken relative to x, where nothing cancels; both
 * cases share one logarithm and one exponential. */
INLINE PowerRemainder PowerAlong(double x, double slope, double step, double weight, double p) {
  const bool near = fabs(step) < 0.5 * fabs(x);
  const double s = step / x;
  const double end = x + step;
  const double argument = near ? 1 + s : fabs(end);
  const double tail = near ? s - (argument - 1) : 0;
  const Exponential e = SplitExponential((p - 1) * LogOfSum(argument, tail));
  const double growth = (e.scale - 1) + e.scale * e.fraction;
  const double endSlope = end == 0 ? 0 : copysign(weight * (e.scale + e.scale * e.fraction), end);
  const double nearValue = slope * x * (growth * (1 + s) - (p - 1) * s);
  const double farValue = endSlope * end - slope * x - p * slope * step;
  return (PowerRemainder){(near ? nearValue : farValue) * (1 / p),
                          near ? slope * growth : endSlope - slope};
}
