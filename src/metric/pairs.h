/* The inverse BFGS matrix of the last few steps s and gradient changes y, on the free entries and
 * from any first matrix H0. It is the two-loop recursion of Nocedal (1980), arranged so that each
 * loop takes one reduction. The calls that return an error code are collective. */
#pragma once

#include "objective/model.h"

enum { MOST_LOOPED = 10 };

typedef struct {
  const Model *model;
  int capacity, count;
  int lasting;                             /* the first so many never make room for newer ones */
  double *s[MOST_LOOPED], *y[MOST_LOOPED]; /* oldest first */
  /* From the first loop. */
  double sy[MOST_LOOPED][MOST_LOOPED], alpha[MOST_LOOPED];
  bool used[MOST_LOOPED];
} Pairs;

PetscErrorCode PairsCreate(const Model *model, int capacity, Pairs *pairs);

static inline void PairsForget(Pairs *pairs) {
  pairs->count = pairs->lasting = 0;
}

/* Adds a pair that lasts, once it is made conjugate to those that do. That changes s and y. No
 * other kind of pair may be there. */
PetscErrorCode PairsAddLasting(Pairs *pairs, double *s, double *y);

/* Makes room for a newest pair, which the caller fills, and returns its place. */
int PairsPush(Pairs *pairs);

/* H v is the first loop, then H0, then the second loop. `free` is 1 or 0, and v is 0 where it is.
 */
PetscErrorCode PairsFirstLoop(Pairs *pairs, const double *free, double *v);
PetscErrorCode PairsSecondLoop(Pairs *pairs, const double *free, double *v);
