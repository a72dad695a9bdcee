/* When to stop. "Converged" is said only of a point that was computed afresh from its x. */
#include "solver/solver.h"

/* A residual that rounding cannot tell from 0. */
static const double roundingResidual = 1e-11;

/* "At rest" looks back over the latest sixth of the run, so that slow progress shows too. */
static const double leastLookBack = 5, lookBackShare = 1.0 / 6;

/* Progress is a fall of the objective beyond its sum's rounding, or a measure that is clearly less.
 * Methods that are not monotone can go a few hundred steps, or half the run, without either. */
static const double leastFall = 1e-14, leastGain = 0.95;
static const double leastPatience = 300, patienceShare = 0.5;

/* So many steps cost more than a projection does. */
static const double leastWait = 20;

static double Measure(const Solver *solver) {
  const Certificate *now = &solver->certificate;
  return now->hasGap ? now->estimate / now->scale : now->residual;
}

static void Remember(Solver *solver) {
  History *history = &solver->history;
  const double k = (double)solver->status->iterations;
  const double objective = solver->certificate.objective;
  if (k - history->newerAt >= fmax(leastLookBack, lookBackShare * k)) {
    history->olderObjective = history->newerObjective;
    history->newerObjective = objective;
    history->newerAt = k;
  }
  const bool fell = objective < history->recordObjective - leastFall * solver->certificate.scale;
  const bool nearer = Measure(solver) < leastGain * history->recordMeasure;
  if (fell) history->recordObjective = objective;
  if (nearer) history->recordMeasure = Measure(solver);
  if (fell || nearer) history->recordAt = k;
}

/* The steps go on, but only rounding moves them. */
static bool IsStuck(const Solver *solver) {
  const double k = (double)solver->status->iterations;
  return solver->stalled || (solver->settings->rtol > 0 &&
                             k - solver->history.recordAt > fmax(leastPatience, patienceShare * k));
}

/* Along a direction with a share s of the diagonal's curvature, a residual r hides an error of
 * r^2 / s. The factor allows for columns that are correlated besides. */
static double AllowedResidual(const Solver *solver) {
  const double rtol = solver->settings->rtol;
  return fmin(rtol, sqrt(rtol * solver->certificate.centredShare / 100));
}

/* No test holds where Ax cancels so far that the objective itself is in doubt. The estimate is
 * generous, so it is not held to the tightest tolerances. */
static bool HasLostDigits(const Solver *solver) {
  return solver->certificate.rounding >
         fmax(solver->settings->rtol, 1e-9) * solver->certificate.scale;
}

/* Only a user's term can do this: the search ran out of rounds while its step kept growing, or the
 * objective is beyond anything that the start suggested. */
static bool FallsWithoutBound(const Solver *solver) {
  const bool searchRanOut = solver->step.fallback && solver->step.t > 1e20;
  const bool farDown = solver->certificate.objective < -1e100 * fmax(solver->model.fit.scale, 1);
  return solver->certificate.objective < 0 && (searchRanOut || farDown);
}

/* No built-in term is negative, so an objective this small is as good as a gap. */
static bool Fits(const Solver *solver) {
  return solver->model.builtIn &&
         solver->certificate.objective <= solver->settings->rtol * solver->certificate.scale;
}

static AbpgReason TestOptimality(const Solver *solver) {
  const Certificate *now = &solver->certificate;
  const double rtol = solver->settings->rtol;
  const double allowed = rtol * now->scale;
  if (rtol == 0) return ABPG_ITERATING;
  if (now->gap <= allowed) return ABPG_CONVERGED_GAP;
  /* Rounding in the gradient can keep a gap open at the solution itself. */
  const bool exact = IsStuck(solver) && now->residual <= fmin(rtol, roundingResidual);
  if (solver->certificate.hasGap) return exact ? ABPG_CONVERGED_RESIDUAL : ABPG_ITERATING;
  /* A small residual can hide a flat valley, so the objective must have come to rest too. */
  const bool atRest = IsStuck(solver) || solver->history.olderObjective - now->objective <= allowed;
  return Fits(solver) || (atRest && now->residual <= AllowedResidual(solver))
             ? ABPG_CONVERGED_RESIDUAL
             : ABPG_ITERATING;
}

static AbpgReason TestLimits(const Solver *solver) {
  const Settings *settings = solver->settings;
  const AbpgStatus *status = solver->status;
  const double stepNorm = solver->stalled ? 0 : status->stepNorm;
  if (settings->xtol > 0 && stepNorm <= settings->xtol) return ABPG_CONVERGED_STEP;
  if (solver->piggyback.request == REQUEST_STOP) return ABPG_STOPPED_INTERRUPTED;
  if (IsStuck(solver)) return ABPG_STOPPED_STALLED;
  if ((double)status->iterations >= settings->maxIterations) return ABPG_STOPPED_ITERATIONS;
  return solver->piggyback.request == REQUEST_TIME ? ABPG_STOPPED_TIME : ABPG_ITERATING;
}

/* A proof that falls short is tried again once the estimate has halved, or the run has grown by
 * half. That also keeps the gap that is shown near the truth. */
static bool IsProofDue(Solver *solver) {
  const Certificate *now = &solver->certificate;
  const double k = (double)solver->status->iterations;
  const bool near = now->estimate <= solver->settings->rtol * now->scale &&
                    now->estimate <= solver->lastProof.estimate / 2;
  if (!now->projected || (!near && k < 1.5 * solver->lastProof.at + leastWait)) return false;
  solver->lastProof = (Proof){k, now->estimate > 0 ? now->estimate : -1};
  return true;
}

/* A prover is tried often while it may well succeed, and otherwise each time the run has doubled,
 * for a quarter of the products since the last. */
static bool IsProverDue(Solver *solver) {
  Certificate *now = &solver->certificate;
  const Prover *prover = now->prover;
  const double k = (double)solver->status->iterations;
  const double since = k - solver->lastProof.at;
  const double allowed = solver->settings->rtol * now->scale;
  if (!prover || allowed == 0 || k < prover->firstAt || now->gap <= allowed) return false;
  const bool promising = prover->gain > 0
                             ? now->ownGap <= prover->gain * allowed
                             : solver->history.olderObjective - now->objective <= allowed;
  if (since < (promising ? leastWait / 2 + k / 5 : leastWait + k / 2)) return false;
  solver->lastProof.at = k;
  now->budget.rounds = (int)fmin(promising ? since / 3 : since / (2 * ROUND_PRODUCTS), MOST_ROUNDS);
  return true;
}

bool SolverNearsVerdict(Solver *solver) {
  if (FallsWithoutBound(solver)) return false;
  Remember(solver);
  solver->certificate.budget.rounds = IsStuck(solver) ? MOST_ROUNDS : 0;
  return IsProofDue(solver) || IsProverDue(solver) || TestOptimality(solver) || IsStuck(solver) ||
         !isfinite(solver->status->objective);
}

bool SolverJudgesByResidual(const Solver *solver) {
  return !Fits(solver) && (!solver->certificate.hasGap || IsStuck(solver));
}

void SolverJudge(Solver *solver) {
  AbpgStatus *status = solver->status;
  if (FallsWithoutBound(solver)) {
    Warn(&solver->abpg->warnings, "the objective falls without bound, so there is no minimiser");
    status->reason = ABPG_STOPPED_STALLED;
    return;
  }
  status->reason = isfinite(status->objective) ? TestOptimality(solver) : ABPG_STOPPED_NOT_FINITE;
  if (status->reason > 0 && HasLostDigits(solver)) status->reason = ABPG_STOPPED_STALLED;
  if (!status->reason) status->reason = TestLimits(solver);
  if (status->reason == ABPG_STOPPED_STALLED && HasLostDigits(solver)) {
    Warn(&solver->abpg->warnings,
         "x is so large beside Ax that rounding hides the optimum; start from a smaller x, or "
         "centre the columns or drop dependent ones");
  }
}
