/* The model that the metric in the data's space minimises, from one step to the next. */
#include "metric/data_space.h"

#include "base/capacity.h"
#include "base/simd.h"
#include "objective/work.h"
#include "operator/vector.h"

/* Shares of the loss's diagonal: the c of an entry that no other term bends, and the least c. */
static const double unbentShare = 1e-5, leastShare = 1e-11;

/* The Hessian of first differences is at most twice its diagonal, and a little less will do. */
static const double firstBound = 1.5;

static const double leastDamping = 1e-6, leastWeight = 1e-12;

/* A usual solve: how often each column goes into the Gram matrix, its factors, its iterations, and
 * those that momentum adds. */
static const double usualFills = 1.4, usualFactors = 12, usualSteps = 8, momentumSteps = 25;

const char *DataSpaceObstacle(const Model *model) {
  const Penalty *penalty = &model->penalty;
  if (model->emptyMatrix) return "there is no matrix A";
  if (!model->convex || !model->analytic) return "a term is not convex, or is your own";
  if (model->fit.function->nonnegative) return "the loss needs Ax > 0";
  if (penalty->blocks.starts) return "a norm acts on groups or complex entries of x";
  for (int k = 0; k < penalty->separableCount; k++) {
    if (!penalty->separable[k]->kind->separable->quadratic) return "an lp prior acts on x itself";
  }
  return NULL;
}

PetscErrorCode DataSpaceCost(const Model *model, double *cost) {
  const Operator *A = model->coordinates.given;
  const Penalty *penalty = &model->penalty;
  const double m = (double)model->op->rowLayout->N;
  const double n = (double)model->op->columnLayout->N;
  const double share = m * m / model->channel->size;
  const bool once = !PenaltyHasKinks(penalty) && PenaltyIsQuadratic(penalty);
  const double factors = once && CurvatureIsConstant(model) ? 1 : usualFactors;
  double entries = A->entries;
  double fits = 0;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  PetscCall(MemoryShareThatFits(
      model->channel->comm, model->verdictBytes,
      sizeof(double) * (2 * share + 1024 * m + 10 * (double)model->columns), &fits));
  const double iteration = IterationCost(model, entries);
  const double gram = OperatorHasEntries(A)
                          ? (once ? 1 : usualFills) * m * n * (scatteredCost + blasCost * m / 2)
                          : (once ? 1 : usualFactors) * m * iteration;
  *cost = (gram + factors * blasCost * m * m * m / 6) / iteration + usualSteps +
          (penalty->coupledCount ? momentumSteps : 0);
  if (fits < 1 || share >= INT32_MAX / 2) *cost = INFINITY;
  return PETSC_SUCCESS;
}

static PetscErrorCode Allocate(DataSpace *s) {
  const Model *model = s->model;
  double **ofRows[] = {&s->u, &s->slopes, &s->weights, &s->roots, &s->change, &s->product};
  double **ofColumns[] = {&s->step,        &s->extra, &s->rest,  &s->lead,       &s->image,
                          &s->imageChange, &s->pull,  &s->slope, &s->gram.inGram};
  for (int k = 0; k < COUNT(ofRows); k++) PetscCall(ModelNew(model, model->rows, ofRows[k]));
  for (int k = 0; k < COUNT(ofColumns); k++)
    PetscCall(ModelNew(model, model->columns, ofColumns[k]));
  s->bound = firstBound;
  s->damping = s->theta = 1;
  return CyclicCreate(model, model->op->rowLayout, true, "the dual metric's Gram matrix",
                      &s->gram.matrix);
}

static PetscErrorCode WeighColumns(DataSpace *s, const Point *point) {
  const Model *model = s->model;
  const double *diagonal = s->curvature->diagonal;
  double *ridge = s->step;
  FillReals(ridge, 0, model->columns);
  PenaltyAddCurvature(&model->penalty, point, ridge);
  CurvatureCoupledDiagonal(model, s->curvature, 0, 0, model->columns, s->extra);
  for (PetscInt j = 0; j < model->columns; j++) {
    const double c = ridge[j] + s->bound * s->extra[j];
    const double least = (c > 0 ? leastShare : unbentShare) * diagonal[j];
    s->extra[j] = Larger(s->bound * s->extra[j], least - ridge[j]);
    s->step[j] = 1 / (ridge[j] + s->extra[j]);
  }
  double inexact = LargestMagnitude(model->columns, s->extra);
  PetscCall(ChannelMax(model->channel, &inexact, 1));
  s->exact = inexact == 0 && CurvatureIsConstant(model);
  s->weighed = true;
  s->theta = 1;
  return PETSC_SUCCESS;
}

/* W is the loss's second derivative, but where that vanishes a share of the IRLS weight. */
static PetscErrorCode WeighRows(DataSpace *s, const Point *point) {
  const Model *model = s->model;
  const Rows rows = FitAllRows(&model->fit, point->z);
  model->fit.function->slope(&rows, s->slopes);
  PetscCall(CurvatureOfRows(model, point, true, s->weights));
  PetscCall(CurvatureOfRows(model, point, false, s->change));
  for (PetscInt i = 0; i < model->rows; i++) {
    const double least = model->fit.weight[i] > 0 ? leastWeight * s->curvature->mean : 0;
    s->weights[i] = Larger(Larger(s->weights[i], s->damping * s->change[i]), least);
    s->roots[i] = sqrt(s->weights[i]);
  }
  s->gram.factored &= CurvatureIsConstant(model);
  return PETSC_SUCCESS;
}

static double NextTheta(double theta) {
  return (1 + sqrt(1 + 4 * theta * theta)) / 2;
}

PetscErrorCode DataSpaceSolve(DataSpace *s, const Point *point, double *y, bool *found) {
  const PetscInt n = s->model->columns;
  if (!s->u) PetscCall(Allocate(s));
  if (!s->weighed) PetscCall(WeighColumns(s, point));
  PetscCall(WeighRows(s, point));
  AddScaled(n, point->gradient, -1, point->lossGradient, s->rest);
  AddScaled(n, s->rest, (s->theta - 1) / NextTheta(s->theta), s->lead, s->rest);
  return DataSpaceIterate(s, point, y, found);
}

/* With the centre at x + beta s, r gains beta (P - extra) s, where P is the coupled priors'
 * Hessian. The momentum starts anew once the step turns against it (O'Donoghue and Candes, 2015).
 */
PetscErrorCode DataSpaceMove(DataSpace *s, Ray *ray, double t, Point *point) {
  const Model *model = s->model;
  const double beta = (s->theta - 1) / NextTheta(s->theta);
  double *before = s->pull;
  struct {
    double onward, curvature, bound;
  } sums = {0};
  AddScaled(model->columns, point->coupled, -1, point->lossGradient, before);
  PetscCall(RayMove(ray, t, point));
  for (PetscInt j = 0; j < model->columns; j++) {
    const double step = t * ray->d[j];
    const double change = point->coupled[j] - point->lossGradient[j] - before[j];
    sums.onward += (s->extra[j] * ray->d[j] + beta * s->lead[j]) * step;
    sums.curvature += change * step;
    sums.bound += s->extra[j] * step * step;
    s->lead[j] = change - s->extra[j] * step;
  }
  PetscCall(ChannelSum(model->channel, &sums.onward, 3));
  s->theta = sums.onward > 0 && t > 0.5 ? NextTheta(s->theta) : 1;
  s->damping = Clip(s->damping * (t > 0.5 ? 0.25 : t < 0.2 ? 4 : 1), leastDamping, 1);
  if (model->penalty.coupledCount && sums.curvature > 1.1 * sums.bound && t < 1) {
    s->bound *= 1.5;
    s->weighed = false;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode DataSpaceDestroy(DataSpace *s) {
  return CyclicDestroy(&s->gram.matrix);
}
