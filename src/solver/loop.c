/* The iteration that every method shares. */
#include "base/capacity.h"
#include "operator/vector.h"
#include "solver/solver.h"

enum { MOST_DUAL_STEPS = 30 };

/* Updates of Ax and the gradient gather rounding in proportion to the steps taken. */
static const double mostStaleFall = 1e10;

/* Products in single precision are off by about a millionth of a step. They serve while a step
 * gains more than this share of the objective, and only where a sweep is long enough to matter.
 * Every verdict is on a fresh point, and so in double precision. */
static const double leastSingleGain = 1e-8, mostSingleFall = 1e6, leastSingleWork = 4e6;

/* After a step that gains so many times the tolerance, a picture's gap is not worth measuring. */
static const double farGain = 100;

PetscErrorCode SolverRefresh(Solver *solver) {
  if (solver->method->refresh) PetscCall(solver->method->refresh(solver));
  solver->stale = 0;
  solver->freshObjective = NAN;
  return PointRefresh(&solver->model, &solver->point);
}

static PetscErrorCode ChoosePrecision(Solver *solver) {
  const Operator *op = solver->model.coordinates.given;
  double work = op->entries;
  if (op->fasterInSingle) PetscCall(ChannelSum(&solver->channel, &work, 1));
  solver->point.singlePrecision =
      op->fasterInSingle && solver->method->allowsSingle && work >= leastSingleWork;
  return PETSC_SUCCESS;
}

/* A picture needs a fresh point only for a verdict. Rounding must not put z outside the loss's
 * domain. */
PetscErrorCode SolverComputeStart(Solver *solver) {
  Point *point = &solver->point;
  if (!SolverAimsAtProof(solver)) PetscCall(ChoosePrecision(solver));
  solver->stale =
      !SolverAimsAtProof(solver) && point->singlePrecision && solver->model.loss.ofResidual;
  solver->freshObjective = NAN;
  return (solver->stale ? PointEstimate : PointRefresh)(&solver->model, point);
}

static Request LocalRequest(const Solver *solver) {
  const Settings *settings = solver->settings;
  const double now = MPI_Wtime();
  if (solver->model.custom->failure) return REQUEST_CALLBACK;
  if (settings->stopFlag && *settings->stopFlag) return REQUEST_STOP;
  if (now - solver->run->started >= settings->maxSeconds) return REQUEST_TIME;
  if (settings->checkpoint && now - solver->run->saved >= settings->checkpointSeconds)
    return REQUEST_SAVE;
  return REQUEST_NONE;
}

/* The truth is first turned to x's phase, since |x|^2 + |truth|^2 - 2 |<x, truth>| would cancel. */
static PetscErrorCode MeasureUpToPhase(Solver *solver, PetscInt n, const double *x,
                                       double *squares) {
  const double *truth = solver->truth;
  double turn[2] = {Dot(n, truth, x), 0};
  for (PetscInt j = 0; j < n; j += 2) turn[1] += truth[j] * x[j + 1] - truth[j + 1] * x[j];
  PetscCall(ChannelSum(&solver->channel, turn, 2));
  const double size = sqrt(Dot(2, turn, turn));
  if (size > 0) Scale(2, 1 / size, turn, turn);
  *squares = 0;
  for (PetscInt j = 0; j < n; j += 2) {
    *squares += PetscSqr(x[j] - turn[0] * truth[j] + turn[1] * truth[j + 1]) +
                PetscSqr(x[j + 1] - turn[0] * truth[j + 1] - turn[1] * truth[j]);
  }
  if (!(size > 0)) *squares = SquaredDistance(n, x, truth);
  return PETSC_SUCCESS;
}

static PetscErrorCode MeasureError(Solver *solver) {
  const Coordinates *coordinates = &solver->model.coordinates;
  const PetscInt n = coordinates->given->columns;
  double *sums = solver->piggyback.sums;
  const double *x = NULL;
  PetscCall(SolverExport(solver, &x));
  sums[SUM_ERROR] = sums[SUM_MIRRORED_ERROR] = SquaredDistance(n, x, solver->truth);
  if (!solver->model.fit.function->even) return PETSC_SUCCESS;
  if (solver->model.penalty.g->width == 2)
    return MeasureUpToPhase(solver, n, x, &sums[SUM_MIRRORED_ERROR]);
  sums[SUM_MIRRORED_ERROR] = 0;
  for (PetscInt j = 0; j < n; j++) sums[SUM_MIRRORED_ERROR] += PetscSqr(x[j] + solver->truth[j]);
  return PETSC_SUCCESS;
}

static void UpdateStatus(Solver *solver) {
  AbpgStatus *status = solver->status;
  const Certificate *certificate = &solver->certificate;
  const double *sums = solver->piggyback.sums;
  const double now = MPI_Wtime();
  status->objective = certificate->objective;
  status->misfit = certificate->misfit;
  status->gap = certificate->gap;
  status->relativeGap = certificate->gap / certificate->scale;
  status->residual = certificate->residual;
  if (solver->truth) status->accuracy = sqrt(fmin(sums[SUM_ERROR], sums[SUM_MIRRORED_ERROR]));
  status->warningCount = solver->abpg->warnings.count;
  status->lambda = solver->lambda;
  status->products = solver->channel.products;
  status->passes = solver->channel.passes;
  status->evaluations = solver->model.custom->evaluations;
  status->gramColumns = solver->channel.gramColumns;
  status->solveSeconds = now - solver->iterating;
  status->totalSeconds = solver->run->earlierSeconds + now - solver->run->started;
}

static PetscErrorCode Assess(Solver *solver, bool residual) {
  solver->piggyback.request = LocalRequest(solver);
  solver->piggyback.count = SUM_METHOD + solver->methodSums;
  if (solver->truth) PetscCall(MeasureError(solver));
  PetscCall(CertificateAssess(&solver->certificate, &solver->point, residual, &solver->piggyback));
  if (solver->piggyback.request == REQUEST_CALLBACK) {
    return Fail(solver->channel.comm, PETSC_ERR_USER,
                "a callback failed, or gave a kernel that is not positive and finite");
  }
  if (isnan(solver->freshObjective)) solver->freshObjective = solver->certificate.objective;
  UpdateStatus(solver);
  return PETSC_SUCCESS;
}

static void ClearSums(Solver *solver) {
  FillReals(solver->piggyback.sums, 0, SUM_METHOD);
  solver->methodSums = 0;
}

static PetscErrorCode AssessFully(Solver *solver) {
  ClearSums(solver);
  return Assess(solver, true);
}

PetscErrorCode SolverReassess(Solver *solver) {
  PetscCall(SolverRefresh(solver));
  return AssessFully(solver);
}

static PetscErrorCode RecordStep(Solver *solver) {
  AbpgStatus *status = solver->status;
  Certificate *certificate = &solver->certificate;
  const Plan step = solver->step;
  solver->stale = solver->ray.afresh && step.taken == 1 ? 0 : solver->stale + 1;
  if (!solver->stale) solver->freshObjective = NAN;
  solver->piggyback.sums[SUM_STEP] = solver->ray.squares;
  certificate->defersOwnGap = !SolverAimsAtProof(solver) &&
                              step.gain > farGain * solver->settings->rtol * certificate->scale;
  PetscCall(Assess(solver, !certificate->hasGap));
  certificate->defersOwnGap = false;
  if (solver->methodSums) solver->absorb(solver, solver->piggyback.sums + SUM_METHOD);
  status->iterations++;
  status->fallbacks += step.fallback;
  status->t = step.t;
  status->tookSubproblemPoint = step.taken != step.t ? PETSC_TRUE : PETSC_FALSE;
  status->stepNorm = step.taken * sqrt(solver->piggyback.sums[SUM_STEP]);
  return PETSC_SUCCESS;
}

/* A step that fails is tried again on a fresh point. */
static PetscErrorCode Step(Solver *solver) {
  ClearSums(solver);
  PetscCall(solver->method->step(solver));
  if (solver->step.taken > 0 || !(solver->stale || solver->point.singlePrecision))
    return PETSC_SUCCESS;
  solver->point.singlePrecision = false;
  PetscCall(SolverRefresh(solver));
  return solver->method->step(solver);
}

/* Only a step that fails on a fresh point, whatever the dual variables do, is a stall. */
static PetscErrorCode Advance(Solver *solver) {
  const bool fellFar =
      solver->freshObjective >
      (solver->point.singlePrecision ? mostSingleFall : mostStaleFall) * solver->certificate.scale;
  const double before = solver->certificate.objective;
  if (solver->stale >= MOST_STALE_STEPS || fellFar) PetscCall(SolverRefresh(solver));
  bool updated = false;
  PetscCall(MultipliersUpdate(solver, false, &updated));
  PetscCall(Step(solver));
  for (int k = 0;
       solver->step.taken == 0 && ModelHasEnvelopes(&solver->model) && k < MOST_DUAL_STEPS; k++) {
    PetscCall(AssessFully(solver));
    PetscCall(MultipliersUpdate(solver, true, &updated));
    if (!updated) break;
    PetscCall(Step(solver));
  }
  solver->stalled = solver->step.taken == 0;
  PetscCall(solver->stalled ? AssessFully(solver) : RecordStep(solver));
  if (!solver->point.singlePrecision ||
      before - solver->certificate.objective > leastSingleGain * solver->certificate.scale)
    return PETSC_SUCCESS;
  solver->point.singlePrecision = false;
  solver->stale = MOST_STALE_STEPS;
  return PETSC_SUCCESS;
}

static void KeepBest(Solver *solver) {
  if (!solver->best || !(solver->certificate.objective < solver->bestObjective)) return;
  solver->bestObjective = solver->certificate.objective;
  CopyReals(solver->best, solver->point.x, solver->model.columns);
}

static PetscErrorCode Prove(Solver *solver) {
  const Settings *settings = solver->settings;
  Certificate *certificate = &solver->certificate;
  certificate->budget = (Budget){certificate->budget.rounds,
                                 0.99 * settings->rtol * certificate->scale,
                                 solver->run->started + settings->maxSeconds,
                                 settings->stopFlag,
                                 fmax(LEAST_STEPS, (double)solver->status->iterations),
                                 certificate->budget.ceiling,
                                 solver->forecast.closes};
  return CertificateProve(certificate, &solver->point);
}

/* The figures that a solve ends with are computed from the x that it returns. */
static PetscErrorCode Finish(Solver *solver) {
  /* The verdict has done that, and the next solve will hear of a monitor that failed. */
  if (solver->continued && solver->status->reason == ABPG_CONVERGED_GAP && !solver->stale)
    return PETSC_SUCCESS;
  /* A fold is judged by its x alone. */
  if (solver->status->fold && solver->status->reason == ABPG_CONVERGED_CHANGE) return PETSC_SUCCESS;
  const bool worse = solver->best && solver->status->reason < 0 &&
                     !(solver->certificate.objective <= solver->bestObjective);
  if (worse) CopyReals(solver->point.x, solver->best, solver->model.columns);
  if (worse || solver->stale) PetscCall(SolverRefresh(solver));
  const bool unhurried = !EndsTheRun(solver->status->reason) && solver->settings->rtol > 0;
  solver->certificate.budget.rounds =
      unhurried
          ? (int)PetscMin(solver->status->iterations / (4 * (PetscInt)ROUND_PRODUCTS), MOST_ROUNDS)
          : 0;
  solver->certificate.budget.ceiling = 0;
  if (solver->status->reason < 0 && SolverAimsAtProof(solver)) PetscCall(Prove(solver));
  return AssessFully(solver);
}

/* A full disk must not cost the solution, so a failure is noted and the solve goes on. The trace is
 * flushed first, so that it never ends before the checkpoint. */
PetscErrorCode SolverSave(Solver *solver) {
  Fault *fault = &solver->abpg->writeFault;
  Fault traceFault = {0};
  if (!solver->settings->checkpoint && !solver->settings->trace) return PETSC_SUCCESS;
  *fault = (Fault){0};
  Attempt(&traceFault, MonitorsFlush(solver));
  if (solver->settings->checkpoint && solver->status->reason != ABPG_STOPPED_NOT_FINITE) {
    Attempt(fault, CheckpointSave(solver));
  }
  if (!fault->code) *fault = traceFault;
  solver->status->writeFailure = fault->code ? fault->message : NULL;
  solver->run->saved = MPI_Wtime();
  return PETSC_SUCCESS;
}

/* The residual rests on the loss's curvature, so that is measured afresh too. A picture has no
 * memory set aside for a proof, and goes without one that does not fit. */
static PetscErrorCode Verify(Solver *solver) {
  const bool byResidual = SolverJudgesByResidual(solver);
  double share = 1;
  if (!SolverAimsAtProof(solver))
    PetscCall(MemoryShareThatFits(solver->channel.comm, 0, CertificateBytes(&solver->certificate),
                                  &share));
  if (solver->stale) PetscCall(SolverRefresh(solver));
  if (byResidual && !CurvatureIsConstant(&solver->model)) {
    PetscCall(CurvatureMeasure(&solver->model, &solver->point, &solver->curvature));
    PetscCall(CertificateRescale(&solver->certificate, &solver->point));
  }
  if (share >= 1) PetscCall(Prove(solver));
  PetscCall(AssessFully(solver));
  PetscCall(CertificateExamine(&solver->certificate, &solver->point));
  return share >= 1 ? SolverConfirmIfDue(solver) : PETSC_SUCCESS;
}

static PetscErrorCode Conclude(Solver *solver, bool isNew) {
  PetscCall(SolverForecast(solver));
  PetscCall(SolverEstimateChange(solver));
  if (SolverNearsVerdict(solver)) PetscCall(Verify(solver));
  SolverJudge(solver);
  PetscCall(SolverPolish(solver));
  UpdateStatus(solver);
  KeepBest(solver);
  if (isNew) PetscCall(MonitorsCall(solver));
  const AbpgReason reason = solver->status->reason;
  const bool due = (solver->continued ? EndsTheRun(reason) : reason) ||
                   solver->piggyback.request == REQUEST_SAVE;
  return due ? SolverSave(solver) : PETSC_SUCCESS;
}

PetscErrorCode SolverRun(Solver *solver) {
  AbpgStatus *status = solver->status;
  PetscCall(ChoosePrecision(solver));
  ChannelResetAccount(&solver->channel);
  solver->iterating = MPI_Wtime();
  status->t = status->stepNorm = NAN;
  ClearSums(solver);
  if (solver->stale >= (SolverAimsAtProof(solver) ? 1 : MOST_STALE_STEPS)) {
    if (solver->method->refresh) PetscCall(solver->method->refresh(solver));
    PetscCall(SolverComputeStart(solver));
  }
  PetscCall(Assess(solver, !solver->certificate.hasGap));
  PetscCall(Conclude(solver, status->resumedAt < 0));
  for (solver->timedSteps = 0; !status->reason; solver->timedSteps++) {
    const double start = MPI_Wtime();
    PetscCall(Advance(solver));
    PetscCall(Conclude(solver, !solver->stalled));
    solver->stepSeconds[solver->timedSteps % TIMED_STEPS] = MPI_Wtime() - start;
  }
  PetscCall(Finish(solver));
  solver->run->iterations += (double)(status->iterations - PetscMax(status->resumedAt, 0));
  solver->run->passes += status->passes;
  return PETSC_SUCCESS;
}
