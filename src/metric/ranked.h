/* Entries in the order of their scores: the highest first, and equal ones by their index. */
#pragma once

#include "base/compat.h"

typedef struct {
  double score;
  PetscInt index;
} Ranked;

/* For qsort. */
int ByFallingScore(const void *a, const void *b);

/* Brings the first `most` to the front, in any order but with the lowest of them last. */
void SelectBest(Ranked *entries, int count, int most);
