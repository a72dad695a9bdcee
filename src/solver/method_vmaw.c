/* ABPG-VMAW: Algorithm 2 of Fujiki, Takahashi and Takeda, for Psi = f + g of their (1.1). */
#include "solver/solver.h"

static PetscErrorCode SetUp(Solver *solver) {
  PetscCall(SolverSetUpSearch(solver, ArmijoWolfeNext, 0.99, 0.999));
  return SolverSetUpMetric(solver, NULL);
}

static PetscErrorCode Step(Solver *solver) {
  Metric *metric = solver->metric;
  Ray *ray = &solver->ray;
  Point *x = &solver->point;
  const double lambda = solver->lambda;
  const Plan last = solver->step;
  double dHd = 0;

  /* (3.3): y = argmin <grad f(x), u - x> + g(u) + <H (u - x), u - x> / (2 lambda). */
  PetscCall(metric->kernel->solve(metric, x, lambda, ray->y, &dHd));

  /* d = y - x. */
  PetscCall(RayAim(ray, x, last.taken == 1));

  /* With Delta = <grad f(x), d> + g(y) - g(x) + <Hd, d> / (2 lambda), find t such that
   *   (3.4): Psi(x + td) < Psi(x) + c1 t Delta,
   *   (3.5): <grad f(x + td) + xi, d> > c2 <grad f(x) + xi, d>, with xi in dg(x). */
  PetscCall(
      SearchRay(ray, &solver->curvature, solver->rule, dHd / (2 * lambda), last.t, &solver->step));

  /* x = the better of y and x + td. */
  return solver->step.taken > 0 ? RayMove(ray, solver->step.taken, x) : PETSC_SUCCESS;
}

const Method vmawMethod = {
    .name = "vmaw", .monotone = true, .parameters = "c1 c2 mu eta", .setUp = SetUp, .step = Step};
