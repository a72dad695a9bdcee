/* The vectorisable elementary functions against the C library's, and the random numbers. */
#include "base/random.h"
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

/* The first answer is the one that Philox's authors give; all are NumPy's. */
static void RandomNumbersArePhilox(void **state) {
  static const struct {
    RandomStream key;
    int64_t row, group;
    uint64_t words[4];
  } answers[] = {
      {{0, 0},
       0,
       0,
       {0x16554d9eca36314cU, 0xdb20fe9d672d0fdcU, 0xd7e772cee186176bU, 0x7e68b68aec7ba23bU}},
      {{0x1U, 0x63U},
       0x5,
       0x7,
       {0xe7b6f6b13ecd3eU, 0xe194748ce9d26dd3U, 0x3855715af1198485U, 0x600e1f1bcd72a953U}},
      {{0xffffffffffffffffU, 0xffffffffffffffffU},
       -1,
       0x1fffffffffffffff,
       {0x57f29f00738a76aaU, 0xda255c72786217aU, 0xadfe3413eab4f76U, 0xb0ca666454017cfU}},
      {{0x452821e638d01377U, 0xbe5466cf34e90c6cU},
       0x243f6a8885a308d3,
       0x13198a2e03707344,
       {0xebff5590c6b2b4eaU, 0x2999d7ff47506df1U, 0x91980e118d540bd0U, 0x87d9474dba96d064U}},
  };
  for (int k = 0; k < COUNT(answers); k++) {
    for (int j = 0; j < 4; j++) {
      NEAR(0x1p52 * RandomUniform(answers[k].key, answers[k].row, 4 * answers[k].group + j),
           (double)(answers[k].words[j] >> 12U) + 0.5, 0);
    }
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(LogarithmsAreAccurate),
                                     cmocka_unit_test(ExponentialsAreAccurate),
                                     cmocka_unit_test(RandomNumbersArePhilox)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
