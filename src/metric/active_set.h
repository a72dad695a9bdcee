/* The subproblem (3.3) for a few entries, on one rank, with g a separable norm within bounds:
 *   min <gradient, y - x> + (y - x)^T (G + diag(ridge)) (y - x) / 2 + sum radius |y|.
 * A primal active-set method (Nocedal and Wright, 2006, 16.5) solves it exactly. Its factor carries
 * over to the next call. */
#pragma once

#include "base/pool.h"
#include "base/simd.h"
#include "metric/cholesky.h"
#include "metric/ranked.h"

/* Only doubles, for messages. */
typedef struct {
  double x, gradient, radius, lower, upper, ridge;
  double factor, block,
      blockWeight; /* for block_set.h; the second tells blocks apart, and is -1 outside them */
} Unknown;

/* Whether a kink or a bound holds it. */
INLINE bool IsHeld(Unknown u) {
  return (u.x == u.lower) | (u.x == u.upper) | ((u.x == 0) & (u.radius > 0));
}

/* How fast the objective falls as the entry moves up, or down. */
INLINE double FallUp(Unknown u) {
  return u.x < u.upper ? -u.gradient - (u.x >= 0 ? u.radius : -u.radius) : -INFINITY;
}

INLINE double FallDown(Unknown u) {
  return u.x > u.lower ? u.gradient + (u.x > 0 ? u.radius : -u.radius) : -INFINITY;
}

INLINE double Violation(Unknown u) {
  return Larger(FallUp(u), FallDown(u));
}

typedef struct {
  Pool squares; /* holds G and the factor, which have the same stride */
  double *gram;
  Cholesky factor;
  int *order; /* the free entries, as in the factor */
  bool *free;
  double *added;               /* to G's diagonal in the factor */
  double share;                /* of that diagonal which is added to keep it definite */
  double *low, *high, *before; /* of each entry: its smooth piece of g, and y before a round */
  double *gradient;
  double *residual, *step; /* in the factor's order */
  Ranked *ranked;
} ActiveSet;

PetscErrorCode ActiveSetCreate(int capacity, Pool *pool, ActiveSet *set);

/* Room in G for `count` entries, of which `kept` are there. The caller frees `squares` at the end.
 */
PetscErrorCode ActiveSetReserve(ActiveSet *set, int kept, int count);

static inline double *GramRow(const ActiveSet *set, int i) {
  return set->gram + (size_t)i * (size_t)set->factor.stride;
}

/* Takes the entry at this place out of the factor. */
void ActiveSetHold(ActiveSet *set, int at);

/* G has changed. */
void ActiveSetForget(ActiveSet *set);

/* Keeps the entries with a place, which is their new index and ascends; the others have -1. */
void ActiveSetCompact(ActiveSet *set, int count, const int *places);

/* Turns each x into y. */
void ActiveSetSolve(ActiveSet *set, int count, Unknown *unknowns);
