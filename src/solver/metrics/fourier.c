/* The Fourier metric, for a projector with many views. The subproblem has the loss's quadratic
 * model with the H of metric/fourier.h, and the priors as they are. Memoryless steps solve it
 * roughly, each with one convolution in place of two passes over A. */
#include "metric/fourier.h"

#include "metric/memoryless.h"
#include "solver/metrics/variable_metric.h"

/* The metric pays where the convolution is this many times faster than A's two products. */
static const double leastSpeedup = 5;

/* A long move would carry H's errors into pixels that few rays see, so the first subproblems get
 * few steps. The limit then grows by a factor. */
enum { FIRST_STEPS = 4, GROWTH = 3, MOST_STEPS = 200 };

/* A subproblem ends once k times its k-th step's gain is this share of all (Nash and Sofer, 1990).
 */
static const double leastShare = 0.1;

/* Where the true curvature along a step is beyond these multiples of H's, the steps are short, and
 * would seem to come to rest. One such miss calls for caution, and so many for another metric.
 * The caution stays, since what H models badly is slow in that one too. */
static const double leastFidelity = 0.6, mostFidelity = 1.3, caution = 4;
enum { MOST_MISSES = 3 };

static const Vectors pointVectors = {.columns = 4};

typedef struct {
  FourierModel h;
  Model model; /* the subproblem's, which has no rows */
  Point point;
  Ray ray; /* has the arrays of the solver's */
  Memoryless inner;
  int steps, misses;
} OnFourier;

static const char *Obstacle(const Model *model) {
  if (!model->op->traits.nearGram.create) return "A is no projector, or this build lacks FFTW";
  if (model->op != model->coordinates.given) return "x has an intercept or groups";
  if (!CurvatureIsConstant(model)) return "the loss is not least squares";
  return SmoothModelObstacle(model);
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  const Model *model = &solver->model;
  const NearGram near = model->op->traits.nearGram;
  const bool asked = solver->settings->metric == METRIC_FOURIER;
  double share = 1;
  *suits = IsUnobstructed(solver, asked, "fourier", Obstacle(model)) &&
           (asked || (SolverMakesPicture(solver) && near.speedup >= leastSpeedup));
  if (!*suits || asked) return PETSC_SUCCESS;
  PetscCall(MemoryShareThatFits(solver->channel.comm, VectorsBytes(model, untouchedVectors),
                                near.bytes + VectorsBytes(model, fourierModelVectors) +
                                    VectorsBytes(model, pointVectors),
                                &share));
  *suits = share >= 1;
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUp(Solver *solver, OnFourier *on) {
  const Model *model = &solver->model;
  on->model = *model;
  on->model.rows = 0;
  on->model.fit.function = FunctionNamed("l2");
  on->ray = solver->ray;
  on->ray.model = &on->model;
  PetscCall(MemorylessCreate(&on->ray, &on->point, &solver->curvature, &on->inner));
  PetscCall(PointCreate(&on->model, &on->point));
  return FourierModelCreate(model, &solver->curvature, &on->h);
}

static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  *cost = ((OnFourier *)self)->misses >= MOST_MISSES ? INFINITY : 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveSubproblem(Solver *solver, OnFourier *on) {
  const PetscInt n = on->model.columns;
  Plan step = {.taken = 1};
  CopyReals(on->point.x, solver->point.x, n);
  CopyReals(on->point.lossGradient, solver->point.lossGradient, n);
  on->point.singlePrecision = solver->point.singlePrecision;
  PetscCall(PenaltyDifferentiate(&on->model.penalty, &on->point));
  on->inner.t = 0;
  double gain = 0;
  double earlier = 0;
  for (int k = 1; k <= on->steps && step.taken > 0; k++) {
    PetscCall(MemorylessPropose(&on->inner));
    PetscCall(RayAimWithoutSweep(&on->ray, &on->point));
    PetscCall(FourierModelSweep(&on->h, &on->ray));
    PetscCall(SearchRay(&on->ray, &(Curvature){0}, solver->rule, 0, 0, &step));
    if (step.taken > 0) PetscCall(MemorylessMove(&on->inner, step.taken));
    solver->motion.innerSteps += k > 1;
    gain += step.gain;
    if (k >= FIRST_STEPS && k * (step.gain + earlier) / 2 <= leastShare * gain) break;
    earlier = step.gain;
  }
  CopyReals(solver->ray.y, on->point.x, n);
  return PenaltyDifferentiate(&solver->model.penalty, &solver->point);
}

static PetscErrorCode Step(Solver *solver, void *self) {
  OnFourier *on = self;
  if (!on->h.model) PetscCall(SetUp(solver, on));
  on->steps = on->steps ? PetscMin(GROWTH * on->steps, MOST_STEPS) : FIRST_STEPS;
  PetscCall(SolveSubproblem(solver, on));
  PetscCall(AimAndSearch(&solver->ray, &solver->point, true, &solver->curvature, solver->rule,
                         &solver->step));
  if (solver->step.taken > 0) return PETSC_SUCCESS;
  on->misses = MOST_MISSES;
  SolverForgetMotion(solver);
  solver->motion.caution = caution;
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  OnFourier *on = self;
  double fidelity = 1;
  PetscCall(FourierModelLearn(&on->h, &solver->ray, solver->step.taken, &fidelity));
  on->misses += !(fidelity >= leastFidelity && fidelity <= mostFidelity);
  if (on->misses >= MOST_MISSES) SolverForgetMotion(solver);
  if (on->misses) solver->motion.caution = caution;
  return AcceptStep(solver, self);
}

static void Notice(Solver *solver, void *self, Change change) {
  if (change == CHANGED_WEIGHT) ((OnFourier *)self)->misses = 0;
}

static void Destroy(void *self) {
  (void)FourierModelDestroy(&((OnFourier *)self)->h);
}

const VariableMetric fourierMetric = {
    "fourier", sizeof(OnFourier), .suits = Suits, Cost, Step, Accept, Notice, Destroy};
