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

/* All collective. */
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
