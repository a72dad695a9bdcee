/* Products among a few vectors, on a chunk short enough to stay in cache. */
#pragma once

#include "operator/cost.h"

typedef double Gram[MOST_PAIRS][MOST_PAIRS];

/* Entries past `count` repeat a valid pointer, so that the loops can work in blocks. */
typedef struct {
  int count;
  const double *vectors[MOST_PAIRS];
} Bundle;

Bundle BundleAt(int count, double *const vectors[], PetscInt offset);

/* sums[i][k] += sum_j weight[j] a_i[j] b_k[j]. If a is b, only k <= i is sure to be added. */
void BundleCross(PetscInt length, const double *weight, const Bundle *a, const Bundle *b,
                 Gram sums);

/* sums[k] += <a_k, v>, for k up to the next multiple of 4. */
void BundleDots(PetscInt length, const Bundle *a, const double *v, double sums[MOST_PAIRS]);

/* out = sum_k factors[k] a_k. The factors past a's count are 0. */
void BundleCombine(PetscInt length, const Bundle *a, const double factors[MOST_PAIRS], double *out);
