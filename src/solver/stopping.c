/* When to stop. "Converged" is said only of a point that was computed afresh from its x. */
#include "solver/solver.h"

/* A residual that rounding cannot tell from 0. */
static const double roundingResidual = 1e-11;

static double Measure(const Solver *solver) {
  return solver->hasGap ? solver->status->relativeGap : solver->status->residual;
}

static void Remember(Solver *solver) {
  History *history = &solver->history;
  const double k = (double)solver->status->iterations;
  const double objective = solver->optimality.objective;
  if (k - history->newerAt >= fmax(5, k / 6)) {
    history->olderObjective = history->newerObjective;
    history->newerObjective = objective;
    history->newerAt = k;
  }
  const bool fell = objective < history->recordObjective - 1e-14 * solver->optimality.scale;
  const bool nearer = Measure(solver) < 0.95 * history->recordMeasure;
  if (fell) history->recordObjective = objective;
  if (nearer) history->recordMeasure = Measure(solver);
  if (fell || nearer) history->recordAt = k;
}

/* The steps go on, but only rounding moves them. */
static bool IsStuck(const Solver *solver) {
  const double k = (double)solver->status->iterations;
  return solver->stalled ||
         (solver->settings->rtol > 0 && k - solver->history.recordAt > fmax(300, k / 2));
}

static AbpgReason TestOptimality(const Solver *solver) {
  const Optimality *now = &solver->optimality;
  const double rtol = solver->settings->rtol;
  const double allowed = rtol * now->scale;
  if (rtol == 0) return ABPG_ITERATING;
  if (now->gap <= allowed) return ABPG_CONVERGED_GAP;
  /* Rounding in the gradient can keep a gap open at the solution itself. */
  const bool exact = IsStuck(solver) && now->residual <= fmin(rtol, roundingResidual);
  if (solver->hasGap) return exact ? ABPG_CONVERGED_RESIDUAL : ABPG_ITERATING;
  /* A small residual can hide a flat valley, so the objective must have come to rest too. */
  const bool atRest = IsStuck(solver) || solver->history.olderObjective - now->objective <= allowed;
  const bool fits = solver->model.builtIn && now->objective <= allowed;
  return fits || (atRest && now->residual <= rtol) ? ABPG_CONVERGED_RESIDUAL : ABPG_ITERATING;
}

static AbpgReason TestLimits(const Solver *solver) {
  const Settings *settings = solver->settings;
  const AbpgStatus *status = solver->status;
  const double stepNorm = solver->stalled ? 0 : status->stepNorm;
  if (settings->xtol > 0 && stepNorm <= settings->xtol) return ABPG_CONVERGED_STEP;
  if (solver->passengers.alarm == ALARM_STOP) return ABPG_STOPPED_INTERRUPTED;
  if (IsStuck(solver)) return ABPG_STOPPED_STALLED;
  if ((double)status->iterations >= settings->maxIterations) return ABPG_STOPPED_ITERATIONS;
  return solver->passengers.alarm == ALARM_TIME ? ABPG_STOPPED_TIME : ABPG_ITERATING;
}

/* The residual rests on the loss's curvature, so that is measured afresh too. */
static PetscErrorCode Verify(Solver *solver) {
  Model *model = &solver->model;
  const bool curved = model->loss->degree != 1 || !model->builtIn;
  if (solver->stale) PetscCall(SolverRefresh(solver));
  const bool fits = model->builtIn && solver->optimality.objective <=
                                          solver->settings->rtol * solver->optimality.scale;
  if (curved && !fits && (!solver->hasGap || IsStuck(solver))) {
    PetscCall(ModelMeasureCurvature(model, &solver->point));
  }
  return SolverAssess(solver);
}

PetscErrorCode SolverJudge(Solver *solver) {
  AbpgStatus *status = solver->status;
  Remember(solver);
  if (TestOptimality(solver) || IsStuck(solver) || !isfinite(status->objective)) {
    PetscCall(Verify(solver));
  }
  status->reason = isfinite(status->objective) ? TestOptimality(solver) : ABPG_STOPPED_NOT_FINITE;
  if (!status->reason) status->reason = TestLimits(solver);
  return PETSC_SUCCESS;
}
