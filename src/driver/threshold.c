/* For a norm, the other entries are fitted with those held at 0. That is a solution for as long as
 * the proximal step from it keeps them there, and bisection finds the weight at which it stops
 * doing so. */
#include "driver/threshold.h"

#include "base/simd.h"
#include "operator/vector.h"

/* The gradient is then right to the root of this. */
static const double tolerance = 1e-13;
static const double mostIterations = 10000;

enum { ROUGH_STEPS = 10 };

static bool IsUsable(double weight) {
  return weight > 1e-290 && weight < 1e290;
}

static Term *PathTerm(const Solver *solver) {
  return solver->model.penalty.terms[solver->abpg->path.series.term];
}

static const char *PathName(const Solver *solver) {
  return solver->problem->terms[solver->abpg->path.series.term].name;
}

/* A coupled term that follows the path may draw x from 0 as hard as the norm holds it. */
bool ThresholdExists(const Solver *solver) {
  bool exists = PathTerm(solver)->kind->nonsmooth;
  for (int k = 0; k < solver->problem->termCount; k++)
    exists &=
        solver->problem->terms[k].follow == 0 || !solver->model.penalty.terms[k]->kind->coupled;
  return exists;
}

/* Those of a fit that only serves the choice. */
static Settings HelperSettings(const Solver *solver, double rtol, double iterations) {
  return (Settings){&quasiNewtonMethod,
                    .lambda = NAN,
                    .c1 = NAN,
                    .c2 = NAN,
                    .rtol = rtol,
                    .maxIterations = iterations,
                    .maxSeconds = solver->settings->maxSeconds,
                    .stopFlag = solver->settings->stopFlag};
}

/* The losses for counts are infinitely steep where a row with counts gets nothing. */
static PetscErrorCode CheckCounts(Solver *solver) {
  const TermKind *kind = PathTerm(solver)->kind;
  const Model *model = &solver->model;
  const Fit *fit = &model->fit;
  SCRATCH(pool);
  double *left = NULL;
  double *z = NULL;
  double starved = 0;
  if (!fit->columnSums || CoordinatesHaveIntercept(&model->coordinates)) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &left));
  PetscCall(ModelScratch(model, &pool, model->rows, &z));
  for (PetscInt j = 0; j < model->columns; j++)
    left[j] =
        !kind->onBlocks && Nth(model->penalty.factor, j) == 0 && Nth(model->penalty.upper, j) > 0;
  PetscCall(ModelSweep(model, (Sweep){left, z}));
  PetscCall(OperatorClearNoise(model->op, model->channel, model->rows, z));
  for (PetscInt i = 0; i < model->rows; i++) {
    starved += fit->weight[i] > 0 && fit->b[i] > 0 && fit->rowSums[i] > 0 &&
               !(z[i] + (fit->background ? fit->background[i] : 0) > 0);
  }
  PetscCall(ChannelSum(model->channel, &starved, 1));
  Require(model->channel->comm, starved == 0,
          "-%s auto: with the %s loss no weight makes the penalised entries 0, since nothing else "
          "would explain the counts; give FROM:TO:COUNT, or -intercept",
          PathName(solver), fit->function->name);
  return PETSC_SUCCESS;
}

static void WeighProx(Solver *solver, double weight) {
  for (int k = 0; k < solver->problem->termCount; k++) {
    const double share = SeriesShare(&solver->abpg->path.series, solver->problem, k);
    Term *term = solver->model.penalty.terms[k];
    if (share > 0 && term->kind->nonsmooth) term->weight = share * weight;
  }
}

/* Nonnegative doubles are ordered as their bits are. */
static PetscErrorCode Bisect(Solver *solver, const Solver *held, double *weight) {
  const Penalty *penalty = &solver->model.penalty;
  const Penalty *bounds = &held->model.penalty;
  const Prox p = {held->point.x, held->point.gradient, solver->metric->step, solver->ray.y};
  uint64_t low = 0;
  uint64_t high = BitsOf(1e300);
  FillReals(solver->metric->step, 1, penalty->count);
  while (high - low > 1) {
    const uint64_t middle = low + (high - low) / 2;
    double enters = 0;
    WeighProx(solver, FromBits(middle));
    PenaltyProx(penalty, p);
    for (PetscInt j = 0; j < penalty->count; j++) {
      if (Nth(bounds->lower, j) == 0 && Nth(bounds->upper, j) == 0 && p.y[j] != 0) enters = 1;
    }
    PetscCall(ChannelMax(&solver->channel, &enters, 1));
    *(enters > 0 ? &low : &high) = middle;
  }
  memcpy(weight, &high, sizeof high);
  return PETSC_SUCCESS;
}

PetscErrorCode ThresholdWeight(Solver *solver, double *weight, double *x, AbpgReason *reason) {
  PetscCall(CheckCounts(solver));
  Problem problem = SolverProblem(solver);
  problem.held = solver->abpg->path.series.term + 1;
  const Settings settings = HelperSettings(solver, tolerance, mostIterations);
  Run run = {.started = solver->run->started};
  AbpgStatus status = {0};
  SOLVER(held) = {solver->abpg, &run, &problem, &settings, &status, solver->x};
  const PetscInt warnings = solver->abpg->warnings.count;
  PetscCall(SolverSetUp(&held));
  PetscCall(SolverRun(&held));
  PetscCall(PointComplete(&held.model, &held.point));
  /* They would be about a tolerance that the user did not ask for. */
  solver->abpg->warnings.count = warnings;
  *reason = status.reason;
  CopyReals(x, held.point.x, held.model.columns);
  PetscCall(Bisect(solver, &held, weight));
  const bool found = IsUsable(*weight);
  if (!found) *weight = 1;
  Require(solver->channel.comm, found || EndsTheRun(*reason),
          "-%s auto: no weight is the first to make the penalised entries 0, as with a constant b "
          "or factors that are all 0; give FROM:TO:COUNT",
          PathName(solver));
  return PETSC_SUCCESS;
}

/* The term's value at the user's x, without its weight. */
static PetscErrorCode ValueAt(Solver *solver, const double *x, double *value) {
  PetscCall(CoordinatesImport(&solver->model.coordinates, x, true, 0, solver->point.x));
  PetscCall(PenaltyDifferentiate(&solver->model.penalty, &solver->point));
  return SolverMeasureTerm(solver, solver->abpg->path.series.term, value);
}

/* A ratio of two values of the objective, so the units of x and of the operators cancel. */
PetscErrorCode BalancingWeight(Solver *solver, double *weight, AbpgReason *reason) {
  const Model *model = &solver->model;
  double *kept = solver->ray.y;
  const double *x = NULL;
  double values[2];
  VEC(start);
  CopyReals(kept, solver->point.x, model->columns);
  PetscCall(ModelDefaultStart(model, solver->ray.d));
  PetscCall(CoordinatesExport(&model->coordinates, solver->ray.d, &x, (double[2]){0}));
  PetscCall(VecDuplicate(solver->x, &start));
  PetscCall(LayoutWriteVec(model->coordinates.given->columnLayout, x, start));
  Problem problem = SolverProblem(solver);
  SeriesWeigh(&solver->abpg->path.series, 0, &problem);
  Settings settings = HelperSettings(solver, 0, ROUGH_STEPS);
  settings.warmStart = true;
  /* A picture's whole solve takes few more steps, and no more memory. */
  if (SolverMakesPicture(solver)) {
    settings.maxIterations /= 2;
    settings.metric = METRIC_MEMORYLESS;
    settings.imageTolerance = solver->settings->imageTolerance;
  }
  Run run = {.started = solver->run->started};
  AbpgStatus status = {0};
  SOLVER(rough) = {solver->abpg, &run, &problem, &settings, &status, start};
  const PetscInt warnings = solver->abpg->warnings.count;
  PetscCall(SolverSetUp(&rough));
  const double before = rough.freshObjective;
  for (int k = 0; k < 2; k++) {
    if (k) PetscCall(SolverRun(&rough));
    PetscCall(CoordinatesExport(&rough.model.coordinates, rough.point.x, &x, (double[2]){0}));
    PetscCall(ValueAt(solver, x, &values[k]));
  }
  solver->abpg->warnings.count = warnings;
  solver->channel.products += rough.channel.products;
  solver->channel.passes += rough.channel.passes;
  *reason = status.reason;
  *weight = fabs((before - status.objective) / (values[1] - values[0]));
  /* The start may fit the data already, as where it is on the bounds. */
  if (!IsUsable(*weight)) *weight = before / values[0];
  const bool found = IsUsable(*weight);
  if (!found) *weight = 1;
  Require(solver->channel.comm, found || EndsTheRun(*reason),
          "-%s auto: a fit without this term does not change it, as with data that are all 0; give "
          "FROM:TO:COUNT",
          PathName(solver));
  CopyReals(solver->point.x, kept, model->columns);
  return PenaltyDifferentiate(&model->penalty, &solver->point);
}
