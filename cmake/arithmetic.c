/* Run when configuring: prints what the compiler's arithmetic gets wrong. */
#include "base/simd.h"

#include <stdio.h>

static int Fault(bool right, const char *text) {
  if (!right) (void)puts(text);
  return !right;
}

int main(void) {
  static volatile double x = 0.3;
  static volatile double tiny = DBL_MIN;
  static volatile double zero = 0;
  const double small = x * 1e-17;
  return Fault(fabs(Exp(x) / exp(x) - 1) < 1e-14, "exp(0.3) is wrong: sums are reordered") +
         Fault(fabs(Log1p(small) / small - 1) < 1e-14, "log1p is wrong: sums are reordered") +
         Fault(isnan(zero / zero) && isinf(x / zero), "NaN and infinity go unnoticed") +
         Fault(BitsOf(tiny / 4) != 0, "subnormal numbers are flushed to zero");
}
