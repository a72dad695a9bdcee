/* The Newton metric on a working set, for models that leave few entries free. */
#include "metric/working_set.h"

#include "metric/secant.h"
#include "objective/memory.h"
#include "solver/metrics/variable_metric.h"

/* So many steps on the set finish a solve from near its end. */
static const double stepsOnSet = 4;

/* After so many the Hessian is a poor model, as for the lp loss near 1. The set is then left for
 * several times as long as the solve has taken. */
enum { MOST_STEPS = 50, LEAVE_FACTOR = 8 };

/* The diagonal step overshoots by 1 / t, which beyond this shows strongly correlated columns. */
static const double correlatedStep = 0.1;

/* The gap is about the largest relative error of the gradient, which is a few times the mean one.
 */
static const double gradientShare = 0.2;

typedef struct {
  WorkingSet *set;
  int steps;         /* in a row, at this weight */
  double nextSurvey; /* in steps with the diagonal metric */
} OnSet;

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  OnSet *on = self;
  const Vectors pairs = {2 * ((Secant *)solver->metric)->mostPairs};
  PetscCall(WorkingSetCreate(&solver->model, &solver->curvature,
                             VectorsBytes(&solver->model, pairs), &on->set));
  *suits = on->set;
  return PETSC_SUCCESS;
}

/* At the start a whole solve counts, unless the first diagonal step shows that there will be no
 * good one. Early on a few steps count, and otherwise one. */
static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  OnSet *on = self;
  const bool takesOver = progress->running && progress->running != &workingSetMetric;
  *cost = INFINITY;
  if (takesOver && progress->spent < stepsOnSet + on->nextSurvey) return PETSC_SUCCESS;
  if (progress->running || isnan(progress->firstStep))
    PetscCall(WorkingSetSurvey(on->set, &solver->point));
  on->nextSurvey = 1.2 * progress->spent;
  if (on->steps >= MOST_STEPS) {
    on->nextSurvey = progress->spent + LEAVE_FACTOR * (double)solver->status->iterations;
    return PETSC_SUCCESS;
  }
  *cost = WorkingSetStepCost(on->set);
  if (progress->running == &workingSetMetric && isfinite(*cost)) progress->spentOnSet += *cost;
  if (takesOver && progress->spent < goodSolve) *cost *= stepsOnSet;
  if (!progress->running && !(progress->firstStep < correlatedStep))
    *cost = fmax(*cost, WorkingSetWorstCost(on->set));
  return PETSC_SUCCESS;
}

static PetscErrorCode Step(Solver *solver, void *self) {
  OnSet *on = self;
  SearchRule rule = solver->rule;
  rule.unitC2 = unitC2;
  on->steps++;
  PetscCall(WorkingSetStep(on->set, &solver->point, gradientShare * solver->settings->rtol,
                           solver->ray.y));
  PetscCall(WorkingSetAim(on->set, &solver->point, 0.999 * solver->weightRatio, &solver->ray));
  RayStopAtKink(&solver->ray);
  return SearchRay(&solver->ray, &solver->curvature, rule, 0, 0, &solver->step);
}

static void Notice(Solver *solver, void *self, Change change) {
  if (change == CHANGED_WEIGHT || change == CHANGED_METRIC) ((OnSet *)self)->steps = 0;
}

static void Destroy(void *self) {
  WorkingSetDestroy(((OnSet *)self)->set);
}

const VariableMetric workingSetMetric = {"working-set", sizeof(OnSet), .suits = Suits, Cost,
                                         Step,          AcceptStep,    Notice,         Destroy};
