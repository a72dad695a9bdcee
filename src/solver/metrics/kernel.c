/* A kernel in place of the quasi-Newton metric: one that the user names, or momentum for a prox
 * that couples the entries. lambda follows the accepted steps. */
#include "base/simd.h"
#include "metric/momentum.h"
#include "solver/metrics/variable_metric.h"

/* The gap of total variation is of first order in x's error, so it needs steps whose gain is less
 * than this share of the objective, which rounding hides from a search. */
static const double unseenShare = 1e-12;

static void KeepMomentum(Solver *solver) {
  Momentum *m = (Momentum *)solver->metric;
  SolverKeep(solver, (Kept){"momentum", &m->gamma, MOMENTUM_NUMBERS, NULL});
  KeepDiagonal(solver);
  SolverKeep(solver, (Kept){"ray", .vector = &m->d});
  SolverKeep(solver, (Kept){"gradient", .vector = &m->earlier});
  SolverKeep(solver, (Kept){"lead", .vector = &m->lead});
  SolverKeep(solver, (Kept){"change", .vector = &m->change});
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const Kernel *kernel = solver->metric->kernel;
  *suits = kernel != &secantKernel;
  if (kernel == &momentumKernel) KeepMomentum(solver);
  if (kernel != &momentumKernel && *suits) solver->nextMeasure = INFINITY;
  return PETSC_SUCCESS;
}

static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  *cost = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode Step(Solver *solver, void *self) {
  Metric *metric = solver->metric;
  if (PenaltyCouplesProx(&solver->model.penalty) && metric->kernel->learn) {
    solver->rule.rounding =
        fmin(unseenShare, solver->settings->rtol / 100) * solver->certificate.scale;
  }
  PetscCall(StepWithKernel(solver, false));
  if (!metric->kernel->learn) return PETSC_SUCCESS;
  if (solver->step.taken == 0) {
    metric->kernel->learn(metric, 0, 0);
    PetscCall(StepWithKernel(solver, false));
    solver->step.fallback = true;
  }
  metric->kernel->learn(metric, solver->step.taken, solver->step.gain);
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  if (solver->metric->kernel->smoothness && isnan(solver->settings->lambda))
    solver->lambda *= solver->step.capped ? 2 : Clip(solver->step.taken, 0.5, 100);
  return AcceptStep(solver, self);
}

static void Notice(Solver *solver, void *self, Change change) {
  Metric *metric = solver->metric;
  if (change == CHANGED_WEIGHT && metric->kernel->learn) metric->kernel->learn(metric, 0, 0);
}

const VariableMetric kernelMetric = {"kernel", .suits = Suits, Cost, Step, Accept, Notice};
