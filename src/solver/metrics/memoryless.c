/* The metric of metric/memoryless.h, for pictures. Their operators store no entries, so that the
 * vectors take most of the memory and much of the time. A few more steps cost less than more pairs.
 */
#include "metric/memoryless.h"

#include "solver/metrics/variable_metric.h"

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const bool asked = solver->settings->metric == METRIC_MEMORYLESS;
  *suits = IsUnobstructed(solver, asked, "memoryless", SmoothModelObstacle(&solver->model)) &&
           (asked || SolverMakesPicture(solver));
  return *suits ? MemorylessCreate(&solver->ray, &solver->point, &solver->curvature, self)
                : PETSC_SUCCESS;
}

static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  *cost = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode Try(Solver *solver, Memoryless *metric) {
  PetscCall(MemorylessPropose(metric));
  return AimAndSearch(&solver->ray, &solver->point, true, &solver->curvature, solver->rule,
                      &solver->step);
}

static PetscErrorCode Step(Solver *solver, void *self) {
  Memoryless *metric = self;
  PetscCall(Try(solver, metric));
  if (solver->step.taken > 0 || metric->t == 0) return PETSC_SUCCESS;
  metric->t = 0;
  PetscCall(Try(solver, metric));
  solver->step.fallback = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  return MemorylessMove(self, solver->step.taken);
}

/* Whatever else moves the point may have used the ray. */
static void Notice(Solver *solver, void *self, Change change) {
  if (change != CHANGED_CURVATURE) ((Memoryless *)self)->t = 0;
}

const VariableMetric memorylessMetric = {
    "memoryless", sizeof(Memoryless), .suits = Suits, Cost, Step, Accept, Notice};
