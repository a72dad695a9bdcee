/* When to stop. "Converged" is said only of a point that was computed afresh from its x. */
#include "solver/solver.h"

/* A residual that rounding cannot tell from 0. */
static const double roundingResidual = 1e-11;

/* "At rest" looks back over the latest sixth of the run, so that slow progress shows too. */
static const double leastLookBack = 5, lookBackShare = 1.0 / 6;

/* Progress is a fall of the objective beyond its sum's rounding, or a measure that is clearly less.
 * Methods that are not monotone can go a few hundred steps, or half the run, without either. */
static const double leastFall = 1e-14, leastEnvelopeGain = 1e-11, leastGain = 0.95;
static const double leastPatience = 300, patienceShare = 0.5;

/* So many steps cost more than a projection does. */
static const double leastWait = 20;

/* A forecast of the gap is acted on at this share of the tolerance, until it was wrong so often. */
static const double forecastShare = 0.9;
enum { MOST_MISSES = 2 };

static const double nearFactor = 100;

/* The ratio of one step's gain to the last that is assumed where they fall no faster. */
static const double slowFall = 0.9;

static double Measure(const Solver *solver) {
  const Certificate *now = &solver->certificate;
  return now->hasGap && !ModelHasEnvelopes(&solver->model) ? now->estimate / now->scale
                                                           : now->residual;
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
  /* The objective itself may stay above its start's for long, while that of the envelopes falls. */
  const bool gained = ModelHasEnvelopes(&solver->model) &&
                      solver->step.gain > leastEnvelopeGain * solver->certificate.scale;
  if (fell || nearer || gained) history->recordAt = k;
}

/* The steps go on, but only rounding moves them. */
static bool IsStuck(const Solver *solver) {
  const double k = (double)solver->status->iterations;
  return solver->stalled || (solver->settings->rtol > 0 &&
                             k - solver->history.recordAt > fmax(leastPatience, patienceShare * k));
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
  return solver->model.analytic &&
         solver->certificate.objective <= solver->settings->rtol * solver->certificate.scale;
}

static bool ClosesGap(const Solver *solver) {
  return solver->certificate.gap <= solver->settings->rtol * solver->certificate.scale;
}

/* A flat valley has a small residual too, so the objective must have come to rest. Where there is
 * a gap, the residual serves only if rounding in the gradient keeps that open. */
static bool HasSmallResidual(const Solver *solver) {
  const Certificate *now = &solver->certificate;
  const double rtol = solver->settings->rtol;
  if (now->hasGap) return IsStuck(solver) && now->residual <= fmin(rtol, roundingResidual);
  return now->residual <= rtol &&
         (IsStuck(solver) || solver->history.olderObjective - now->objective <= rtol * now->scale);
}

static AbpgReason TestOptimality(const Solver *solver) {
  const Confirmation *newton = &solver->confirmation;
  const bool hasGap = solver->certificate.hasGap;
  if (solver->settings->rtol == 0) return ABPG_ITERATING;
  if (ClosesGap(solver)) return ABPG_CONVERGED_GAP;
  /* The rounding of a large x can keep the residual above a tolerance that the error meets. */
  const bool confirmed = newton->holds && (HasSmallResidual(solver) || (newton->proven && !hasGap));
  return confirmed || (!hasGap && Fits(solver)) ? ABPG_CONVERGED_RESIDUAL : ABPG_ITERATING;
}

/* The default method also tries the step where a model without a gap is slow to get that far. */
static bool IsNewtonDue(const Solver *solver) {
  const bool waited = (double)solver->status->iterations >= solver->confirmation.next;
  if (solver->settings->rtol == 0 || TestOptimality(solver) ||
      !isfinite(solver->status->objective) || PenaltyCouplesProx(&solver->model.penalty) ||
      (solver->certificate.hasGap && ModelHasEnvelopes(&solver->model)))
    return false;
  if (HasSmallResidual(solver)) return waited || IsStuck(solver);
  const bool slow = !solver->certificate.hasGap && SolverAimsAtProof(solver) &&
                    SolverAffordsNewton(solver) &&
                    (double)solver->status->iterations >= solver->confirmation.nextUnasked;
  return solver->method->takesNewtonStep && (IsStuck(solver) || slow);
}

PetscErrorCode SolverConfirmIfDue(Solver *solver) {
  Confirmation *confirmation = &solver->confirmation;
  const double k = (double)solver->status->iterations;
  /* If the last step was already within the tolerance, only rounding keeps the residual up. */
  const bool decisive = HasSmallResidual(solver) || IsStuck(solver) || confirmation->proven;
  if (!IsNewtonDue(solver)) return PETSC_SUCCESS;
  PetscCall(SolverConfirm(solver, decisive));
  confirmation->nextUnasked = 1.2 * k + leastWait;
  if (confirmation->step.taken > 0) {
    solver->stalled = false;
    solver->history.recordAt = k;
  } else if (decisive) {
    confirmation->next = 1.5 * k + leastWait;
  }
  return PETSC_SUCCESS;
}

static AbpgReason TestLimits(const Solver *solver) {
  const Settings *settings = solver->settings;
  const AbpgStatus *status = solver->status;
  const double stepNorm = solver->stalled ? 0 : status->stepNorm;
  if (settings->xtol > 0 && stepNorm <= settings->xtol) return ABPG_CONVERGED_STEP;
  if (status->change <= settings->imageTolerance) return ABPG_CONVERGED_CHANGE;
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
  const bool overdue = SolverAimsAtProof(solver) && k >= 1.5 * solver->lastProof.at + leastWait;
  if (!now->projected || !(near || overdue)) return false;
  solver->lastProof = (Proof){k, now->estimate > 0 ? now->estimate : -1};
  return true;
}

/* If the gains go on falling as they did, they sum to about the error. A forecast waits until that
 * is within the tolerance, and after a miss leaves the choice to the other rules. */
PetscErrorCode SolverForecast(Solver *solver) {
  Certificate *now = &solver->certificate;
  Forecast *forecast = &solver->forecast;
  const double k = (double)solver->status->iterations;
  const double allowed = solver->settings->rtol * now->scale;
  const double gain = fmax(forecast->objective - now->objective, 0);
  const double ratio = isfinite(forecast->gain) ? fmin(gain / forecast->gain, slowFall) : slowFall;
  forecast->misses += forecast->closes;
  forecast->closes = false;
  forecast->objective = now->objective;
  forecast->gain = gain;
  if (!(gain * ratio / (1 - ratio) <= allowed) || now->gap <= allowed || k < forecast->next ||
      forecast->misses >= MOST_MISSES || isnan(forecast->gap) || ModelHasEnvelopes(&solver->model))
    return PETSC_SUCCESS;
  PetscCall(CertificateForecast(now, &solver->point, &forecast->gap));
  forecast->closes = forecast->gap <= forecastShare * allowed;
  forecast->next = k + fmax(1, floor(k * fmin(log(forecast->gap / allowed), 15) / 50));
  return PETSC_SUCCESS;
}

/* A refinement is tried often while it may well succeed, and otherwise each time the run has
 * doubled, for a quarter of the products since the last. */
static bool IsRefinementDue(Solver *solver) {
  Certificate *now = &solver->certificate;
  const Refinement *refinement = now->refinement;
  const double k = (double)solver->status->iterations;
  const double since = k - solver->lastProof.at;
  const double allowed = solver->settings->rtol * now->scale;
  if (!refinement || allowed == 0 || k < refinement->firstAt || now->gap <= allowed) return false;
  const bool resting = solver->history.olderObjective - now->objective <= allowed &&
                       now->envelopes.mismatch <= allowed;
  const Forecast *forecast = &solver->forecast;
  const bool foreseen =
      forecast->gap != 0 && !isnan(forecast->gap) && forecast->misses < MOST_MISSES;
  /* Without a forecast the refinement costs about as much as the run, and this gap closes sooner.
   */
  if (refinement->forecast && !foreseen && now->ownGap <= nearFactor * allowed) return false;
  const bool promising = foreseen               ? forecast->closes
                         : refinement->gain > 0 ? now->ownGap <= refinement->gain * allowed
                                                : resting;
  const double wait = promising ? refinement->leastWait + k / 5 : leastWait + k / 2;
  if ((!promising && (k < refinement->showsFrom || !SolverAimsAtProof(solver))) ||
      (since < wait && !forecast->closes))
    return false;
  solver->lastProof.at = k;
  now->budget.ceiling = promising ? allowed : 0;
  now->budget.rounds =
      (int)fmin(promising ? fmax(since / 3, 1) : since / (2 * ROUND_PRODUCTS), MOST_ROUNDS);
  return true;
}

bool SolverNearsVerdict(Solver *solver) {
  solver->confirmation.holds = false;
  if (FallsWithoutBound(solver)) return false;
  Remember(solver);
  solver->certificate.budget.ceiling = 0;
  solver->certificate.budget.rounds = IsStuck(solver) ? MOST_ROUNDS : 0;
  return IsProofDue(solver) || IsRefinementDue(solver) || TestOptimality(solver) ||
         IsStuck(solver) || IsNewtonDue(solver) || !isfinite(solver->status->objective);
}

bool SolverJudgesByResidual(const Solver *solver) {
  return !solver->certificate.hasGap ? !Fits(solver) : IsStuck(solver);
}

/* The problem that was solved is then not the user's. */
static bool WarnsOfFlattenedColumn(Solver *solver) {
  const Standardised *s = (const Standardised *)solver->model.coordinates.standardised;
  if (!solver->certificate.missesColumn) return false;
  Warn(&solver->abpg->warnings,
       "column %" PetscInt_FMT " (counting from 1) varies by less than 1e-12 of its mean, so it "
       "was taken for a constant and not fitted; subtract its mean first, or drop it",
       s->flattened);
  return true;
}

static void WarnOfHiddenGain(Solver *solver) {
  const double hidden = solver->confirmation.hidden;
  char finding[100] = "a Newton step could not confirm that x is optimal";
  if (hidden > solver->settings->rtol)
    (void)snprintf(finding, sizeof finding, "a Newton step gains %.2g of the objective", hidden);
  Warn(&solver->abpg->warnings,
       "the residual is small, but %s, as where columns are nearly dependent; drop or combine "
       "such columns, or add a small -l2%s",
       finding, solver->method->takesNewtonStep ? "" : "; the default method takes that step");
}

void SolverJudge(Solver *solver) {
  AbpgStatus *status = solver->status;
  if (FallsWithoutBound(solver)) {
    Warn(&solver->abpg->warnings, "the objective falls without bound, so there is no minimiser");
    status->reason = ABPG_STOPPED_STALLED;
    return;
  }
  status->reason = isfinite(status->objective) ? TestOptimality(solver) : ABPG_STOPPED_NOT_FINITE;
  if (status->reason > 0 && (WarnsOfFlattenedColumn(solver) || HasLostDigits(solver)))
    status->reason = ABPG_STOPPED_STALLED;
  if (!status->reason) status->reason = TestLimits(solver);
  if (status->reason == ABPG_STOPPED_STALLED && HasLostDigits(solver)) {
    Warn(&solver->abpg->warnings,
         "x is so large beside Ax that rounding hides the optimum; start from a smaller x, or "
         "centre the columns or drop dependent ones");
  } else if (status->reason < 0 && !EndsTheRun(status->reason) && solver->confirmation.failed &&
             solver->certificate.residual <= solver->settings->rtol) {
    WarnOfHiddenGain(solver);
  }
}
