/* The table of methods, and the parts that they share. */
#include "operator/vector.h"
#include "solver/solver.h"

static const Method *const methods[] = {&quasiNewtonMethod, &vmawMethod, &abpgMethod, &bpgMethod,
                                        &pgMethod,          &pglMethod,  &fistaMethod};

PetscErrorCode MethodFind(MPI_Comm comm, const char *name, const Method **method) {
  const char *names[COUNT(methods) + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < COUNT(methods); k++) names[k] = methods[k]->name;
  PetscCall(AbpgParseChoice(comm, "method", name, names, &index));
  *method = methods[index];
  return PETSC_SUCCESS;
}

void SolverKeep(Solver *solver, Kept kept) {
  solver->kept[solver->keptCount++] = kept;
}

PetscErrorCode SolverSetUpMetric(Solver *solver, const Kernel *preferred) {
  const Settings *settings = solver->settings;
  const Kernel *kernel = settings->kernelInput.matrix ? &mahalanobisKernel : preferred;
  if (settings->kernel) kernel = settings->kernel;
  if (!kernel) PetscCall(KernelForModel(&solver->model, &kernel));
  PetscCall(MetricCreate(kernel, settings->kernelInput, &solver->model, &solver->curvature,
                         &solver->point, &solver->metric));
  solver->status->kernel = kernel->name;
  return SolverChooseLambda(solver);
}

PetscErrorCode SolverChooseLambda(Solver *solver) {
  const Kernel *kernel = solver->metric->kernel;
  solver->lambda = solver->settings->lambda;
  if (solver->lambda > 0) return PETSC_SUCCESS;
  double L = 1;
  if (kernel->smoothness) PetscCall(PenaltyMeasureSmoothness(&solver->model.penalty));
  if (kernel->smoothness) PetscCall(kernel->smoothness(solver->metric, &solver->point, &L));
  solver->lambda = L > 0 && isfinite(L) && isfinite(1 / L) ? 1 / L : 1;
  return PETSC_SUCCESS;
}

PetscErrorCode SolverSetUpEuclidean(Solver *solver) {
  PetscCall(SolverSetUpMetric(solver, &euclideanKernel));
  Require(solver->channel.comm, solver->metric->kernel == &euclideanKernel,
          "the %s method has the euclidean kernel only; for the %s kernel use -abpg_type vmaw",
          solver->method->name, solver->metric->kernel->name);
  return PETSC_SUCCESS;
}

PetscErrorCode SolverSetUpSearch(Solver *solver, Plan (*next)(const Search *), double c1,
                                 double c2) {
  const Settings *settings = solver->settings;
  solver->rule = (SearchRule){.next = next,
                              .c1 = isnan(settings->c1) ? c1 : settings->c1,
                              .c2 = isnan(settings->c2) || isnan(c2) ? c2 : settings->c2,
                              .mu = settings->mu,
                              .eta = settings->eta,
                              .convex = solver->model.convex,
                              .hedged = solver->channel.size > 1};
  Require(solver->channel.comm, isnan(c2) || solver->rule.c1 < solver->rule.c2,
          "the %s method needs -abpg_c1 below -abpg_c2, but they are %g and %g",
          solver->method->name, solver->rule.c1, solver->rule.c2);
  solver->status->c1 = solver->rule.c1;
  solver->status->c2 = solver->rule.c2;
  return PETSC_SUCCESS;
}

PetscErrorCode SolverTryUnitStep(Solver *solver, UnitTrial *trial) {
  Ray *ray = &solver->ray;
  Remainder remainder;
  IN_PHASE(&solver->channel, PHASE_SEARCH);
  PetscCall(RayEvaluate(ray, 1, &remainder));
  *trial =
      (UnitTrial){ray->slope, remainder.smooth + remainder.kink, remainder.smooth, ray->squares};
  return ChannelSum(&solver->channel, &trial->slope, sizeof *trial / sizeof(double));
}

PetscErrorCode SolverBacktrack(Solver *solver, const Point *from) {
  solver->step = (Plan){0};
  while (solver->lambda > 1e-300) {
    UnitTrial trial;
    PetscCall(MetricStep(solver->metric, from, solver->lambda, solver->ray.y));
    PetscCall(RayAim(&solver->ray, from, true));
    PetscCall(SolverTryUnitStep(solver, &trial));
    if (trial.squares == 0) break;
    /* Rounding must not halve a step at which the lemma is an equality. */
    if (trial.smoothRemainder <= (1 + 1e-12) * trial.squares / (2 * solver->lambda) &&
        isfinite(trial.squares)) {
      solver->step = (Plan){.t = 1, .taken = 1};
      break;
    }
    solver->lambda /= 2;
  }
  return PETSC_SUCCESS;
}
