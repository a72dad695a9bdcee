/* A layout of an operator's may hold the user's entries in another order, and on other ranks. It
 * then carries that permutation as PETSc's local-to-global mapping. For any other layout, the calls
 * here take the identity. Those that return an error code are collective. */
#pragma once

#include "base/pool.h"

/* The i-th local entry is the user's places[i]. The user has `userCount` entries on this rank. */
PetscErrorCode LayoutPermute(PetscLayout layout, PetscInt userCount, const PetscInt *places);
/* Gives `to` the permutation of `from`, if there is one. Further entries must be the last of all,
 * and stay so. */
PetscErrorCode LayoutPermuteLike(PetscLayout from, PetscLayout to);

static inline bool LayoutIsPermuted(PetscLayout layout) {
  return layout->mapping;
}

/* NULL if it is not permuted. */
const PetscInt *LayoutPlaces(PetscLayout layout);
/* The user's number of a local entry, from 0. */
PetscInt LayoutPlace(PetscLayout layout, PetscInt local);
PetscInt LayoutUserCount(PetscLayout layout);

#define LAYOUT(name) __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout name = NULL
PetscErrorCode LayoutOfUser(PetscLayout layout, PetscLayout *user);

PetscErrorCode LayoutToUser(PetscLayout layout, const double *own, double *user);
PetscErrorCode LayoutFromUser(PetscLayout layout, const double *user, double *own);
/* `to` has the user's layout. */
PetscErrorCode LayoutWriteVec(PetscLayout layout, const double *own, Vec to);

/* Replaces the user's numbers of any entries by their global numbers in the layout. */
PetscErrorCode LayoutLocate(PetscLayout layout, PetscInt count, PetscInt *numbers);
