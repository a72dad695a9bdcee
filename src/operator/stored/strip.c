/* Compiled once for each kernel in strip.h, with its name in STRIP_NAME, the doubles in its
 * registers in STRIP_LANES, and the compiler flags of its instruction set. */
#include "operator/stored/strip.h"

#include "base/simd.h"

#if defined(__AVX2__)
#include <immintrin.h>
#endif

typedef double Lanes __attribute__((vector_size(STRIP_LANES * sizeof(double)), aligned(8)));
typedef float NarrowLanes __attribute__((vector_size(STRIP_LANES * sizeof(float)), aligned(4)));

/* What a loop does. Each use has constants here, so the compiler drops the other branches. */
typedef struct {
  bool single, dot, squared;
  int outputs;
} Variant;

INLINE Lanes LoadLanes(const void *entries, size_t at, bool single) {
  if (!single) return *(const Lanes *)((const double *)entries + at);
  const float *narrow = (const float *)entries + at;
  /* GCC splits the generic conversion into halves. */
#if defined(__AVX512F__) && STRIP_LANES == 8
  return _mm512_cvtps_pd(_mm256_loadu_ps(narrow));
#elif defined(__AVX2__) && STRIP_LANES == 4
  return _mm256_cvtps_pd(_mm_loadu_ps(narrow));
#else
  return __builtin_convertvector(*(const NarrowLanes *)narrow, Lanes);
#endif
}

INLINE double LoadEntry(const void *entries, size_t at, bool single) {
  return single ? ((const float *)entries)[at] : ((const double *)entries)[at];
}

/* The columns from `column` on, which do not fill a register. */
INLINE void RunTail(const Strip *strip, size_t row, size_t column, Variant variant) {
  for (size_t i = row; i < row + STRIP_GROUP; i++) {
    for (size_t j = column; j < strip->columns; j++) {
      const size_t at = i * strip->columns + j;
      if (variant.dot)
        strip->dots[i] += LoadEntry(strip->dotRows, at, variant.single) * strip->x[j];
      for (int k = 0; k < variant.outputs; k++) {
        const double a = LoadEntry(strip->addRows, at, variant.single);
        strip->out[k][j] += strip->coefficients[k][i] * (variant.squared ? a * a : a);
      }
    }
  }
}

INLINE void RunGroup(const Strip *strip, size_t row, Variant variant) {
  const Strip s = *strip;
  const size_t whole = s.columns / STRIP_LANES * STRIP_LANES;
  Lanes sums[STRIP_GROUP] = {{0}};
  double c[3][STRIP_GROUP];
  for (int k = 0; k < variant.outputs; k++) memcpy(c[k], s.coefficients[k] + row, sizeof c[k]);
  for (size_t j = 0; j < whole; j += STRIP_LANES) {
    Lanes a[STRIP_GROUP];
    for (size_t r = 0; r < STRIP_GROUP; r++) {
      const size_t at = (row + r) * s.columns + j;
      if (variant.dot) sums[r] += LoadLanes(s.dotRows, at, variant.single) * LoadLanes(s.x, j, 0);
      if (variant.outputs) a[r] = LoadLanes(s.addRows, at, variant.single);
      if (variant.squared) a[r] *= a[r];
    }
    for (int k = 0; k < variant.outputs; k++) {
      Lanes total = LoadLanes(s.out[k], j, false);
      for (int r = 0; r < STRIP_GROUP; r++) total += c[k][r] * a[r];
      *(Lanes *)(s.out[k] + j) = total;
    }
  }
  for (size_t r = 0; variant.dot && r < STRIP_GROUP; r++) {
    double total = 0;
    for (int lane = 0; lane < STRIP_LANES; lane++) total += sums[r][lane];
    s.dots[row + r] = total;
  }
  RunTail(&s, row, whole, variant);
}

INLINE Lanes Swapped(Lanes v) {
  double swapped[STRIP_LANES];
  for (int lane = 0; lane < STRIP_LANES; lane++) swapped[lane] = v[lane ^ 1];
  return LoadLanes(swapped, 0, false);
}

/* The last columns are padded with zeros to fill a register. */
INLINE Lanes LoadPart(const void *entries, size_t at, size_t count, bool single) {
  Lanes part = {0};
  if (count == STRIP_LANES) return LoadLanes(entries, at, single);
  for (size_t lane = 0; lane < count; lane++) part[lane] = LoadEntry(entries, at + lane, single);
  return part;
}

typedef struct {
  Lanes sums[STRIP_GROUP][2], coefficients[STRIP_GROUP][2];
} PairGroup;

INLINE void RunPairColumns(const Strip *s, size_t row, size_t j, size_t count, Variant variant,
                           PairGroup *g) {
  const Lanes x = variant.dot ? LoadPart(s->x, j, count, false) : (Lanes){0};
  Lanes totals[2] = {variant.outputs ? LoadPart(s->out[0], j, count, false) : (Lanes){0}, {0}};
  for (size_t r = 0; r < STRIP_GROUP; r++) {
    const size_t at = (row + r) * s->columns + j;
    for (int k = 0; variant.dot && k < 2; k++)
      g->sums[r][k] += LoadPart(s->dotRows, at, count, variant.single) * (k ? Swapped(x) : x);
    if (!variant.outputs) continue;
    const Lanes a = LoadPart(s->addRows, at, count, variant.single);
    for (int k = 0; k < 2; k++) totals[k] += g->coefficients[r][k] * (variant.squared ? a * a : a);
  }
  const Lanes total = totals[0] + Swapped(totals[1]);
  if (variant.outputs) memcpy(s->out[0] + j, &total, count * sizeof(double));
}

/* a x has the real part of alternating signs in a * x, and the imaginary part a * swapped x. And
 * conj(a) c = a * (re c, -re c) + swapped a * im c. */
INLINE void RunPairGroup(const Strip *strip, size_t row, Variant variant) {
  const Strip s = *strip;
  const size_t whole = s.columns / STRIP_LANES * STRIP_LANES;
  PairGroup g = {0};
  for (size_t r = 0; variant.outputs && r < STRIP_GROUP; r++) {
    const double *c = s.coefficients[0] + 2 * (row + r);
    Lanes real = {0};
    Lanes imaginary = {0};
    for (int lane = 0; lane < STRIP_LANES; lane++) {
      real[lane] = lane % 2 && !variant.squared ? -c[0] : c[0];
      imaginary[lane] = c[1];
    }
    g.coefficients[r][0] = real;
    g.coefficients[r][1] = imaginary;
  }
  for (size_t j = 0; j < whole; j += STRIP_LANES)
    RunPairColumns(&s, row, j, STRIP_LANES, variant, &g);
  if (whole < s.columns) RunPairColumns(&s, row, whole, s.columns - whole, variant, &g);
  for (size_t r = 0; variant.dot && r < STRIP_GROUP; r++) {
    double *dot = s.dots + 2 * (row + r);
    dot[0] = dot[1] = 0;
    for (int lane = 0; lane < STRIP_LANES; lane++) {
      dot[0] += lane % 2 ? -g.sums[r][0][lane] : g.sums[r][0][lane];
      dot[1] += g.sums[r][1][lane];
    }
  }
}

INLINE void RunGroups(const Strip *strip, Variant variant) {
  for (size_t row = 0; row < strip->rows; row += STRIP_GROUP) {
    if (!strip->pairs) RunGroup(strip, row, variant);
    if (strip->pairs && variant.outputs <= 1) RunPairGroup(strip, row, variant);
  }
}

INLINE void ChooseOutputs(const Strip *strip, bool single, bool dot) {
  if (strip->outputs == 0) RunGroups(strip, (Variant){single, dot, false, 0});
  if (strip->outputs == 1) RunGroups(strip, (Variant){single, dot, false, 1});
  if (strip->outputs == 3) RunGroups(strip, (Variant){single, dot, false, 3});
}

INLINE void ChooseVariant(const Strip *strip, bool single) {
  if (strip->squared) {
    RunGroups(strip, (Variant){single, false, true, 1});
  } else if (strip->dotRows) {
    ChooseOutputs(strip, single, true);
  } else {
    ChooseOutputs(strip, single, false);
  }
}

void STRIP_NAME(const Strip *strip) {
  if (strip->single) {
    ChooseVariant(strip, true);
  } else {
    ChooseVariant(strip, false);
  }
}
