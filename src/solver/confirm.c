/* A small residual says that no single entry can gain. Before that counts as convergence, a Newton
 * step must show that the entries cannot gain together either. */
#include "certificate/newton.h"
#include "solver/solver.h"

/* A solve may take twice the iterations so far, and at least this many steps. */
static const double leastSteps = 100;

/* Rounding delays conjugate gradients by up to this factor over the number of columns. */
static const double stepsPerColumn = 3;

/* A step that gains less than this share of the tolerance is not worth the metric's memory. */
static const double leastShare = 0.01;

/* An image, or a function known only by its gradient, has small eigenvalues throughout, and no
 * affordable solve reaches their end. A short one must then do. */
static bool CanBeSolved(const Model *model) {
  const Operator *A = model->coordinates.given;
  return !model->penalty.coupledCount && (ConjugateIsSmall(model) || OperatorIsStored(A));
}

static double StepLimit(const Solver *solver) {
  const Model *model = &solver->model;
  const double iterations = (double)solver->status->iterations;
  const double columns = (double)model->op->columnLayout->N;
  if (!CanBeSolved(model)) return fmin(2 * columns, leastSteps / 10 + iterations / 8);
  return leastSteps + fmax(2 * iterations, ConjugateIsSmall(model) ? stepsPerColumn * columns : 0);
}

/* The search gives the true gain along the step, however wrong the curvature was. */
static PetscErrorCode SearchStep(Solver *solver, Plan *plan) {
  const SearchRule rule = {
      .next = NearExactNext, .c1 = 1e-4, .c2 = 0.1, .convex = solver->model.convex};
  solver->ray.metricSquares = 0;
  PetscCall(AimAndSearch(&solver->ray, &solver->point, false, &solver->curvature, rule, plan));
  if (plan->taken == 0) plan->gain = 0;
  return PETSC_SUCCESS;
}

/* It then costs no more than the iterations so far. */
bool SolverAffordsNewton(const Solver *solver) {
  const Model *model = &solver->model;
  return ConjugateIsSmall(model) && CanBeSolved(model) &&
         (double)solver->status->iterations >=
             leastSteps + stepsPerColumn * (double)model->op->columnLayout->N;
}

PetscErrorCode SolverConfirm(Solver *solver, bool decisive) {
  const Model *model = &solver->model;
  const Settings *settings = solver->settings;
  Confirmation *confirmation = &solver->confirmation;
  const double allowed =
      fmax(settings->rtol * solver->certificate.scale, solver->certificate.rounding);
  Budget budget = solver->certificate.budget;
  NewtonResult newton;
  Plan plan = {0};
  bool spent = false;
  bool fits = true;
  budget.enough = allowed;
  budget.ceiling = 0;
  /* Only a model without a gap has had this memory set aside. */
  if (solver->certificate.hasGap) PetscCall(VectorsFit(model, newtonVectors, &fits));
  if (!fits) return PETSC_SUCCESS;
  solver->point.singlePrecision = false;
  PetscCall(PointComplete(model, &solver->point));
  PetscCall(NewtonStep(model, &solver->curvature, &solver->point, &budget, StepLimit(solver),
                       solver->ray.y, &newton));
  PetscCall(BudgetIsSpent(model->channel, &budget, &spent));
  confirmation->proven =
      model->analytic && model->convex && newton.exact && newton.solved && newton.gain <= allowed;
  if (!(decisive && confirmation->proven) && !spent) PetscCall(SearchStep(solver, &plan));
  /* A solve that is cut short may have missed as much again. It will do if the gradient that is
   * left hides the tolerance only where columns agree to that tolerance. */
  const bool complete = newton.exact && newton.solved;
  const bool telling = complete || !newton.exact || !CanBeSolved(model) ||
                       newton.left <= settings->rtol * sqrt(settings->rtol);
  const double error = complete ? fmax(newton.gain, plan.gain) : 2 * plan.gain;
  const bool holds = confirmation->proven || (telling && !spent && error <= allowed);
  const double least = decisive ? leastShare * allowed : 0;
  const bool steps = !(decisive && holds) && solver->method->takesNewtonStep &&
                     plan.gain > fmax(least, 1e-14 * solver->certificate.scale);
  confirmation->holds = decisive && holds;
  confirmation->failed = !holds && !spent;
  confirmation->hidden = plan.gain / solver->certificate.scale;
  confirmation->step = steps ? plan : (Plan){0};
  return PETSC_SUCCESS;
}
