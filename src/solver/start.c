/* From the settings to a first point, a method and its state. */
#include "base/simd.h"
#include "objective/checked.h"
#include "operator/vector.h"
#include "solver/solver.h"

/* Whether the objective and its gradient are finite at x. */
static PetscErrorCode TryStart(Solver *solver, bool *finite) {
  Model *model = &solver->model;
  Point *point = &solver->point;
  PenaltyClip(&model->penalty, point->x);
  PetscCall(SolverComputeStart(solver));
  double sums[2] = {ModelMisfit(model, point->z) + point->coupledValue +
                        PenaltyValue(&model->penalty, point),
                    0 * Sum(model->columns, point->gradient)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  *finite = isfinite(sums[0] + sums[1]);
  solver->freshObjective = sums[0];
  return PETSC_SUCCESS;
}

/* A start on the edge of the loss's domain is moved inside, towards the default one. */
static PetscErrorCode Lift(Solver *solver, bool *finite) {
  Model *model = &solver->model;
  double *inside = solver->ray.y;
  PetscCall(ModelDefaultStart(model, inside));
  for (PetscInt j = 0; j < model->columns; j++) {
    solver->point.x[j] = Larger(solver->point.x[j], 1e-2 * inside[j]);
  }
  for (int k = 0; k < model->penalty.coupledCount; k++)
    model->penalty.coupled[k]->remeasures = true;
  return TryStart(solver, finite);
}

static PetscErrorCode ReadStart(Solver *solver, double *size) {
  const Model *model = &solver->model;
  PetscLayout layout = model->coordinates.given->columnLayout;
  SCRATCH(pool);
  double *x = NULL;
  PetscCall(ModelScratch(model, &pool, layout->n, &x));
  PetscCall(ReadChecked(solver->x, "x0", layout, ANY_FINITE, NULL, x));
  *size = LargestMagnitude(layout->n, x);
  PetscCall(ChannelMax(model->channel, size, 1));
  return CoordinatesImport(&model->coordinates, x, true, model->constant, solver->point.x);
}

static PetscErrorCode ChooseStart(Solver *solver) {
  Model *model = &solver->model;
  double *x = solver->point.x;
  double size = 0;
  bool finite = false;
  if (solver->settings->warmStart) PetscCall(ReadStart(solver, &size));
  /* Zero is stationary or outside the domain for the losses that have a start of their own. */
  if (size == 0 && !(solver->settings->warmStart && model->coordinates.origin))
    PetscCall(ModelDefaultStart(model, x));
  PetscCall(TryStart(solver, &finite));
  if (!finite && ModelStartingFit(model)->function->nonnegative) PetscCall(Lift(solver, &finite));
  Require(model->channel->comm, finite,
          "the objective or its gradient is not finite at the start; check the start, the bounds "
          "and the scale of the data");
  if (!model->analytic) model->fit.scale = fabs(solver->freshObjective);
  CertificateBegin(&solver->certificate, &solver->point);
  return MultipliersStart(solver);
}

static PetscErrorCode CheckSolutionLayout(const Solver *solver) {
  PetscInt length = 0;
  PetscCall(VecGetLocalSize(solver->x, &length));
  RequireHere(length == solver->model.coordinates.user->columns,
              "x does not match A's columns; MatCreateVecs gives the right layout");
  return PETSC_SUCCESS;
}

static PetscErrorCode Allocate(Solver *solver) {
  Model *model = &solver->model;
  Together(model->channel->comm, CheckSolutionLayout(solver));
  PetscCall(PointCreate(model, &solver->point));
  PetscCall(RayCreate(model, &solver->ray));
  PetscCall(PoolAllocateAll(model->channel->comm, model->pool, 1, solver->method->size + 1,
                            &solver->state));
  PetscCall(CertificateCreate(model, &solver->curvature, &solver->certificate));
  if (!solver->method->monotone || ModelHasEnvelopes(model))
    PetscCall(ModelNew(model, model->columns, &solver->best));
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadTruth(Solver *solver) {
  PetscLayout layout = solver->model.coordinates.given->columnLayout;
  PetscCall(ModelNew(&solver->model, layout->n, &solver->truth));
  return ReadChecked(solver->settings->truth, "truth", layout, ANY_FINITE, NULL, solver->truth);
}

/* All that a run knows of its objective. */
static void ForgetProgress(Solver *solver) {
  AbpgStatus *status = solver->status;
  solver->history = (History){INFINITY, INFINITY, -INFINITY, INFINITY, INFINITY, 0};
  solver->lastProof = (Proof){0, INFINITY};
  solver->forecast = (Forecast){.objective = INFINITY};
  solver->confirmation = (Confirmation){0};
  solver->bestObjective = INFINITY;
  solver->certificate.lowerBound = 0;
  solver->stalled = false;
  solver->multipliers = (Multipliers){0, INFINITY, 0, 1};
  SolverForgetMotion(solver);
  solver->step = (Plan){0};
  status->reason = ABPG_ITERATING;
  status->iterations = status->fallbacks = 0;
  status->resumedAt = -1;
}

static void KeepCommonState(Solver *solver) {
  SolverKeep(solver, (Kept){"x", .vector = &solver->point.x});
  SolverKeep(solver, (Kept){"lambda", &solver->lambda, 1, NULL});
  SolverKeep(solver, (Kept){"history", &solver->history.olderObjective,
                            sizeof(History) / sizeof(double), NULL});
  if (!solver->best) return;
  SolverKeep(solver, (Kept){"best", .vector = &solver->best});
  SolverKeep(solver, (Kept){"lowest", &solver->bestObjective, 1, NULL});
}

/* It follows the method's state, since earlier formats end there. */
static PetscErrorCode KeepDualVariable(Solver *solver) {
  const Penalty *penalty = &solver->model.penalty;
  double **arrays = NULL;
  int count = 0;
  const Proximal g = PenaltyProximal(penalty);
  if (!PenaltyCouplesProx(penalty)) return MultipliersKeep(solver);
  PetscCall(penalty->variation->base.kind->coupled->state(penalty->variation, &g, &count, &arrays));
  for (int k = 0; k < count; k++)
    SolverKeep(solver,
               (Kept){"dual", NULL, 1, &arrays[k], solver->model.coordinates.given->columnLayout});
  return PETSC_SUCCESS;
}

/* In pieces, which fit the holes that an earlier solve has left in the heap, as vectors do. */
static PetscErrorCode Reserve(Pool *pool, double bytes) {
  enum { PIECES = 32, SMALL = 1 << 24 };
  char *piece = NULL;
  for (int k = 0; bytes > SMALL && k < PIECES; k++)
    PetscCall(PoolNew(pool, bytes / PIECES, &piece));
  return PETSC_SUCCESS;
}

/* The verdict's memory is held while the method takes its own, which may adapt to what is left. */
static PetscErrorCode SetUpMethod(Solver *solver) {
  Model *model = &solver->model;
  SCRATCH(pool);
  model->verdictBytes = solver->settings->rtol > 0 && SolverAimsAtProof(solver)
                            ? CertificateBytes(&solver->certificate)
                            : 0;
  PetscCall(RequireMemory(model->channel->comm,
                          model->verdictBytes + VectorsBytes(model, untouchedVectors),
                          model->verdictBytes > 0 ? "the test of convergence" : "the solve"));
  Together(model->channel->comm, Reserve(&pool, model->verdictBytes));
  PetscCall(solver->method->setUp(solver));
  return KeepDualVariable(solver);
}

PetscErrorCode SolverSetUp(Solver *solver) {
  const Settings *settings = solver->settings;
  Model *model = &solver->model;
  solver->method = settings->method;
  solver->weightRatio = 1;
  PetscCall(ChannelOpen(solver->abpg->comm, &solver->channel));
  if (!solver->problem->held) solver->problem->keepsOrigin = settings->kernel != NULL;
  solver->problem->keepsOrder =
      settings->metricPC || settings->kernelInput.matrix || settings->kernelInput.diagonal;
  solver->problem->couplesMetric =
      settings->kernelInput.matrix || (settings->kernel && !settings->kernel->diagonal);
  solver->problem->mayAssemble =
      settings->method == &quasiNewtonMethod && !settings->kernel &&
      !settings->kernelInput.matrix &&
      (settings->metric == METRIC_AUTO || settings->metric == METRIC_PRIOR);
  solver->problem->assembles =
      solver->problem->mayAssemble &&
      (settings->metric == METRIC_PRIOR || settings->metricMatrix || settings->metricPC);
  PetscCall(ModelCreate(solver->problem, solver->x, &solver->channel, &solver->pool, model));
  PetscCall(Allocate(solver));
  if (settings->truth) PetscCall(ReadTruth(solver));
  solver->status->loss = FunctionLossName(&model->loss);
  solver->status->convex = model->convex ? PETSC_TRUE : PETSC_FALSE;
  PetscCall(ChooseStart(solver));
  ForgetProgress(solver);
  KeepCommonState(solver);
  PetscCall(SolverWarnAtStart(solver));
  return SetUpMethod(solver);
}

/* An envelope keeps its curvature. Returns whether f has become steeper. */
static bool Reweigh(Solver *solver, Term *term, double weight) {
  Fit *fit = term->kind->coupled ? ((CoupledTerm *)term)->fit : NULL;
  if (fit && !((CoupledTerm *)term)->isData) fit->smoothing *= weight / term->weight;
  if (term->kind->nonsmooth) solver->weightRatio = fmin(solver->weightRatio, weight / term->weight);
  const bool steeper = !term->kind->nonsmooth && weight > term->weight;
  term->weight = weight;
  return steeper && solver->metric->kernel->smoothness;
}

PetscErrorCode SolverRestart(Solver *solver) {
  const Problem *problem = solver->problem;
  bool steeper = false;
  Together(solver->channel.comm, CheckSolutionLayout(solver));
  if (solver->iterating > 0)
    solver->channel.products = solver->channel.passes = solver->channel.gramColumns = 0;
  for (int k = 0; k < problem->termCount; k++) {
    if (solver->model.penalty.terms[k])
      steeper |= Reweigh(solver, solver->model.penalty.terms[k], problem->terms[k].weight);
  }
  solver->weightRatio = 1;
  solver->continued = false;
  solver->iterating = 0;
  PetscCall(ChooseStart(solver));
  ForgetProgress(solver);
  if (solver->method->restart) solver->method->restart(solver);
  if (solver->method->refresh) PetscCall(solver->method->refresh(solver));
  if (steeper) PetscCall(SolverChooseLambda(solver));
  return SolverWarnAtStart(solver);
}

PetscErrorCode SolverSetWeight(Solver *solver, double weight, const double *x) {
  const Problem *problem = solver->problem;
  bool steeper = false;
  /* The first run's count has the set-up's too. */
  if (solver->iterating > 0)
    solver->channel.products = solver->channel.passes = solver->channel.gramColumns = 0;
  solver->weightRatio = 1;
  for (int k = 0; k < problem->termCount; k++) {
    const double share = SeriesShare(&solver->abpg->path.series, problem, k);
    if (share > 0) steeper |= Reweigh(solver, solver->model.penalty.terms[k], share * weight);
  }
  solver->point.margin /= solver->weightRatio;
  if (solver->point.margin > 1) solver->stale = MOST_STALE_STEPS;
  solver->status->weight = weight;
  solver->freshObjective = NAN;
  ForgetProgress(solver);
  if (solver->method->restart) solver->method->restart(solver);
  if (!x || steeper) PetscCall(PenaltyDifferentiate(&solver->model.penalty, &solver->point));
  if (steeper) PetscCall(SolverChooseLambda(solver));
  if (!x) return PETSC_SUCCESS;
  CopyReals(solver->point.x, x, solver->model.columns);
  solver->stale = MOST_STALE_STEPS;
  return PETSC_SUCCESS;
}

PetscErrorCode SolverTearDown(Solver *solver) {
  if (!solver->method) return PETSC_SUCCESS;
  if (solver->state && solver->method->destroy) solver->method->destroy(solver);
  solver->method = NULL;
  PetscCall(MetricDestroy(&solver->metric));
  PetscCall(CertificateDestroy(&solver->certificate));
  PetscCall(ModelDestroy(&solver->model));
  PoolFree(&solver->pool);
  return ChannelClose(&solver->channel);
}
