/* The other entries are fitted with those held at 0. That is a solution for as long as the proximal
 * step from it keeps them there, and bisection finds the weight at which it stops doing so. */
#include "driver/threshold.h"

#include "base/simd.h"
#include "operator/vector.h"

/* The gradient is then right to the root of this. */
static const double tolerance = 1e-13;
static const double mostIterations = 10000;

static PetscErrorCode HoldAtZero(const Solver *solver, const TermKind *kind, Vec lower, Vec upper) {
  const Coordinates *c = &solver->model.coordinates;
  const PetscInt n = c->given->columns;
  SCRATCH(pool);
  double *factors = NULL;
  double *bounds = NULL;
  PetscCall(PoolNew(&pool, n, &factors));
  PetscCall(PoolNew(&pool, n, &bounds));
  FillReals(factors, 1, n);
  if (solver->problem->factors && !kind->onBlocks) {
    PetscInt given = 0;
    PetscCall(VecGetLocalSize(solver->problem->factors, &given));
    PetscCall(ReadVec(solver->problem->factors, factors));
    for (PetscInt j = n - 1; given < n && j >= 0; j--) factors[j] = factors[j / 2];
  }
  for (PetscInt j = 0; j < n; j++) {
    RequireHere(factors[j] == 0 || (c->lower[j] <= 0 && c->upper[j] >= 0),
                "-%s auto: the bounds keep entry %" PetscInt_FMT " (counting from 1) from 0; give "
                "FROM:TO:COUNT",
                kind->name, c->given->columnLayout->rstart + j + 1);
    bounds[j] = factors[j] > 0 ? 0 : c->lower[j];
  }
  PetscCall(WriteVec(bounds, lower));
  for (PetscInt j = 0; j < n; j++) bounds[j] = factors[j] > 0 ? 0 : c->upper[j];
  return WriteVec(bounds, upper);
}

/* The losses for counts are infinitely steep where a row with counts gets nothing. */
static PetscErrorCode CheckCounts(Solver *solver, const TermKind *kind) {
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
    left[j] = !kind->onBlocks && model->penalty.factor[j] == 0 && model->penalty.upper[j] > 0;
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
          kind->name, fit->loss->name);
  return PETSC_SUCCESS;
}

/* Nonnegative doubles are ordered as their bits are. */
static PetscErrorCode Bisect(Solver *solver, Term *term, const Solver *held, double *weight) {
  const Penalty *penalty = &solver->model.penalty;
  const Penalty *bounds = &held->model.penalty;
  const Prox p = {held->point.x, held->point.gradient, solver->metric->step, solver->ray.y};
  uint64_t low = 0;
  uint64_t high = BitsOf(1e300);
  FillReals(solver->metric->step, 1, penalty->count);
  while (high - low > 1) {
    const uint64_t middle = low + (high - low) / 2;
    double enters = 0;
    memcpy(&term->weight, &middle, sizeof middle);
    PenaltyProx(penalty, p);
    for (PetscInt j = 0; j < penalty->count; j++) {
      if (bounds->lower[j] == 0 && bounds->upper[j] == 0 && p.y[j] != 0) enters = 1;
    }
    PetscCall(ChannelMax(&solver->channel, &enters, 1));
    *(enters > 0 ? &low : &high) = middle;
  }
  memcpy(weight, &high, sizeof high);
  return PETSC_SUCCESS;
}

PetscErrorCode ThresholdWeight(Solver *solver, int penalty, double *weight, double *x,
                               AbpgReason *reason) {
  const TermKind *kind = penaltyKinds[penalty];
  VEC(lower);
  VEC(upper);
  PetscCall(CheckCounts(solver, kind));
  PetscCall(VecDuplicate(solver->x, &lower));
  PetscCall(VecDuplicate(solver->x, &upper));
  Together(solver->channel.comm, HoldAtZero(solver, kind, lower, upper));
  Problem problem = *solver->problem;
  problem.lower = lower;
  problem.upper = upper;
  problem.holds = true;
  const Settings settings = {&quasiNewtonMethod,
                             .lambda = NAN,
                             .c1 = NAN,
                             .c2 = NAN,
                             .rtol = tolerance,
                             .maxIterations = mostIterations,
                             .maxSeconds = solver->settings->maxSeconds,
                             .stopFlag = solver->settings->stopFlag};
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
  PetscCall(Bisect(solver, solver->model.penalty.named[penalty], &held, weight));
  const bool found = *weight > 1e-290 && *weight < 1e290;
  if (!found) *weight = 1;
  Require(solver->channel.comm, found || EndsTheRun(*reason),
          "-%s auto: no weight is the first to make the penalised entries 0, as with a constant b "
          "or factors that are all 0; give FROM:TO:COUNT",
          kind->name);
  return PETSC_SUCCESS;
}
