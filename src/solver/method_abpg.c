/* ABPG, by Takahashi and Takeda. With y from the subproblem and d = y - x, shrink t from 1 by mu
 * until Psi(x + td) <= Psi(x) + c1 t (<grad f(x), d> + g(y) - g(x)). */
#include "solver/solver.h"

static PetscErrorCode SetUp(Solver *solver) {
  PetscCall(SolverSetUpSearch(solver, BacktrackingNext, 0.99, NAN));
  return SolverSetUpMetric(solver, NULL);
}

static PetscErrorCode Step(Solver *solver) {
  Ray *ray = &solver->ray;
  const Plan last = solver->step;
  PetscCall(MetricStep(solver->metric, &solver->point, solver->lambda, ray->y));
  PetscCall(RayAim(ray, &solver->point, last.taken == 1));
  PetscCall(SearchRay(ray, &solver->curvature, solver->rule, 0, last.t, &solver->step));
  return solver->step.taken > 0 ? RayMove(ray, solver->step.taken, &solver->point) : PETSC_SUCCESS;
}

const Method abpgMethod = {
    .name = "abpg", .monotone = true, .parameters = "c1 mu", .setUp = SetUp, .step = Step};
