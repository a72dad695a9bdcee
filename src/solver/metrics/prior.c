/* The quasi-Newton metric that starts from the priors, for models that smooth x. */
#include "metric/prior.h"

#include "solver/metrics/variable_metric.h"

/* A prior that is not quadratic is assembled again once the iterations have grown by this factor.
 * The estimate of the cost is repeated more seldom. */
static const double assemblyGrowth = 1.5, estimateGrowth = 3;

/* Unit steps begin where a solve within so many iterations has a gap of this many times its last
 * gain, and each must bring it down by the last factor. */
enum { FAST_SOLVE = 20 };
static const double smoothShare = 30, leastFall = 8;

static const char noSparsePrior[] = "no prior has a sparse operator with real entries";

typedef struct {
  PriorMetric metric;
  bool asked, taken, failed;
  double iterations, cost; /* as estimated */
  double gap; /* as forecast before the last unit step; 0 before the first, and -1 after the last */
  double nextEstimate, nextAssembly;
} OnPrior;

static const char *Obstacle(const Solver *solver) {
  const Penalty *penalty = &solver->model.penalty;
  const Settings *settings = solver->settings;
  bool sparse = settings->metricMatrix;
  for (int k = 0; k < penalty->coupledCount; k++) sparse |= penalty->coupled[k]->sparse;
  if (!sparse) return noSparsePrior;
  if (penalty->blocks.starts) return "a norm acts on groups or complex entries of x";
  if (!penalty->g->kind->nonsmooth->addSubgradient) return "x has a nonsmooth term of your own";
  if (solver->model.emptyMatrix && !settings->metricMatrix) return "there is no matrix A";
  return NULL;
}

PetscErrorCode SolverMetricPrefix(const Solver *solver, Pool *pool, const char **prefix) {
  char text[256];
  (void)snprintf(text, sizeof text, "%sabpg_metric_",
                 solver->abpg->prefix ? solver->abpg->prefix : "");
  return PoolCopyTextAll(solver->channel.comm, pool, text, prefix);
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const Settings *settings = solver->settings;
  const Penalty *penalty = &solver->model.penalty;
  OnPrior *on = self;
  const char *prefix = NULL;
  PetscBool named = PETSC_FALSE;
  PetscCall(SolverMetricPrefix(solver, &solver->pool, &prefix));
  PetscCall(PetscOptionsHasName(NULL, prefix, "-pc_type", &named));
  on->taken = on->asked =
      settings->metric == METRIC_PRIOR || named || settings->metricMatrix || settings->metricPC;
  *suits = IsUnobstructed(solver, on->taken, "prior", Obstacle(solver));
  for (int k = 0; k < penalty->separableCount; k++)
    *suits &= on->taken || penalty->separable[k]->kind->separable->quadratic;
  /* The picture of a blur or a projector comes to rest before an assembled matrix would pay. */
  *suits &= on->taken || !SolverMakesPicture(solver);
  on->metric = (PriorMetric){&solver->model, &solver->curvature, settings->metricMatrix};
  on->metric.hessian.inverse.given = settings->metricPC;
  on->metric.hessian.inverse.prefix = prefix;
  return PETSC_SUCCESS;
}

/* Its cost, less the iterations that it is expected to save. */
static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  OnPrior *on = self;
  const double k = (double)solver->status->iterations;
  *cost = on->failed ? INFINITY : 0;
  if (on->failed || on->taken) return PETSC_SUCCESS;
  if (k >= on->nextEstimate) {
    PetscCall(PriorMetricEstimate(&on->metric, &solver->point, &on->iterations, &on->cost));
    on->nextEstimate = solver->rule.quadratic ? INFINITY : estimateGrowth * k + goodSolve;
  }
  *cost = on->iterations > goodSolve ? fmax(on->cost - on->iterations, 0) : INFINITY;
  return PETSC_SUCCESS;
}

/* The gap weighs the gradient by the priors' inverse, and so is mostly that of its smoothest part.
 * There M is nearly the Hessian itself, and a unit step with M alone removes far more of it than a
 * quasi-Newton step would. Such steps go on while each does well. */
static bool OnlyGapIsLeft(const Solver *solver, OnPrior *on) {
  const double gap = solver->forecast.gap;
  const bool fast = solver->status->iterations <= FAST_SOLVE;
  const bool goesOn =
      on->gap == 0 ? fast && gap > smoothShare * solver->forecast.gain : gap * leastFall < on->gap;
  if (goesOn || on->gap != 0) on->gap = goesOn ? gap : -1;
  return goesOn && gap > 0;
}

/* Where no factor is in reach, the gap would build the same multigrid again. */
static void LendInverse(Solver *solver, PriorMetric *metric) {
  const Model *model = &solver->model;
  SparseHessian *ofGap = &solver->certificate.priors;
  if (model->op->columnLayout->N > MOST_ANALYSED && PenaltyIsQuadratic(&model->penalty) &&
      !ofGap->sum && !metric->given && !metric->hessian.inverse.given &&
      !metric->hessian.inverse.named)
    ofGap->borrowed = &metric->hessian;
}

static PetscErrorCode Step(Solver *solver, void *self) {
  OnPrior *on = self;
  PriorMetric *metric = &on->metric;
  const double k = (double)solver->status->iterations;
  bool found = false;
  solver->step = (Plan){0};
  on->taken = true;
  if (k >= on->nextAssembly) {
    PetscCall(PriorMetricAssemble(metric, &solver->point));
    on->nextAssembly = PenaltyIsQuadratic(&solver->model.penalty) ? INFINITY : assemblyGrowth * k;
  }
  SearchRule rule = solver->rule;
  if (OnlyGapIsLeft(solver, on)) {
    PairsForget(&metric->pairs);
    metric->gamma = 1;
    rule.unitC2 = 1;
  }
  PetscCall(PointComplete(&solver->model, &solver->point));
  if (metric->hessian.sum && solver->status->pathIndex && k == 0 &&
      !ModelHasEnvelopes(&solver->model))
    PetscCall(PriorMetricBeginWeight(metric, &solver->point));
  if (metric->hessian.sum)
    PetscCall(PriorMetricSolve(metric, &solver->point, solver->ray.y, &found));
  on->failed = !found;
  if (!found) {
    (void)IsUnobstructed(solver, on->asked, "prior",
                         metric->hessian.sum ? "its preconditioner failed" : noSparsePrior);
  }
  if (!found) return PETSC_SUCCESS;
  LendInverse(solver, metric);
  PetscCall(
      AimAndSearch(&solver->ray, &solver->point, true, &solver->curvature, rule, &solver->step));
  if (solver->step.taken == 0) PairsForget(&metric->pairs);
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  return PriorMetricMove(&((OnPrior *)self)->metric, &solver->ray, solver->step.taken,
                         &solver->point);
}

static void Notice(Solver *solver, void *self, Change change) {
  OnPrior *on = self;
  if (change == CHANGED_CURVATURE) on->metric.lumped = false;
  if (change == CHANGED_CURVATURE || change == CHANGED_WEIGHT) on->nextAssembly = 0;
  if (change != CHANGED_WEIGHT) return;
  on->gap = 0;
  PairsForget(&on->metric.pairs);
  if (!solver->status->iterations) on->nextEstimate = 0;
  if (!solver->status->pathIndex) on->metric.anchorCount = 0;
}

static void Destroy(void *self) {
  (void)PriorMetricDestroy(&((OnPrior *)self)->metric);
}

const VariableMetric priorMetric = {"prior", sizeof(OnPrior), .suits = Suits, Cost,
                                    Step,    Accept,          Notice,         Destroy};
