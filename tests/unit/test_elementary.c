/* The vectorisable elementary functions against the C library's. */
#include "base/simd.h"
#include "fixtures.h"

static void LogarithmsAreAccurate(void **state) {
  for (int k = 0; k < 100000; k++) {
    const double x = exp(100 * Normal(0, 0, k));
    const double small = expm1(Normal(0, 1, k) * pow(10, -k % 17));
    NEAR(Log(x), log(x), 4 * DBL_EPSILON * fabs(log(x)));
    NEAR(Log1p(small), log1p(small), 4 * DBL_EPSILON * fabs(log1p(small)));
  }
  assert_true(0 * Log(0) == 0);
}

static void ExponentialsAreAccurate(void **state) {
  for (int k = 0; k < 100000; k++) {
    const double x = 100 * Normal(0, 2, k) * pow(10, -k % 17);
    NEAR(Exp(x), exp(x), 4 * DBL_EPSILON * exp(x));
    NEAR(AbsPower(x, 0.2), pow(fabs(x), 0.2), 1e-14 * pow(fabs(x), 0.2));
  }
  assert_true(AbsPower(0, 0.2) == 0 && isfinite(Exp(1e300)) && isnan(Exp(NAN)));
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(LogarithmsAreAccurate),
                                     cmocka_unit_test(ExponentialsAreAccurate)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
