/* ABPG-VMAW, as printed by Fujiki, Takahashi and Takeda. With y from the subproblem, d = y - x and
 *   Delta = <grad f(x), d> + g(y) - g(x) + <Hd, d> / (2 lambda),
 * find t with
 *   Psi(x + td) < Psi(x) + c1 t Delta  and  <grad f(x + td) + xi, d> > c2 <grad f(x) + xi, d>,
 * and move to the better of y and x + td. */
#include "solver/solver.h"

static PetscErrorCode SetUp(Solver *solver) {
  PetscCall(SolverSetUpSearch(solver, ArmijoWolfeNext, 0.99, 0.999));
  return SolverSetUpMetric(solver, NULL);
}

static PetscErrorCode Step(Solver *solver) {
  Metric *metric = solver->metric;
  Ray *ray = &solver->ray;
  const Plan last = solver->step;
  double curvature = 0;
  PetscCall(metric->kernel->solve(metric, &solver->point, solver->lambda, ray->y, &curvature));
  PetscCall(RayAim(ray, &solver->point, last.taken == 1));
  PetscCall(SearchRay(ray, solver->rule, curvature / (2 * solver->lambda), last.t, &solver->step));
  return solver->step.taken > 0 ? RayMove(ray, solver->step.taken, &solver->point) : PETSC_SUCCESS;
}

const Method vmawMethod = {
    .name = "vmaw", .monotone = true, .parameters = "c1 c2 mu eta", .setUp = SetUp, .step = Step};
