/* The Bregman proximal gradient method with the fixed step lambda, the paper's (3.2):
 *   x+ = argmin <grad f(x), u> + g(u) + D(u, x) / lambda.
 * With the Euclidean kernel it is the proximal gradient method, which may rise where f has no
 * Lipschitz gradient. Both halve lambda for a step that leaves the domain. BPG cannot rise under a
 * true L, so it halves its own estimate of 1 / L then too. */
#include "solver/solver.h"

static PetscErrorCode SetUp(Solver *solver) {
  /* Without a search, a loss needs the kernel that it is smooth relative to. */
  const char *exact = solver->model.fit.function->exactKernel;
  const Kernel *preferred = NULL;
  if (exact) PetscCall(KernelFind(solver->channel.comm, exact, &preferred));
  PetscCall(SolverSetUpMetric(solver, preferred));
  const Kernel *kernel = solver->metric->kernel;
  const Term *g = solver->model.penalty.g;
  const bool separableNorm = g->kind->nonsmooth->shrink && !g->kind->onBlocks &&
                             !PenaltyCouplesProx(&solver->model.penalty);
  Require(solver->channel.comm, kernel->exactStep && (separableNorm || kernel == &euclideanKernel),
          "the bpg step has no closed form for the %s kernel; use -abpg_type vmaw or abpg, which "
          "approximate it, or -abpg_kernel euclidean",
          kernel->name);
  return PETSC_SUCCESS;
}

static PetscErrorCode Step(Solver *solver) {
  Metric *metric = solver->metric;
  const bool mustDescend = solver->method == &bpgMethod && isnan(solver->settings->lambda);
  solver->step = (Plan){0};
  while (solver->lambda > 1e-300) {
    UnitTrial trial;
    PetscCall(metric->kernel->exactStep(metric, &solver->point, solver->lambda, solver->ray.y));
    PetscCall(RayAim(&solver->ray, &solver->point, true));
    PetscCall(SolverTryUnitStep(solver, &trial));
    const double change = trial.slope + trial.remainder;
    if (trial.squares == 0 || (mustDescend && isfinite(change) && trial.slope >= 0)) break;
    if (isfinite(change) && (change <= 0 || !mustDescend)) {
      solver->step.t = solver->step.taken = 1;
      return RayMove(&solver->ray, 1, &solver->point);
    }
    solver->step.fallback = true;
    solver->lambda /= 2;
  }
  return PETSC_SUCCESS;
}

const Method bpgMethod = {.name = "bpg", .setUp = SetUp, .step = Step};
const Method pgMethod = {.name = "pg", .setUp = SolverSetUpEuclidean, .step = Step};
