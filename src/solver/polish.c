/* A step of t < 1 leaves (1 - t) of an entry that y has at 0 or at a bound, so iterates only tend
 * to the optimum's structure. Polishing gives it to a converged point: the entries that a proximal
 * gradient step holds are put where it holds them, if the verdict still stands there. */
#include "base/simd.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* Correlated entries that move together can overshoot, and a shorter step then holds fewer. */
enum { MOST_TRIES = 6, SHORTENING = 32 };

/* An entry this much smaller than its step is such a remnant too, although it is about to grow. */
static const double remnantShare = 1e-3;

/* Of the tolerance, what the objective may rise where there is no gap to say. */
static const double riseShare = 0.01;

static const Effort proxEffort = {20};

/* Returns the count of the others that have moved. */
VECTORISED static double KeepFreeEntries(PetscInt n, const double *x, const double *slope,
                                         double *y) {
  double changes = 0;
#pragma omp simd reduction(+ : changes)
  for (PetscInt j = 0; j < n; j++) {
    const bool remnant = (x[j] != 0) & (fabs(x[j]) < remnantShare * fabs(y[j]));
    const double to = ((slope[j] == 0) | remnant) ? y[j] : x[j];
    changes += to != x[j] ? 1.0 : 0.0;
    y[j] = to;
  }
  return changes;
}

/* Sets ray.y to the polished point, and counts the entries that differ. */
static PetscErrorCode Propose(Solver *solver, double length, double *changes) {
  const Model *model = &solver->model;
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  const double *x = solver->point.x;
  double *step = solver->metric->step;
  double *slope = solver->ray.terms[0];
  double *y = solver->ray.y;
  const Prox prox = {x, solver->point.gradient, step, y};
  CurvatureCoupledDiagonal(model, &solver->curvature, 1, 0, n, step);
  PenaltyAddCurvature(penalty, &solver->point, step);
  PenaltyAdmit(penalty, step);
  Invert(n, length, step, step);
  PetscCall(PenaltyWholeProx(penalty, prox, proxEffort));
  PenaltyProxSlope(penalty, prox, slope);
  *changes = KeepFreeEntries(n, x, slope, y);
  return ChannelSum(model->channel, changes, 1);
}

static bool VerdictStands(const Solver *solver, const Certificate *before) {
  const Certificate *now = &solver->certificate;
  const double rtol = solver->settings->rtol;
  if (!isfinite(now->objective)) return false;
  if (solver->status->reason == ABPG_CONVERGED_GAP) return now->gap <= rtol * now->scale;
  return now->objective <= before->objective + riseShare * rtol * before->scale &&
         now->residual <= fmax(rtol, before->residual);
}

static PetscErrorCode MoveTo(Solver *solver, const double *x) {
  CopyReals(solver->point.x, x, solver->model.columns);
  return SolverReassess(solver);
}

PetscErrorCode SolverPolish(Solver *solver) {
  const AbpgReason reason = solver->status->reason;
  const Certificate before = solver->certificate;
  double *kept = solver->ray.d;
  double length = 1;
  if ((reason != ABPG_CONVERGED_GAP && reason != ABPG_CONVERGED_RESIDUAL) ||
      !PenaltyHasKinks(&solver->model.penalty))
    return PETSC_SUCCESS;
  if (!solver->curvature.diagonal)
    PetscCall(CurvatureMeasure(&solver->model, &solver->point, &solver->curvature));
  for (int attempt = 0; attempt < MOST_TRIES; attempt++) {
    double changes = 0;
    PetscCall(Propose(solver, length, &changes));
    if (changes == 0) break;
    CertificateOffer(&solver->certificate, before.objective - before.gap);
    CopyReals(kept, solver->point.x, solver->model.columns);
    PetscCall(MoveTo(solver, solver->ray.y));
    if (VerdictStands(solver, &before)) break;
    PetscCall(MoveTo(solver, kept));
    length /= SHORTENING;
  }
  return PETSC_SUCCESS;
}
