/* A round is one reduction of the trials' sums and one broadcast of the next plan. */
#include "solver/search_driver.h"

typedef struct {
  double negatedMaxStep, unused[RECORD_MAXIMA - 1];
  double slope, curvature, metricSquares;
  RoundingSquares error;
  Remainder remainder[SEARCH_BATCH];
} Round;

static void Learn(Search *search, const Plan *plan, const Round *round) {
  search->slope = round->slope;
  search->curvature = round->curvature;
  search->maxStep = -round->negatedMaxStep;
  search->rounds++;
  for (int k = 0; k < plan->count; k++) {
    search->trials[search->count++] = (Trial){plan->steps[k], round->remainder[k]};
  }
}

/* Along a null space of A, slope and curvature are both rounding, and their quotient is a step of
 * any length. So a slope within its error may only move x a little. Both are measured against |u|,
 * and the error grows as the root of the number of terms in A^T u. */
static bool FollowsRounding(const Round *round, double t, double rows) {
  const double length = sqrt(round->error.vector);
  const double size = sqrt(round->error.slopes);
  return -round->slope < 30 * sqrt(rows) * DBL_EPSILON * length * size && t * length > 1e-3 * size;
}

/* A step is taken untried only where the coupled terms are quadratic. */
static const Trial *TrialAt(const Search *search, double t) {
  const Trial *trial = search->trials;
  for (int k = 0; k < search->count; k++) {
    if (search->trials[k].t == t) trial = &search->trials[k];
  }
  return trial;
}

typedef struct {
  Ray *ray;
  const Curvature *loss;
  double curvature;
  Plan plan;
  Round round;
  int around;   /* trials after the plan's own, which may prove the next step */
  bool aimed;   /* by the driver, with `loss` */
  bool reduced; /* the round is that of the plan, and rank 0 has its sums */
} Driver;

static size_t RoundBytes(const Driver *driver) {
  return offsetof(Round, remainder) +
         (size_t)(driver->plan.count + driver->around) * sizeof(Remainder);
}

static PetscErrorCode Evaluate(Driver *driver) {
  Ray *ray = driver->ray;
  for (int k = 0; k < driver->plan.count + driver->around; k++)
    PetscCall(RayEvaluate(ray, driver->plan.steps[k], &driver->round.remainder[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode EvaluateFirst(Driver *driver) {
  const Ray *ray = driver->ray;
  const double squares =
      driver->aimed ? ray->diagonalSquares
                    : CurvatureSquares(ray->model, driver->loss, 0, ray->model->columns, ray->d);
  driver->round = (Round){.negatedMaxStep = -ray->maxStep,
                          .slope = ray->slope,
                          .curvature = driver->curvature,
                          .metricSquares = ray->metricSquares,
                          .error = {squares, CurvatureSlopeSquares(driver->loss, ray->from)}};
  return Evaluate(driver);
}

static Plan Decide(const Driver *driver, Search *search) {
  const Round *round = &driver->round;
  const int count = driver->plan.count + driver->around;
  Trial trials[SEARCH_BATCH];
  for (int k = 0; k < count; k++) trials[k] = (Trial){driver->plan.steps[k], round->remainder[k]};
  Learn(search, &driver->plan, round);
  Plan plan = search->rule.next(search);
  if (driver->around && plan.count == 1 &&
      SearchIsProven(search, trials, count, search->rule.provenC2, plan.steps[0]))
    plan = (Plan){.t = plan.steps[0], .taken = plan.steps[0]};
  const Trial *taken = TrialAt(search, plan.taken);
  plan.rayleigh = taken->remainder.coupledSlope / (taken->t * round->metricSquares);
  plan.gain = -TrialChange(search, taken);
  return FollowsRounding(round, plan.taken, (double)driver->ray->model->op->rowLayout->N)
             ? (Plan){0}
             : plan;
}

/* Later rounds send their trials alone. */
static PetscErrorCode Drive(Driver *driver, SearchRule rule, Plan *verdict) {
  Channel *channel = driver->ray->model->channel;
  Plan *plan = &driver->plan;
  Round *round = &driver->round;
  Search search = {.rule = rule};
  IN_PHASE(channel, PHASE_SEARCH);
  if (!driver->reduced) {
    PetscCall(EvaluateFirst(driver));
    PetscCall(ChannelMaxAndSumAtRoot(channel, round, RoundBytes(driver)));
  }
  for (;;) {
    if (channel->rank == 0) *plan = Decide(driver, &search);
    driver->around = 0;
    PetscCall(ChannelBroadcast(channel, plan, sizeof *plan));
    if (!plan->count) break;
    PetscCall(Evaluate(driver));
    PetscCall(ChannelSumAtRoot(channel, &round->remainder->smooth,
                               plan->count * (int)(sizeof(Remainder) / sizeof(double))));
  }
  *verdict = *plan;
  return PETSC_SUCCESS;
}

PetscErrorCode SearchRay(Ray *ray, const Curvature *loss, SearchRule rule, double curvature,
                         double hint, Plan *verdict) {
  const Plan first = {.count = hint > 0 && hint != 1 ? 2 : 1, .steps = {1, hint}};
  return Drive(&(Driver){ray, loss, curvature, first}, rule, verdict);
}

/* Without bounds the longest step is 1 or infinite, which a sum can tell. */
static PetscErrorCode FillAttachment(void *context) {
  Driver *driver = context;
  IN_PHASE(driver->ray->model->channel, PHASE_SEARCH);
  RayStopAtKink(driver->ray);
  PetscCall(EvaluateFirst(driver));
  driver->round.negatedMaxStep = isfinite(driver->ray->maxStep);
  return PETSC_SUCCESS;
}

PetscErrorCode AimAndSearch(Ray *ray, const Point *from, bool expectUnitStep, const Curvature *loss,
                            SearchRule rule, Plan *verdict) {
  Driver driver = {ray, loss, .plan = {.count = 1, .steps = {1, 0.6, 1.65, 2.7}},
                   .around = rule.provenC2 > 0 ? 3 : 0, .aimed = true};
  Attachment attachment = {FillAttachment, &driver, &driver.round.negatedMaxStep,
                           (int)(RoundBytes(&driver) / sizeof(double))};
  ray->attachment = ray->model->penalty.bounded ? NULL : &attachment;
  ray->loss = loss;
  const PetscErrorCode code = RayAim(ray, from, expectUnitStep);
  ray->loss = NULL;
  ray->attachment = NULL;
  PetscCall(code);
  driver.reduced = attachment.delivered;
  if (driver.reduced)
    driver.round.negatedMaxStep = driver.round.negatedMaxStep > 0 ? -1 : -INFINITY;
  if (!driver.reduced) RayStopAtKink(ray);
  return Drive(&driver, rule, verdict);
}
