/* Sorting by label across the ranks, none of which sees all labels. */
#pragma once

#include "base/pool.h"

typedef struct {
  PetscInt label;
  PetscInt place; /* orders those of one label */
  PetscInt index; /* the caller's */
} Labelled;

/* Collective. Replaces a rank's items by its part of the sorted ones, from `pool`. A part begins at
 * the first new label from the even split's start on, so all of a label are on one rank. */
PetscErrorCode SortByLabel(MPI_Comm comm, Pool *pool, PetscInt *count, Labelled **items);
