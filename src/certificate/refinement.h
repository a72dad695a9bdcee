/* A gap that takes products to find, by moving the dual point. It is tried now and then, and its
 * lower bound is kept. */
#pragma once

#include "objective/curvature.h"
#include "objective/memory.h"
#include "objective/sparse_hessian.h"

enum { ROUND_PRODUCTS = 8, MOST_ROUNDS = 10, LEAST_STEPS = 200 };

typedef struct {
  int rounds;
  double enough;   /* a gap at which it may end */
  double deadline; /* by MPI_Wtime; NaN for none */
  const volatile sig_atomic_t *stop;
  double steps;   /* of a solve that must reach its end */
  double ceiling; /* 0, or a gap beyond which the work is of no use */
  bool foreseen;  /* a forecast has said that the gap will close */
} Budget;

static inline bool BudgetIsSpentHere(const Budget *budget) {
  return MPI_Wtime() >= budget->deadline || (budget->stop && *budget->stop);
}

/* Collective. Whether the time is up on any rank, or one is asked to stop. */
static inline PetscErrorCode BudgetIsSpent(Channel *channel, const Budget *budget, bool *spent) {
  double anywhere = BudgetIsSpentHere(budget);
  PetscCall(ChannelMax(channel, &anywhere, 1));
  *spent = anywhere > 0;
  return PETSC_SUCCESS;
}

typedef struct {
  bool (*suits)(const Model *model);
  /* Collective, at a fresh point. `priors` is kept from one call to the next. */
  PetscErrorCode (*gap)(const Model *model, const Curvature *curvature, const Point *point,
                        const Budget *budget, SparseHessian *priors, double *gap);
  /* Collective; may be NULL. An estimate of that gap that takes no product, or NaN. */
  PetscErrorCode (*forecast)(const Model *model, const Curvature *curvature, const Point *point,
                             SparseHessian *priors, double *gap);
  /* If it only tightens the point's own gap: the factor that it may gain, and the iterations before
   * which it is not worth its products. Else 0. */
  double gain, firstAt;
  double leastWait; /* iterations between two tries that may succeed */
  double showsFrom; /* the iteration from which a gap that is still open is worth its cost */
  Vectors vectors;  /* that it takes, at most */
} Refinement;

extern const Refinement variationRefinement, balanceRefinement, countsRefinement;
