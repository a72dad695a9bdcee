/* Whether the prior's metric pays. That is judged before M is built, and without the data's
 * products: a few conjugate gradient steps on M, scaled by its diagonal, show how slow the diagonal
 * metric would be. */
#include "base/capacity.h"
#include "metric/prior.h"
#include "objective/work.h"
#include "operator/vector.h"

enum { PROBE_STEPS = 10 };

/* The fall of a squared residual that a solve takes. */
static const double wholeFall = 1e-8;

/* For each entry of the priors' operators: the work to build and factor M, that to apply it, and
 * the bytes. And the iterations that it usually takes. */
static const double buildCost = 400, applyCost = 25, buildBytes = 200, usualSteps = 12;

/* out = M v, where `rest` has all of M's diagonal but that of the sparse priors. */
static PetscErrorCode Apply(const Penalty *penalty, const double *rest, const double *v,
                            double *out) {
  Multiply(penalty->count, rest, v, out);
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    if (prior->sparse) PetscCall(CoupledDual(prior)->addHessian(prior, v, out));
  }
  return PETSC_SUCCESS;
}

/* On M v = D 1, whose solution is smooth and so the slowest to find. */
static PetscErrorCode Probe(const Model *model, const double *rest, const double *diagonal,
                            Pool *pool, double *fall) {
  const PetscInt n = model->columns;
  double *residual = NULL;
  double *direction = NULL;
  double *image = NULL;
  double first = 0;
  double earlier = INFINITY;
  PetscCall(ModelScratch(model, pool, n, &residual));
  PetscCall(ModelScratch(model, pool, n, &direction));
  PetscCall(ModelScratch(model, pool, n, &image));
  CopyReals(residual, diagonal, n);
  *fall = 1;
  for (int step = 0;; step++) {
    double squares = SquaresOver(n, residual, diagonal);
    PetscCall(ChannelSum(model->channel, &squares, 1));
    if (!step) first = squares;
    *fall = fmin(*fall, squares / first);
    if (step == PROBE_STEPS || !(*fall > wholeFall)) return PETSC_SUCCESS;
    for (PetscInt j = 0; j < n; j++)
      direction[j] = residual[j] / diagonal[j] + squares / earlier * direction[j];
    earlier = squares;
    PetscCall(Apply(&model->penalty, rest, direction, image));
    double curvature = Dot(n, direction, image);
    PetscCall(ChannelSum(model->channel, &curvature, 1));
    AddScaled(n, residual, -squares / curvature, image, residual);
  }
}

static PetscErrorCode EstimateIterations(PriorMetric *metric, const Point *point,
                                         double *iterations) {
  const Model *model = metric->model;
  const Penalty *penalty = &model->penalty;
  SCRATCH(pool);
  double *rest = NULL;
  double *diagonal = NULL;
  double fall = 0;
  PetscCall(ModelScratch(model, &pool, model->columns, &rest));
  PetscCall(ModelScratch(model, &pool, model->columns, &diagonal));
  PetscCall(PriorMetricLump(metric));
  CopyReals(rest, metric->data, model->columns);
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    if (prior->sparse)
      PetscCall(CoupledDual(prior)->linearise(prior, 1, diagonal, &(double){0}));
    else if (!prior->isData)
      AddScaled(model->columns, rest, 1, prior->curvature, rest);
  }
  PenaltyAddCurvature(penalty, point, rest);
  for (PetscInt j = 0; j < model->columns; j++) {
    diagonal[j] += rest[j];
    if (!(diagonal[j] > 0)) diagonal[j] = rest[j] = metric->curvature->diagonal[j];
  }
  PetscCall(Probe(model, rest, diagonal, &pool, &fall));
  *iterations = fall < 1 ? PROBE_STEPS * log(wholeFall) / log(fall) : INFINITY;
  return PETSC_SUCCESS;
}

PetscErrorCode PriorMetricEstimate(PriorMetric *metric, const Point *point, double *iterations,
                                   double *cost) {
  const Model *model = metric->model;
  double entries[2] = {model->op->entries /
                       fmax(model->op->traits.speedup, 1)}; /* A's, and theirs */
  double share = 0;
  *iterations = 0;
  *cost = INFINITY;
  for (int k = 0; k < model->penalty.coupledCount; k++)
    entries[1] += model->penalty.coupled[k]->sparse ? model->penalty.coupled[k]->entries : 0;
  PetscCall(MemoryShareThatFits(model->channel->comm, model->verdictBytes, buildBytes * entries[1],
                                &share));
  if (share < 1) return PETSC_SUCCESS;
  PetscCall(ChannelSum(model->channel, entries, 2));
  const double iteration = IterationCost(model, entries[0]) + 2 * scatteredCost * entries[1];
  *cost = usualSteps + (buildCost + usualSteps * applyCost) * entries[1] / iteration;
  return EstimateIterations(metric, point, iterations);
}
