/* The method of multipliers, around any of the methods. They minimise the objective with the
 * envelopes of objective/envelopes.h. Once what is left of that is small beside the dual step, each
 * dual variable becomes its envelope's slopes (Rockafellar, 1976). The minimisers then tend to that
 * of the nonsmooth objective, at any smoothing. A narrow one needs fewer updates and a wide one
 * fewer steps for each, so it follows the steps that an update has taken. */
#include "base/simd.h"
#include "objective/envelopes.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* An update is due once the method's next few steps would gain this share of the dual step's gain.
 */
static const double dueShare = 0.1, fewSteps = 10, leastStrictness = 1e-3;

/* Once the envelopes cost only this share of the tolerance, the gap is waiting for the gradient to
 * vanish, and an update would set that back. */
static const double sufficientShare = 0.25;

/* The first smoothing of a loss, as a share of its mean residual. */
static const double firstShare = 0.3;

/* The smoothing shrinks by this factor after few steps, and grows by it after many. */
static const double change = 1.5, manySteps = 100;

static PetscErrorCode Renew(Solver *solver, const Envelope *list, int count) {
  for (int k = 0; k < count; k++) {
    if (list[k].term) list[k].term->remeasures = true;
  }
  PetscCall(SolverRefresh(solver));
  return solver->model.fit.dual
             ? CurvatureMeasure(&solver->model, &solver->point, &solver->curvature)
             : PETSC_SUCCESS;
}

static PetscErrorCode SmoothByResidual(const Envelope *e) {
  const Rows rows = FitAllRows(e->fit, e->z);
  double sums[2] = {0, Sum(rows.count, rows.weight)};
  for (PetscInt i = 0; i < rows.count; i++)
    sums[0] += rows.weight[i] * fabs(rows.z[i] - rows.b[i]) * (rows.scale ? rows.scale[i] : 1);
  PetscCall(ChannelSum(e->fit->channel, sums, 2));
  e->fit->smoothing = sums[0] > 0 ? firstShare * sums[0] / sums[1] : 1;
  return PETSC_SUCCESS;
}

/* A prior's residual may start at 0, so its envelope gets the curvature that the loss has. */
static PetscErrorCode SmoothByCurvature(const Solver *solver, const Envelope *e) {
  const PetscInt n = solver->model.columns;
  SCRATCH(pool);
  double *squares = NULL;
  PetscCall(ModelScratch(&solver->model, &pool, n, &squares));
  PetscCall(OperatorColumnSquares(e->fit->op, &e->fit->op->channel, e->fit->weight, squares));
  double sums[2] = {e->weight * Sum(n, squares), 0};
  for (PetscInt j = 0; j < n; j++) sums[1] += squares[j] > 0 ? solver->curvature.diagonal[j] : 0;
  PetscCall(ChannelSum(e->fit->channel, sums, 2));
  e->fit->smoothing = sums[0] > 0 && sums[1] > 0 ? sums[0] / sums[1] : 1;
  return PETSC_SUCCESS;
}

static bool IsPrior(const Envelope *e) {
  return e->term && !e->term->isData;
}

PetscErrorCode MultipliersStart(Solver *solver) {
  Envelope list[MOST_TERMS + 1];
  const int count = EnvelopesList(&solver->model, &solver->point, list);
  if (!count) return PETSC_SUCCESS;
  for (int k = 0; k < count; k++) {
    FillReals(list[k].fit->dual, 0, list[k].fit->op->rows);
    if (!IsPrior(&list[k])) PetscCall(SmoothByResidual(&list[k]));
  }
  PetscCall(CurvatureMeasure(&solver->model, &solver->point, &solver->curvature));
  for (int k = 0; k < count; k++) {
    if (IsPrior(&list[k])) PetscCall(SmoothByCurvature(solver, &list[k]));
  }
  for (int k = 0; k < count; k++) {
    if (list[k].term) list[k].term->remeasures = true;
  }
  return solver->model.fit.dual ? PointDifferentiate(&solver->model, &solver->point)
                                : PenaltyDifferentiate(&solver->model.penalty, &solver->point);
}

PetscErrorCode MultipliersKeep(Solver *solver) {
  Envelope list[MOST_TERMS + 1];
  const int count = EnvelopesList(&solver->model, &solver->point, list);
  Kept *parts = NULL;
  if (!count) return PETSC_SUCCESS;
  PetscCall(ModelNew(&solver->model, 2 * count + 1, &parts));
  for (int k = 0; k < count; k++) {
    parts[k] = (Kept){NULL, &list[k].fit->smoothing, 1};
    parts[count + 1 + k] = (Kept){NULL, NULL, 1, &list[k].fit->dual, list[k].fit->op->rowLayout};
  }
  parts[count] = (Kept){NULL, &solver->multipliers.updatedAt, sizeof(Multipliers) / sizeof(double)};
  SolverKeep(solver, (Kept){"multipliers", .count = 2 * count + 1, .parts = parts});
  return PETSC_SUCCESS;
}

PetscErrorCode MultipliersUpdate(Solver *solver, bool forced, bool *updated) {
  const Certificate *now = &solver->certificate;
  Multipliers *m = &solver->multipliers;
  const double steps = (double)solver->status->iterations - m->updatedAt;
  Envelope list[MOST_TERMS + 1];
  const int count = EnvelopesList(&solver->model, &solver->point, list);
  m->recentGain += (fmax(solver->step.gain, 0) - m->recentGain) / 3;
  const bool suffices =
      now->envelopes.mismatch <= sufficientShare * solver->settings->rtol * now->scale;
  const bool due = !suffices && fmax(now->stepGain, fewSteps * m->recentGain) <=
                                    m->strictness * dueShare * now->envelopes.ascent;
  *updated = count && now->envelopes.ascent > 0 && (forced || due);
  if (!*updated) return PETSC_SUCCESS;
  const double factor = steps < fewSteps ? 1 / change : steps > manySteps ? change : 1;
  for (int k = 0; k < count; k++) {
    const Rows rows = FitAllRows(list[k].fit, list[k].z);
    (void)RowsEnvelope(&rows, list[k].fit->dual);
    list[k].fit->smoothing *= factor;
  }
  /* With exact minimisers the mismatch would fall. Where it does not, they were too rough. */
  m->strictness = Clip(m->strictness * (now->envelopes.mismatch < m->mismatch ? 1.1 : 0.75),
                       leastStrictness, 1);
  m->mismatch = now->envelopes.mismatch;
  m->updatedAt = (double)solver->status->iterations;
  if (factor != 1 && solver->method->restart) solver->method->restart(solver);
  return factor != 1 ? Renew(solver, list, count) : SolverRefresh(solver);
}
