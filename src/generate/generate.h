/* What the families of generated problems share. */
#pragma once

#include "base/random.h"
#include "operator/operator.h"

#include <abpg.h>

typedef enum {
  DRAW_MATRIX = 1,
  DRAW_PATTERN,
  DRAW_SUPPORT,
  DRAW_TRUTH,
  DRAW_START,
  DRAW_NOISE
} Draw;

static inline RandomStream RecipeStream(const AbpgRecipe *recipe, Draw draw) {
  return (RandomStream){(uint64_t)recipe->seed, draw};
}

/* A sum that does not depend on its order, for terms of size about 1: each is cut into two parts on
 * fixed grids, which add up without rounding. The sum is sum[0] + sum[1]. */
static inline void AddExactly(double sum[2], double term) {
  const double high = (term + 0x1.8p38) - 0x1.8p38;
  sum[0] += high;
  sum[1] += (term - high + 0x1.8p8) - 0x1.8p8;
}

/* a b / c, rounded down. */
static inline int64_t Proportion(int64_t a, int64_t b, int64_t c) {
  int64_t product = 0;
  if (__builtin_mul_overflow(a, b, &product)) return (int64_t)((__int128)a * b / c);
  return product / c;
}

/* A random place in the k-th of `parts` even parts of `length`. */
static inline int64_t PlaceInPart(RandomStream stream, int64_t row, int64_t k, int64_t parts,
                                  int64_t length) {
  const int64_t first = Proportion(k, length, parts);
  const int64_t end = Proportion(k + 1, length, parts);
  return first + (int64_t)(RandomUniform(stream, row, k) * (double)(end - first));
}

/* All collective. */

/* An even share of the rows of a sparse matrix, each with room for the recipe's nonzeros. */
PetscErrorCode CreateEvenRows(MPI_Comm comm, const AbpgRecipe *recipe, Operator **op);

PetscErrorCode GenerateRays(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance);
PetscErrorCode GenerateRoughness(MPI_Comm comm, const AbpgRecipe *recipe, Mat *K);
PetscErrorCode GenerateRandom(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid grid,
                              AbpgInstance *instance);
PetscErrorCode GenerateComplex(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid shape,
                               AbpgInstance *instance);
PetscErrorCode GenerateDiffraction(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance);
PetscErrorCode GenerateTomography(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance);
PetscErrorCode GenerateDeblurring(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance);

/* Sets b from the truth and the angles. */
PetscErrorCode GenerateSinogram(MPI_Comm comm, const AbpgRecipe *recipe, AbpgInstance *instance);

/* Adds normal noise; `scale` is about the size of b's entries. No entry falls below `least` times
 * its own value, unless that is NaN. */
PetscErrorCode AddNoise(const AbpgRecipe *recipe, double scale, double least, Vec b);
