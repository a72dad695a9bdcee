/* The proximal gradient method with a line search: halve lambda until
 *   f(y) <= f(x) + <grad f(x), y - x> + |y - x|^2 / (2 lambda),
 * and keep it. */
#include "solver/solver.h"

static PetscErrorCode Step(Solver *solver) {
  PetscCall(SolverBacktrack(solver, &solver->point));
  return solver->step.taken > 0 ? RayMove(&solver->ray, 1, &solver->point) : PETSC_SUCCESS;
}

const Method pglMethod = {
    .name = "pgl", .monotone = true, .setUp = SolverSetUpEuclidean, .step = Step};
