/* The metrics among which the default method chooses at each step. Costs are estimates, in
 * iterations with the diagonal metric. They come from counts and never from a clock, so that all
 * ranks and all runs choose alike. */
#pragma once

#include "solver/solver.h"

typedef struct VariableMetric VariableMetric;

/* What the method has seen so far. */
typedef struct {
  const VariableMetric *running; /* NULL before the first step */
  double spent;                  /* steps with the diagonal metric */
  double firstStep;              /* the length t of its first one; NaN until that is tried */
  double firstCurvature;         /* the loss's along that step, relative to the diagonal */
  double spentOnSet;             /* the cost of the steps on a working set, at this weight */
} Progress;

typedef enum {
  CHANGED_POINT,     /* it was computed afresh, or moved by another metric */
  CHANGED_CURVATURE, /* the loss's was measured again */
  CHANGED_WEIGHT,    /* of a term, or the smoothing of its envelope */
  CHANGED_METRIC     /* another one has replaced this one */
} Change;

/* `self` is the metric's own state, which starts as zeros. All that return an error code are
 * collective. */
struct VariableMetric {
  const char *name;
  size_t size;
  bool interleaved; /* its steps go between those of the running metric, and do not replace it */
  /* Sets the metric up if it suits the model. */
  PetscErrorCode (*suits)(Solver *solver, void *self, bool *suits);
  /* Of going on with this metric from the present point. */
  PetscErrorCode (*cost)(Solver *solver, void *self, Progress *progress, double *cost);
  /* Solves the subproblem, aims the ray and searches it. Sets the solver's `step`. */
  PetscErrorCode (*step)(Solver *solver, void *self);
  /* Moves the point by that step. */
  PetscErrorCode (*accept)(Solver *solver, void *self);
  void (*notice)(Solver *solver, void *self, Change change);
  void (*destroy)(void *self); /* may be NULL */
};

/* Every model suits one of the first two. The others are tried only beside the diagonal one. */
extern const VariableMetric kernelMetric, diagonalMetric;
extern const VariableMetric workingSetMetric, priorMetric, dataSpaceMetric, dualAscentMetric;
extern const VariableMetric memorylessMetric, fourierMetric;

/* The iterations of a quasi-Newton solve that goes well. */
static const double goodSolve = 25;

/* The looser c2 for a unit step that saves a sweep. */
static const double unitC2 = 0.7;

/* Warns if a metric that the user asked for has an obstacle. */
static inline bool IsUnobstructed(Solver *solver, bool asked, const char *name,
                                  const char *obstacle) {
  if (asked && obstacle)
    Warn(&solver->abpg->warnings, "the %s metric is not used, since %s", name, obstacle);
  return !obstacle;
}

/* For a metric that takes no g but the bounds. */
static inline const char *SmoothModelObstacle(const Model *model) {
  if (!model->analytic) return "the objective has a term of your own";
  if (model->penalty.nonsmooth || ModelHasEnvelopes(model)) return "a term is not smooth";
  return NULL;
}

/* `step` for the solver's kernel. */
static inline PetscErrorCode StepWithKernel(Solver *solver, bool expectUnitStep) {
  Ray *ray = &solver->ray;
  PetscCall(PointComplete(&solver->model, &solver->point));
  PetscCall(solver->metric->kernel->solve(solver->metric, &solver->point, solver->lambda, ray->y,
                                          &ray->metricSquares));
  return AimAndSearch(ray, &solver->point, expectUnitStep, &solver->curvature, solver->rule,
                      &solver->step);
}

/* `accept` for a metric that learns nothing from the step. */
static inline PetscErrorCode AcceptStep(Solver *solver, void *self) {
  return RayMove(&solver->ray, solver->step.taken, &solver->point);
}

/* The loss's diagonal, and when it is next measured. */
static inline void KeepDiagonal(Solver *solver) {
  SolverKeep(solver, (Kept){"measure", &solver->nextMeasure, 1, NULL});
  SolverKeep(solver, (Kept){"diagonal", .vector = &solver->curvature.diagonal});
}
