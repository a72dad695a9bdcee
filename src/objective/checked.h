/* Copies of the user's vectors, with their entries checked. */
#pragma once

#include "base/channel.h"

#include <petscvec.h>

typedef enum { ANY_FINITE, NONNEGATIVE, INTEGER, LOWER_BOUND, UPPER_BOUND } Values;

/* Collective. `role` names a Vec that has no name. An entry whose weight is 0 may hold anything;
 * one that would spoil a sum becomes 0. `weights` may be NULL. */
PetscErrorCode ReadChecked(Vec from, const char *role, PetscLayout layout, Values values,
                           const double *weights, double *to);
