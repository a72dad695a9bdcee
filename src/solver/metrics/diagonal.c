/* The quasi-Newton metric that starts from the Hessian's diagonal, as in metric/secant.h. If its
 * step does not descend, its pairs are dropped for the plain diagonal step. */
#include "base/pages.h"
#include "metric/secant.h"
#include "solver/metrics/variable_metric.h"

/* The c2 of a unit step where each trial is a call of the user's. */
static const double callC2 = 0.95;

static void Keep(Solver *solver, Secant *secant) {
  SolverKeep(solver,
             (Kept){"memory", &secant->memory.count, sizeof(SecantMemory) / sizeof(double), NULL});
  KeepDiagonal(solver);
  for (int k = 0; k < secant->capacity; k++) {
    SolverKeep(solver, (Kept){"s", .vector = &secant->s[k]});
    SolverKeep(solver, (Kept){"y", .vector = &secant->y[k]});
  }
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const Model *model = &solver->model;
  Secant *secant = (Secant *)solver->metric;
  *suits = solver->metric->kernel == &secantKernel;
  if (!*suits) return PETSC_SUCCESS;
  const bool savesSweep = !model->fit.function->degree && model->op->kind->fused;
  if (savesSweep) solver->rule.unitC2 = unitC2;
  if (model->custom->smooth) solver->rule.unitC2 = callC2;
  /* More trials at once save a round of messages, and cost little beside a sweep with many pairs.
   */
  if (solver->rule.hedged && !solver->rule.quadratic && !PenaltyHasKinks(&model->penalty) &&
      CurvatureIsConstant(model) && !model->penalty.coupledCount &&
      secant->mostPairs == MOST_PAIRS && !SettingsAreGiven(solver->settings, "c2"))
    solver->rule.provenC2 = unitC2;
  if (SettingsAreGiven(solver->settings, "lambda")) {
    Warn(&solver->abpg->warnings,
         "-abpg_lambda is ignored: the quasi-Newton metric sets its own scale; "
         "it applies with -abpg_kernel or -abpg_type vmaw");
  }
  solver->lambda = 1;
  Keep(solver, secant);
  return PETSC_SUCCESS;
}

/* A good solve, unless the first step overshot by 1 / t. The condition number is then at least
 * that, and the iterations grow with its root. That is a rough guess, so it counts only as far as
 * it lets the working set's cost triple. */
static double NewSolve(const Progress *progress) {
  const double t = progress->firstStep > 0 ? fmin(progress->firstStep, 1) : 1;
  return fmin(goodSolve / sqrt(t), goodSolve + 2 * progress->spentOnSet);
}

/* It is expected to take as long again as it has so far, and a new solve more if it must start
 * anew. Pairs from a checkpoint show that it was running. */
static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  if (!progress->running && ((Secant *)solver->metric)->memory.count > 0)
    progress->running = &diagonalMetric;
  *cost = progress->spent + (progress->running == &diagonalMetric ? 0 : NewSolve(progress));
  return PETSC_SUCCESS;
}

static PetscErrorCode Step(Solver *solver, void *self) {
  Secant *secant = (Secant *)solver->metric;
  PetscCall(StepWithKernel(solver, true));
  if (solver->step.taken > 0 || secant->memory.count == 0) return PETSC_SUCCESS;
  SecantForget(secant);
  PetscCall(StepWithKernel(solver, true));
  solver->step.fallback = true;
  return PETSC_SUCCESS;
}

static void Absorb(Solver *solver, const double *sums) {
  _Static_assert(SUM_METHOD + SECANT_SUMS <= PIGGYBACK_SUMS, "the reduction has room for them");
  SecantAbsorb((Secant *)solver->metric, sums);
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  solver->absorb = Absorb;
  return SecantMove((Secant *)solver->metric, &solver->ray, solver->step.taken,
                    solver->step.rayleigh, &solver->point, solver->piggyback.sums + SUM_METHOD,
                    &solver->methodSums);
}

/* The pairs hold the curvature of the loss, which a weight does not change, and of coupled terms.
 */
static void Notice(Solver *solver, void *self, Change change) {
  Secant *secant = (Secant *)solver->metric;
  const PetscInt n = solver->model.columns;
  secant->prepared = false;
  /* They are resident, although unused, if they have filled a hole in the heap. */
  if (change == CHANGED_METRIC && !solver->status->iterations) {
    double *idle[] = {secant->base.h, secant->base.step, secant->slope};
    for (int k = 0; k < COUNT(idle); k++) ReleaseReals(idle[k], n);
  }
  if (change == CHANGED_METRIC || (change == CHANGED_WEIGHT && solver->model.penalty.coupledCount))
    SecantForget(secant);
}

const VariableMetric diagonalMetric = {"diagonal", .suits = Suits, Cost, Step, Accept, Notice};
