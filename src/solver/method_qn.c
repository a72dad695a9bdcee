/* ABPG-VMAW with a near-exact search, and at each step the metric that is estimated to cost least.
 * If its step does not descend, the next cheapest is tried. */
#include "solver/metrics/variable_metric.h"

/* Of two that cost the same, the later one is taken. */
static const VariableMetric *const metrics[] = {
    &kernelMetric,     &diagonalMetric, &memorylessMetric, &fourierMetric,
    &workingSetMetric, &priorMetric,    &dataSpaceMetric,  &dualAscentMetric};
enum { KERNEL, DIAGONAL, METRICS = COUNT(metrics) };

/* The diagonal of a loss that is not quadratic is measured again ever more seldom. */
enum { FIRST_MEASURE = 6, MEASURE_GROWTH = 3, LONGEST_WAIT = 50 };

typedef struct {
  void *states[METRICS];
  bool suits[METRICS];
  Progress progress;
  const char *named; /* the last that was a first choice and descended */
} QuasiNewton;

/* A user who names a metric gets no other but the diagonal, on which any may fall back. */
static bool IsAllowed(const Settings *settings, int k) {
  return k <= DIAGONAL || settings->metric == METRIC_AUTO ||
         !strcmp(metrics[k]->name, metricNames[settings->metric]);
}

static PetscErrorCode SetUp(Solver *solver) {
  QuasiNewton *qn = solver->state;
  const Model *model = &solver->model;
  PetscCall(SolverSetUpSearch(solver, NearExactNext, 1e-4, 0.1));
  PetscCall(SolverSetUpMetric(solver, PenaltyCouplesProx(&model->penalty) ? &momentumKernel
                                                                          : &secantKernel));
  solver->rule.quadratic = CurvatureIsConstant(model) && PenaltyIsQuadratic(&model->penalty);
  solver->rule.nonsmooth = model->penalty.nonsmooth;
  solver->nextMeasure = CurvatureIsConstant(model) || model->emptyMatrix ? INFINITY : FIRST_MEASURE;
  qn->progress.firstStep = NAN;
  for (int k = 0; k < METRICS && !qn->suits[KERNEL]; k++) {
    if (!IsAllowed(solver->settings, k)) continue;
    PetscCall(PoolAllocateAll(model->channel->comm, model->pool, 1, metrics[k]->size + 1,
                              &qn->states[k]));
    PetscCall(metrics[k]->suits(solver, qn->states[k], &qn->suits[k]));
  }
  solver->status->metric = metrics[qn->suits[KERNEL] ? KERNEL : DIAGONAL]->name;
  return PETSC_SUCCESS;
}

/* Tells all metrics but one. */
static void Announce(Solver *solver, Change change, const VariableMetric *except) {
  const QuasiNewton *qn = solver->state;
  for (int k = 0; k < METRICS; k++) {
    if (qn->suits[k] && metrics[k] != except) metrics[k]->notice(solver, qn->states[k], change);
  }
}

static PetscErrorCode Choose(Solver *solver, const bool failed[METRICS], int *choice) {
  QuasiNewton *qn = solver->state;
  double least = INFINITY;
  for (int k = 0; k < METRICS; k++) {
    double cost = INFINITY;
    if (!qn->suits[k] || failed[k]) continue;
    PetscCall(metrics[k]->cost(solver, qn->states[k], &qn->progress, &cost));
    if (cost <= least) *choice = k;
    least = fmin(least, cost);
  }
  return PETSC_SUCCESS;
}

static void SwitchTo(Solver *solver, const VariableMetric *metric) {
  Progress *progress = &((QuasiNewton *)solver->state)->progress;
  if (metric->interleaved) return;
  if (metric != progress->running) Announce(solver, CHANGED_METRIC, metric);
  progress->running = metric;
  progress->spent += metric == &diagonalMetric;
}

/* The first step with the diagonal shows how correlated the columns are, so the choice is made
 * again before that step is taken. */
static PetscErrorCode FindStep(Solver *solver, const bool failed[METRICS], int *choice) {
  QuasiNewton *qn = solver->state;
  PetscCall(Choose(solver, failed, choice));
  const bool probes = *choice == DIAGONAL && !qn->progress.running;
  if (probes) {
    PetscCall(diagonalMetric.step(solver, qn->states[DIAGONAL]));
    qn->progress.firstStep = solver->step.taken;
    qn->progress.firstCurvature = solver->step.rayleigh;
    PetscCall(Choose(solver, failed, choice));
  }
  SwitchTo(solver, metrics[*choice]);
  return probes && *choice == DIAGONAL ? PETSC_SUCCESS
                                       : metrics[*choice]->step(solver, qn->states[*choice]);
}

/* The step of a confirmation that failed. No metric has met its direction, and none learns of it.
 */
static PetscErrorCode TakeNewtonStep(Solver *solver) {
  solver->step = solver->confirmation.step;
  solver->confirmation.step = (Plan){0};
  Announce(solver, CHANGED_POINT, NULL);
  return AcceptStep(solver, NULL);
}

static PetscErrorCode MeasureIfDue(Solver *solver) {
  const double due = solver->nextMeasure;
  if ((double)solver->status->iterations < due) return PETSC_SUCCESS;
  solver->nextMeasure = fmin(MEASURE_GROWTH * due, due + LONGEST_WAIT);
  Announce(solver, CHANGED_CURVATURE, NULL);
  return CurvatureMeasure(&solver->model, &solver->point, &solver->curvature);
}

static PetscErrorCode Step(Solver *solver) {
  QuasiNewton *qn = solver->state;
  bool failed[METRICS] = {0};
  int tries = 0;
  int choice = DIAGONAL;
  if (solver->confirmation.step.taken > 0) return TakeNewtonStep(solver);
  PetscCall(MeasureIfDue(solver));
  do {
    PetscCall(FindStep(solver, failed, &choice));
    failed[choice] = solver->step.taken == 0;
    tries++;
  } while (failed[choice] && choice > DIAGONAL);
  if (failed[choice]) return PETSC_SUCCESS;
  if (!metrics[choice]->interleaved && (tries == 1 || !qn->named))
    qn->named = metrics[choice]->name;
  solver->status->metric = qn->named;
  Announce(solver, CHANGED_POINT, metrics[choice]);
  return metrics[choice]->accept(solver, qn->states[choice]);
}

static PetscErrorCode Refresh(Solver *solver) {
  Announce(solver, CHANGED_POINT, NULL);
  return PETSC_SUCCESS;
}

static void Restart(Solver *solver) {
  if (isfinite(solver->nextMeasure)) solver->nextMeasure = FIRST_MEASURE;
  ((QuasiNewton *)solver->state)->progress.spentOnSet = 0;
  Announce(solver, CHANGED_WEIGHT, NULL);
}

static void Destroy(Solver *solver) {
  const QuasiNewton *qn = solver->state;
  for (int k = 0; k < METRICS; k++) {
    if (qn->states[k] && metrics[k]->destroy) metrics[k]->destroy(qn->states[k]);
  }
}

const Method quasiNewtonMethod = {.name = "vmaw-qn",
                                  .size = sizeof(QuasiNewton),
                                  .monotone = true,
                                  .takesNewtonStep = true,
                                  .allowsSingle = true,
                                  .parameters = "c1 c2",
                                  .setUp = SetUp,
                                  .step = Step,
                                  .refresh = Refresh,
                                  .restart = Restart,
                                  .destroy = Destroy};
