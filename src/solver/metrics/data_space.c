/* Newton's method in the data's space, for far fewer data than unknowns. */
#include "metric/data_space.h"

#include "solver/metrics/variable_metric.h"

/* The curvature along the first diagonal step is n / r times the diagonal's, where r is about the
 * number of A's large singular values. Below this share of the rows, the diagonal metric will be
 * slow. */
static const double lowRankShare = 0.25;

/* The diagonal of a prior that is not quadratic is taken anew once the iterations have doubled. */
static const double weighingGrowth = 2;

/* On an ill-conditioned problem the gains fall ever more slowly, so a forecast is too short. */
static const double slowing = 2;

enum { FIRST_FORECAST = 8, REMEMBERED = 512, MOST_FAILURES = 3 };

typedef struct {
  DataSpace space;
  bool taken;
  int failures; /* in a row */
  double cost, nextWeighing;
  double objectives[REMEMBERED]; /* by iteration, or 0 */
} OnData;

/* Without a prior on nearly all entries, the Newton steps would only be proximal ones. */
static PetscErrorCode HasPriorThroughout(const Model *model, bool *has) {
  const Penalty *penalty = &model->penalty;
  double unbent = 0;
  *has = penalty->separableCount || penalty->coupledCount;
  for (int k = 0; k < penalty->coupledCount; k++) *has &= !penalty->coupled[k]->isData;
  for (PetscInt j = 0; !penalty->coupledCount && j < model->columns; j++)
    unbent += Nth(penalty->factor, j) == 0;
  PetscCall(ChannelSum(model->channel, &unbent, 1));
  *has &= unbent < lowRankShare * (double)model->op->rowLayout->N;
  return PETSC_SUCCESS;
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const Model *model = &solver->model;
  OnData *on = self;
  on->space = (DataSpace){model, &solver->curvature};
  on->taken = solver->settings->metric == METRIC_DUAL;
  *suits = IsUnobstructed(solver, on->taken, "dual", DataSpaceObstacle(model));
  if (!*suits || on->taken) return PETSC_SUCCESS;
  *suits = 2 * (double)model->op->rowLayout->N <= (double)model->op->columnLayout->N &&
           !solver->settings->metricMatrix && !solver->settings->metricPC;
  if (*suits) PetscCall(HasPriorThroughout(model, suits));
  return *suits ? DataSpaceCost(model, &on->cost) : PETSC_SUCCESS;
}

/* The iterations that are left if the gains go on falling as from the run's second quarter to its
 * second half. */
static double IterationsLeft(const Solver *solver, OnData *on) {
  const PetscInt k = solver->status->iterations;
  if (k >= REMEMBERED) return 0;
  on->objectives[k] = solver->certificate.objective;
  if (k < FIRST_FORECAST || on->objectives[k / 4] == 0) return 0;
  const double early = 4 * (on->objectives[k / 4] - on->objectives[k / 2]) / (double)k;
  const double late = 2 * (on->objectives[k / 2] - on->objectives[k]) / (double)k;
  const double rate = fmax(log(early / late) / 0.375, 1) / (double)k;
  const double allowed = fmax(solver->settings->rtol, DBL_EPSILON) * solver->certificate.scale;
  return late > 0 ? fmax(log(late / rate / allowed) / rate - (double)k / 4, 0) : 0;
}

/* Its cost, less the iterations that the running metric is likely to need still. */
static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  OnData *on = self;
  const Operator *op = solver->model.op;
  const double rank = (double)op->columnLayout->N / progress->firstCurvature;
  *cost = on->failures < MOST_FAILURES ? 0 : INFINITY;
  if (on->taken) return PETSC_SUCCESS;
  const double saved = progress->running == &diagonalMetric ? slowing * IterationsLeft(solver, on)
                                                            : progress->spentOnSet;
  const bool promising = progress->running || rank < lowRankShare * (double)op->rowLayout->N;
  *cost = promising ? fmax(on->cost - saved, 0) : INFINITY;
  return PETSC_SUCCESS;
}

static PetscErrorCode Try(Solver *solver, DataSpace *space) {
  bool found = false;
  solver->step = (Plan){0};
  PetscCall(DataSpaceSolve(space, &solver->point, solver->ray.y, &found));
  if (!found) return PETSC_SUCCESS;
  return AimAndSearch(&solver->ray, &solver->point, true, &solver->curvature, solver->rule,
                      &solver->step);
}

/* A step that does not descend is tried again without momentum. */
static PetscErrorCode Step(Solver *solver, void *self) {
  OnData *on = self;
  const double k = (double)solver->status->iterations;
  if (!PenaltyIsQuadratic(&solver->model.penalty) && k >= on->nextWeighing) {
    on->space.weighed = false;
    on->nextWeighing = weighingGrowth * k + 4;
  }
  on->taken = true;
  /* The Newton matrix would magnify the error of single precision. */
  if (solver->point.singlePrecision) {
    solver->point.singlePrecision = false;
    if (solver->stale) PetscCall(SolverRefresh(solver));
  }
  PetscCall(PointComplete(&solver->model, &solver->point));
  PetscCall(Try(solver, &on->space));
  if (solver->step.taken == 0 && on->space.theta > 1) {
    on->space.theta = 1;
    PetscCall(Try(solver, &on->space));
    solver->step.fallback = true;
  }
  on->failures = solver->step.taken > 0 ? 0 : on->failures + 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  return DataSpaceMove(&((OnData *)self)->space, &solver->ray, solver->step.taken, &solver->point);
}

static void Notice(Solver *solver, void *self, Change change) {
  OnData *on = self;
  if (change == CHANGED_METRIC) on->space.theta = 1;
  if (change != CHANGED_WEIGHT) return;
  on->space.weighed = false;
  on->failures = 0;
  on->nextWeighing = 0;
  FillReals(on->objectives, 0, REMEMBERED);
}

static void Destroy(void *self) {
  (void)DataSpaceDestroy(&((OnData *)self)->space);
}

const VariableMetric dataSpaceMetric = {"dual", sizeof(OnData), .suits = Suits, Cost,
                                        Step,   Accept,         Notice,         Destroy};
