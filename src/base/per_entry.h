/* A number for each of a rank's entries, such as a bound. Mostly they are all the same, and then
 * they need no memory. */
#pragma once

#include "base/pool.h"

typedef struct {
  double *values;  /* all of them until PerEntryShrink */
  PetscInt stride; /* 1, or 0 once the first stands for all */
} PerEntry;

static inline double Nth(const PerEntry *numbers, PetscInt j) {
  return numbers->values[j * numbers->stride];
}

/* Collective. They start as 0. */
PetscErrorCode PerEntryCreate(MPI_Comm comm, Pool *pool, PetscInt count, PerEntry **numbers);

/* If all are the same, gives the system the memory of all but the first `kept`. */
void PerEntryShrink(PerEntry *numbers, PetscInt count, PetscInt kept);
