/* Elementary functions without branches or tables, so that the loops around them vectorise on any
 * compiler and C library. They are accurate to a few units in the last place, and faster than
 * glibc's libmvec, which would need -ffast-math besides. */
#pragma once

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__
#error "abpg needs sums in the order written, and NaN and infinity; build it without -ffast-math"
#endif

/* Compiles a static function once an instruction set; the loader picks the processor's own. */
#if defined(ABPG_HAVE_LEVEL_CLONES)
#define VECTORISED __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#elif defined(ABPG_HAVE_FEATURE_CLONES)
#define VECTORISED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define VECTORISED
#endif

#define INLINE static inline __attribute__((always_inline))

/* GCC 8, the compiler of Red Hat 8, lacks this built-in. */
#if !defined(__clang__) && __GNUC__ < 9
#define __builtin_convertvector(vector, Type) \
  ({ \
    const __auto_type from_ = (vector); \
    Type to_ = {0}; \
    for (size_t lane_ = 0; lane_ < sizeof to_ / sizeof to_[0]; lane_++) to_[lane_] = from_[lane_]; \
    to_; \
  })
#endif

/* Four doubles, which need no alignment. */
typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(8)));

INLINE double Larger(double a, double b) {
  return a > b ? a : b;
}

INLINE double Smaller(double a, double b) {
  return a < b ? a : b;
}

/* NaN stays NaN. */
INLINE double Clip(double x, double lower, double upper) {
  return Smaller(upper, Larger(lower, x));
}

INLINE double SoftThreshold(double x, double threshold) {
  return x - Clip(x, -threshold, threshold);
}

INLINE uint64_t BitsOf(double x) {
  uint64_t bits;
  memcpy(&bits, &x, sizeof bits);
  return bits;
}

INLINE double FromBits(uint64_t bits) {
  double x;
  memcpy(&x, &bits, sizeof x);
  return x;
}

/* log(x + tail), where tail is at most the rounding error of x. With x = 2^e m and m near 1,
 * log m = 2 atanh((m - 1) / (m + 1)). */
INLINE double LogOfSum(double x, double tail) {
  const uint64_t one = 0x3ff0000000000000U;
  const uint64_t rootHalf = 0x3fe6a09e667f3bcdU;
  const uint64_t biased = (BitsOf(x) + (one - rootHalf)) >> 52U;
  const double exponent = FromBits(biased | 0x4330000000000000U) - (0x1p52 + 1023);
  const double m = FromBits(BitsOf(x) - (biased << 52U) + one);
  const double s = (m - 1 + (exponent == 0 ? tail : 0)) / (m + 1);
  const double s2 = s * s;
  const double s4 = s2 * s2;
  const double s8 = s4 * s4;
  const double low = 2. / 3 + s2 * (2. / 5) + s4 * (2. / 7 + s2 * (2. / 9));
  const double high = 2. / 11 + s2 * (2. / 13) + s4 * (2. / 15 + s2 * (2. / 17));
  return exponent * M_LN2 + s * (2 + s2 * (low + s8 * (high + s8 * (2. / 19))));
}

/* For x >= 0. Zero gives a finite -709, so that 0 log 0 = 0. */
INLINE double Log(double x) {
  return LogOfSum(x, 0);
}

/* For x > -1. */
INLINE double Log1p(double x) {
  const double sum = 1 + x;
  return LogOfSum(sum, x - (sum - 1));
}

typedef struct {
  double scale, fraction; /* exp(x) = scale (1 + fraction) */
} Exponential;

/* Saturates near the ends of the range of double instead of giving 0 or infinity. */
INLINE Exponential SplitExponential(double unbounded) {
  const double x = Clip(unbounded, -708, 709);
  const double shifted = x * M_LOG2E + 0x1.8p52;
  const double k = shifted - 0x1.8p52;
  const double r = x - k * 0x1.62e42feep-1 - k * 0x1.a39ef35793c76p-33;
  const double r2 = r * r;
  const double r4 = r2 * r2;
  const double low = 1. / 2 + r * (1. / 6) + r2 * (1. / 24 + r * (1. / 120));
  const double middle = 1. / 720 + r * (1. / 5040) + r2 * (1. / 40320 + r * (1. / 362880));
  const double high =
      1. / 3628800 + r * (1. / 39916800) + r2 * (1. / 479001600 + r * (1. / 6227020800));
  return (Exponential){FromBits((BitsOf(shifted) + 1023) << 52U),
                       r + r2 * (low + r4 * (middle + r4 * high))};
}

INLINE double Exp(double x) {
  const Exponential e = SplitExponential(x);
  return e.scale + e.scale * e.fraction;
}

/* |x|^power, and 0 at x = 0. */
INLINE double AbsPower(double x, double power) {
  const double result = Exp(power * Log(fabs(x)));
  return x == 0 ? 0 : result;
}
