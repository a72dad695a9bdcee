/* The kernel |x|^4 / 4 + |x|^2 / 2: H = sigma I + 2 x x^T, with sigma = |x|^2 + 1. Either step is
 * separable once one number is known, and a reduction gives Newton's method its next value. */
#include "base/simd.h"
#include "metric/metric.h"
#include "operator/vector.h"

enum { MOST_ROUNDS = 60 };

typedef struct {
  Metric base;
  double *slope;
} Quartic;

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  return ModelNew(metric->model, metric->model->columns, &((Quartic *)metric)->slope);
}

typedef struct {
  double at, low, high;
} Root;

/* For a rising function that has `value` at root->at. Returns false once the root is found. */
static bool Refine(Root *root, double value, double proposal, double scale) {
  if (!(fabs(proposal - root->at) > 1e-13 * scale)) return false;
  *(value > 0 ? &root->high : &root->low) = root->at;
  root->at =
      proposal > root->low && proposal < root->high ? proposal : (root->low + root->high) / 2;
  return true;
}

/* The step when <x, y - x> = along. */
static void StepAlong(Metric *metric, const Point *point, double lambda, double along, double *y) {
  const Penalty *penalty = &metric->model->penalty;
  AddScaled(penalty->count, point->gradient, 2 * along / lambda, point->x, metric->h);
  PenaltyProx(penalty, (Prox){point->x, metric->h, metric->step, y});
}

static PetscErrorCode FindAlong(Metric *metric, const Point *point, double lambda, Root *root,
                                double *y) {
  const Model *model = metric->model;
  const double *x = point->x;
  double *slope = ((Quartic *)metric)->slope;
  for (int round = 0; round < MOST_ROUNDS; round++) {
    double sums[3] = {0};
    PenaltyProxSlope(&model->penalty, (Prox){x, metric->h, metric->step, y}, slope);
    for (PetscInt j = 0; j < model->columns; j++) {
      sums[0] += x[j] * (y[j] - x[j]);
      sums[1] += x[j] * x[j] * slope[j];
      sums[2] += fabs(x[j] * y[j]);
    }
    PetscCall(ChannelSum(model->channel, sums, 3));
    const double value = root->at - sums[0];
    if (!Refine(root, value, root->at - value / (1 + 2 * sums[1] / lambda), 1e-2 * sums[2])) break;
    StepAlong(metric, point, lambda, root->at, y);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Solve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature) {
  const Model *model = metric->model;
  const PetscInt n = model->columns;
  double sums[2] = {Dot(n, point->x, point->x), Dot(n, point->x, point->gradient)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  const double sigma = 1 + sums[0];
  /* The Sherman-Morrison formula, which is the answer where g = 0. */
  Root root = {-lambda * sums[1] / (sigma + 2 * sums[0]), -INFINITY, INFINITY};
  FillReals(metric->step, lambda / sigma, n);
  StepAlong(metric, point, lambda, root.at, y);
  if (PenaltyHasKinks(&model->penalty)) PetscCall(FindAlong(metric, point, lambda, &root, y));
  *curvature = sigma * SquaredDistance(n, y, point->x);
  if (model->channel->rank == 0) *curvature += 2 * root.at * root.at;
  return PETSC_SUCCESS;
}

/* The root of sigma = constant + squares / sigma^2. Newton's method falls to it from above. */
static double SolveCubic(double constant, double squares) {
  double sigma = constant + cbrt(squares);
  for (int k = 0; k < MOST_ROUNDS; k++) {
    const double fall = (sigma - constant - squares / sigma / sigma) / (3 - 2 * constant / sigma);
    if (!(fall > DBL_EPSILON * sigma)) break;
    sigma -= fall;
  }
  return sigma;
}

/* (|y|^2 + 1) y = (|x|^2 + 1) x - lambda (gradient + a subgradient of g at y). */
static PetscErrorCode ExactStep(Metric *metric, const Point *point, double lambda, double *y) {
  const Model *model = metric->model;
  const Penalty *penalty = &model->penalty;
  double sigma = Dot(model->columns, point->x, point->x);
  PetscCall(ChannelSum(model->channel, &sigma, 1));
  sigma += 1;
  Root root = {sigma, 1 - DBL_EPSILON, INFINITY};
  for (int round = 0; round < MOST_ROUNDS; round++) {
    double sums[2] = {0}; /* over the entries at a bound, and the others */
    Scale(model->columns, sigma / root.at, point->x, metric->h);
    FillReals(metric->step, lambda / root.at, model->columns);
    PenaltyProx(penalty, (Prox){metric->h, point->gradient, metric->step, y});
    for (PetscInt j = 0; j < model->columns; j++)
      sums[y[j] > Nth(penalty->lower, j) && y[j] < Nth(penalty->upper, j)] += y[j] * y[j];
    PetscCall(ChannelSum(model->channel, sums, 2));
    double proposal = SolveCubic(1 + sums[0], sums[1] * root.at * root.at);
    /* The bits of cbrt depend on the processor. */
    PetscCall(ChannelBroadcast(model->channel, &proposal, sizeof proposal));
    if (!Refine(&root, root.at - 1 - sums[0] - sums[1], proposal, 1e-2 * root.at)) break;
  }
  return PETSC_SUCCESS;
}

static void AddSquares(void *squares, PetscInt i, Row row) {
  ((double *)squares)[i] += Dot(row.count, row.values, row.values);
}

/* The paper's L, for a loss whose slope is cubic. */
static PetscErrorCode Smoothness(Metric *metric, const Point *point, double *L) {
  const Model *model = metric->model;
  Operator *op = model->op;
  const PetscInt n = op->columnLayout->N;
  const PetscInt length = op->kind->getRow ? n : OperatorSpanLength(op);
  SCRATCH(pool);
  double *squares = NULL;
  if (model->fit.function->degree != 3 || !OperatorHasEntries(op))
    return EuclideanSmoothness(metric, point, L);
  PetscCall(ModelScratch(model, &pool, model->rows, &squares));
  for (Span span = {0}; span.first < n; span.first += span.count) {
    span.count = PetscMin(length, n - span.first);
    PetscCall(OperatorVisitRows(op, model->channel, span, AddSquares, squares));
  }
  *L = 0;
  for (PetscInt i = 0; i < model->rows; i++)
    *L += model->fit.weight[i] * squares[i] * (3 * squares[i] + fabs(model->fit.b[i]));
  model->channel->passes++;
  PetscCall(ChannelSum(model->channel, L, 1));
  *L += PenaltySmoothness(&model->penalty);
  return PETSC_SUCCESS;
}

const Kernel quarticKernel = {.name = "quartic",
                              .size = sizeof(Quartic),
                              .setUp = SetUp,
                              .solve = Solve,
                              .smoothness = Smoothness,
                              .exactStep = ExactStep};
