/* The metric for a subproblem that is only solved by iteration, as with total variation itself: the
 * diagonal curvature times gamma, centred ahead of x along the last ray. After the step t along d,
 * the centre is x + beta d with beta = (theta - t) / theta', as in the monotone FISTA of Beck and
 * Teboulle (2009). The gradient there is extrapolated, which is exact for least squares, and costs
 * no product.
 */
#include "metric/momentum.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Gamma rises to the curvature that a step has met, and otherwise sinks by this factor. */
static const double sinking = 0.7;

/* The prox's error may be this share of what the last step gained. A looser one costs more steps on
 * A than it saves on the dual variable. */
static const double errorShare = 0.3;
enum { MOST_PROX_STEPS = 100 };

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Momentum *m = (Momentum *)metric;
  double **arrays[] = {&m->d, &m->earlier, &m->lead, &m->change, &m->centre, &m->diagonal};
  for (int k = 0; k < COUNT(arrays); k++)
    PetscCall(ModelNew(metric->model, metric->model->columns, arrays[k]));
  return CurvatureMeasure(metric->model, point, metric->curvature);
}

/* The first gamma is the curvature along the gradient, which is near the greatest. */
static PetscErrorCode FindFirstScale(Momentum *m, const Point *point) {
  const Model *model = m->base.model;
  const Curvature *curvature = m->base.curvature;
  SCRATCH(pool);
  double *product = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &product));
  for (PetscInt j = 0; j < model->columns; j++) m->d[j] = point->lossGradient[j] / m->diagonal[j];
  PetscCall(ModelSweep(
      model, (Sweep){.x = m->d, .product = product, .singlePrecision = point->singlePrecision}));
  double sums[2] = {WeightedSquares(model->rows, curvature->rows, product),
                    WeightedSquares(model->columns, m->diagonal, m->d)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  m->gamma = fmax(sums[0] / sums[1], 1);
  return PETSC_SUCCESS;
}

/* e is the last prox's own step, from its centre. Its curvature sets gamma, and the momentum is
 * dropped once it points against d. */
static PetscErrorCode Extrapolate(Momentum *m, const Point *point) {
  const Model *model = m->base.model;
  const double *diagonal = m->diagonal;
  enum { CURVATURE, LENGTH, AGREEMENT, SUMS };
  double sums[SUMS] = {0};
  for (PetscInt j = 0; j < model->columns; j++) {
    const double e = m->d[j] - m->lead[j];
    m->earlier[j] = (point->coupled[j] - m->earlier[j]) / m->t;
    sums[CURVATURE] += e * (m->earlier[j] - m->change[j]);
    sums[LENGTH] += e * diagonal[j] * e;
    sums[AGREEMENT] += e * diagonal[j] * m->d[j];
  }
  PetscCall(ChannelSum(model->channel, sums, SUMS));
  m->gamma = Clip(fmax(sums[CURVATURE] / sums[LENGTH], sinking * m->gamma), 1e-8, 10 * m->gamma);
  if (sums[AGREEMENT] < 0) m->theta = 1;
  const double theta = (1 + sqrt(1 + 4 * m->theta * m->theta)) / 2;
  const double beta = fmax(m->theta - m->t, 0) / theta;
  m->theta = theta;
  Scale(model->columns, beta, m->d, m->lead);
  Scale(model->columns, beta, m->earlier, m->change);
  return PETSC_SUCCESS;
}

static PetscErrorCode Solve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature) {
  Momentum *m = (Momentum *)metric;
  const Model *model = metric->model;
  const PetscInt n = model->columns;
  const bool fresh = m->t == 0;
  PetscCall(CurvatureWithFloor(model, metric->curvature, point, m->diagonal, &(FloorSums){0}));
  if (m->gamma == 0) PetscCall(FindFirstScale(m, point));
  if (fresh) {
    m->theta = 1;
    FillReals(m->lead, 0, n);
    FillReals(m->change, 0, n);
  } else {
    PetscCall(Extrapolate(m, point));
  }
  /* The separable terms take their own curvature along the lead. */
  Scale(n, m->gamma, m->diagonal, metric->h);
  PenaltyAddCurvature(&model->penalty, point, metric->h);
  for (PetscInt j = 0; j < n; j++)
    m->earlier[j] =
        point->gradient[j] + m->change[j] + (metric->h[j] - m->gamma * m->diagonal[j]) * m->lead[j];
  PenaltyAdmit(&model->penalty, metric->h);
  Invert(n, 1, metric->h, metric->step);
  AddScaled(n, point->x, 1, m->lead, m->centre);
  const Effort effort = {MOST_PROX_STEPS, descendingEffort.share, errorShare * m->gain};
  PetscCall(PenaltyWholeProx(&model->penalty, (Prox){m->centre, m->earlier, metric->step, y},
                             fresh ? descendingEffort : effort));
  AddScaled(n, y, -1, point->x, m->d);
  CopyReals(m->earlier, point->coupled, n);
  *curvature = WeightedSquares(n, metric->h, m->d);
  return PETSC_SUCCESS;
}

static void Learn(Metric *metric, double t, double gain) {
  ((Momentum *)metric)->t = t;
  ((Momentum *)metric)->gain = fmax(gain, 0);
}

const Kernel momentumKernel = {
    .name = "momentum", .size = sizeof(Momentum), .solve = Solve, .setUp = SetUp, .learn = Learn};
