#include "metric/gram.h"

#include "base/simd.h"

Bundle BundleAt(int count, double *const vectors[], PetscInt offset) {
  Bundle bundle = {.count = count};
  for (int k = 0; k < MOST_PAIRS; k++) bundle.vectors[k] = vectors[k < count ? k : 0] + offset;
  return bundle;
}

/* The loops below take their pointers by value; the compiler would fetch them again at each entry.
 */
typedef struct {
  const double *v0, *v1, *v2, *v3;
} Four;

INLINE Four FourOf(const Bundle *bundle, int first) {
  const double *const *v = bundle->vectors + first;
  return (Four){v[0], v[1], v[2], v[3]};
}

/* Two by four sums at once, which is what the registers hold; or two by two. */
INLINE void CrossBlock(PetscInt length, const double *weight, const double *a0, const double *a1,
                       Four b, bool four, double *first, double *second) {
  double f0 = 0, f1 = 0, f2 = 0, f3 = 0; /* NOLINT(readability-isolate-declaration) */
  double s0 = 0, s1 = 0, s2 = 0, s3 = 0; /* NOLINT(readability-isolate-declaration) */
#pragma omp simd reduction(+ : f0, f1, f2, f3, s0, s1, s2, s3)
  for (PetscInt j = 0; j < length; j++) {
    const double u = weight[j] * a0[j];
    const double v = weight[j] * a1[j];
    f0 += u * b.v0[j];
    f1 += u * b.v1[j];
    s0 += v * b.v0[j];
    s1 += v * b.v1[j];
    if (!four) continue;
    f2 += u * b.v2[j];
    f3 += u * b.v3[j];
    s2 += v * b.v2[j];
    s3 += v * b.v3[j];
  }
  const double sums[2][4] = {{f0, f1, f2, f3}, {s0, s1, s2, s3}};
  for (int k = 0; k < 4; k++) {
    first[k] += sums[0][k];
    second[k] += sums[1][k];
  }
}

VECTORISED static void Cross(PetscInt length, const double *weight, const Bundle *a,
                             const Bundle *b, Gram sums) {
  for (int i = 0; i < a->count; i += 2) {
    const int count = a == b ? i + 2 : b->count;
    for (int k = 0; k < count; k += 4) {
      const double *const *v = a->vectors + i;
      double *first = sums[i] + k;
      double *second = sums[i + 1] + k;
      if (count > k + 2) CrossBlock(length, weight, v[0], v[1], FourOf(b, k), true, first, second);
      if (count <= k + 2)
        CrossBlock(length, weight, v[0], v[1], FourOf(b, k), false, first, second);
    }
  }
}

INLINE void DotsBlock(PetscInt length, Four a, bool four, const double *v, double *sums) {
  double s0 = 0, s1 = 0, s2 = 0, s3 = 0; /* NOLINT(readability-isolate-declaration) */
#pragma omp simd reduction(+ : s0, s1, s2, s3)
  for (PetscInt j = 0; j < length; j++) {
    s0 += a.v0[j] * v[j];
    s1 += a.v1[j] * v[j];
    if (!four) continue;
    s2 += a.v2[j] * v[j];
    s3 += a.v3[j] * v[j];
  }
  sums[0] += s0;
  sums[1] += s1;
  sums[2] += s2;
  sums[3] += s3;
}

VECTORISED static void Dots(PetscInt length, const Bundle *bundle, const double *v, double *sums) {
  for (int k = 0; k < bundle->count; k += 4) {
    if (bundle->count > k + 2) DotsBlock(length, FourOf(bundle, k), true, v, sums + k);
    if (bundle->count <= k + 2) DotsBlock(length, FourOf(bundle, k), false, v, sums + k);
  }
}

VECTORISED static void Combine(PetscInt length, const Bundle *bundle, const double *factors,
                               double *out) {
  const Four first = FourOf(bundle, 0);
  const double f[2] = {factors[0], factors[1]};
#pragma omp simd
  for (PetscInt j = 0; j < length; j++) out[j] = f[0] * first.v0[j] + f[1] * first.v1[j];
  for (int k = 2; k < bundle->count; k += 2) {
    const double *v0 = bundle->vectors[k];
    const double *v1 = bundle->vectors[k + 1];
    const double c[2] = {factors[k], factors[k + 1]};
#pragma omp simd
    for (PetscInt j = 0; j < length; j++) out[j] += c[0] * v0[j] + c[1] * v1[j];
  }
}

void BundleCross(PetscInt length, const double *weight, const Bundle *a, const Bundle *b,
                 Gram sums) {
  Cross(length, weight, a, b, sums);
}

void BundleDots(PetscInt length, const Bundle *a, const double *v, double sums[MOST_PAIRS]) {
  Dots(length, a, v, sums);
}

void BundleCombine(PetscInt length, const Bundle *a, const double factors[MOST_PAIRS],
                   double *out) {
  Combine(length, a, factors, out);
}
