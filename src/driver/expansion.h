/* The objective's quadratic expansion at a point. It uses a solver's model where all priors are
 * quadratic, and else a model of its own in which they have rows. All calls are collective. */
#pragma once

#include "objective/hessian.h"
#include "solver/solver.h"

typedef struct {
  /* The caller may set these two. */
  bool holds; /* entries on a bound or a kink stay there; else kinks get a surrogate */
  int width;  /* the vectors that are wanted at once; fewer are taken if memory is short */

  Pool pool;
  Problem problem;
  Model own;
  Point ownPoint;
  const Model *model;
  const Point *point;
  Hessian hessian;
} Expansion;

#define EXPANSION(name) __attribute__((cleanup(ExpansionDestroy))) Expansion name

/* At a solver's point, which is fresh. */
PetscErrorCode ExpansionOfSolver(Solver *solver, Expansion *e);
/* At a user's x and intercept. */
PetscErrorCode ExpansionOfProblem(const Problem *problem, Vec x, const double intercept[2],
                                  Channel *channel, Expansion *e);
PetscErrorCode ExpansionDestroy(Expansion *e);

/* Refuses a problem that has no second derivatives. */
PetscErrorCode ExpansionCheck(MPI_Comm comm, const Problem *problem);
