/* The subproblem in the prior's metric, by one projected Newton step (Bertsekas, 1982). A proximal
 * step with M's diagonal says which entries g holds, and where. The others take the quasi-Newton
 * step that goes with that. */
#include "metric/prior.h"

#include "base/simd.h"
#include "operator/vector.h"

/* A new factor costs several iterations, which an old one within these limits does not add. */
static const Staleness allowed = {2, 0.03};

static const double mostGamma = 1e8;

enum { MOST_SHORTENINGS = 4 };

static bool IsQuadratic(const Model *model) {
  return CurvatureIsConstant(model) && PenaltyIsQuadratic(&model->penalty);
}

/* On a quadratic, exact searches make one pair do all that more would. */
static PetscErrorCode Allocate(PriorMetric *metric) {
  const Model *model = metric->model;
  double **arrays[] = {&metric->step,        &metric->free,      &metric->proximal,
                       &metric->subgradient, &metric->direction, &metric->work};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, model->columns, arrays[k]));
  FillReals(metric->free, 1, model->columns);
  metric->gamma = 1;
  return PairsCreate(model,
                     !IsQuadratic(model)                ? MOST_LOOPED
                     : PenaltyHasKinks(&model->penalty) ? 5
                                                        : 2,
                     &metric->pairs);
}

/* From an anchor to the point. The loss's part of y is known, and the priors' is taken from M. */
static PetscErrorCode AddMove(PriorMetric *metric, const Point *point, int anchor) {
  const PetscInt n = metric->model->columns;
  Pairs *pairs = &metric->pairs;
  double *s = metric->direction;
  double *y = metric->work;
  AddScaled(n, point->x, -1, metric->anchors[anchor], s);
  PetscCall(SparseHessianMultiply(&metric->hessian, s, y));
  for (PetscInt j = 0; j < n; j++) {
    y[j] += (metric->added[j] - metric->data[j]) * s[j] + point->lossGradient[j] -
            metric->anchorGradients[anchor][j];
  }
  return PairsAddLasting(pairs, s, y);
}

static PetscErrorCode PushAnchor(PriorMetric *metric, double *anchors[], const double *newest) {
  const Model *model = metric->model;
  double *oldest = anchors[MOST_ANCHORS - 1];
  if (!oldest) PetscCall(ModelNew(model, model->columns, &oldest));
  for (int k = MOST_ANCHORS - 1; k > 0; k--) anchors[k] = anchors[k - 1];
  anchors[0] = oldest;
  CopyReals(oldest, newest, model->columns);
  return PETSC_SUCCESS;
}

/* Only a quadratic has one Hessian, in which several moves can be made conjugate. */
PetscErrorCode PriorMetricBeginWeight(PriorMetric *metric, const Point *point) {
  const Model *model = metric->model;
  const int most = IsQuadratic(model) ? MOST_ANCHORS : 1;
  bool onlyPriors = !metric->hessian.extra;
  for (int k = 0; k < model->penalty.coupledCount; k++) onlyPriors &= metric->hessian.has[k];
  if (!onlyPriors) return PETSC_SUCCESS;
  if (!metric->free) PetscCall(Allocate(metric));
  PairsForget(&metric->pairs);
  for (int k = 0; k < PetscMin(metric->anchorCount, most); k++)
    PetscCall(AddMove(metric, point, k));
  metric->anchorCount = PetscMin(metric->anchorCount + 1, MOST_ANCHORS);
  PetscCall(PushAnchor(metric, metric->anchors, point->x));
  return PushAnchor(metric, metric->anchorGradients, point->lossGradient);
}

/* Sets `free`, and the gradient on those entries once the held ones have moved. */
static PetscErrorCode FindFree(PriorMetric *metric, const Point *point, double *gradient) {
  const Penalty *g = &metric->model->penalty;
  const PetscInt n = g->count;
  const Prox prox = {point->x, point->gradient, metric->step, metric->proximal};
  AddScaled(n, metric->hessian.diagonal, 1, metric->added, metric->step);
  Invert(n, 1 / metric->gamma, metric->step, metric->step);
  PenaltyProx(g, prox);
  PenaltyProxSlope(g, prox, metric->free);
  PenaltySubgradient(g, metric->proximal, metric->subgradient);
  for (PetscInt j = 0; j < n; j++) {
    metric->free[j] = metric->free[j] > 0;
    gradient[j] = metric->free[j] > 0 ? 0 : metric->proximal[j] - point->x[j];
  }
  PetscCall(SparseHessianMultiply(&metric->hessian, gradient, gradient));
  for (PetscInt j = 0; j < n; j++) {
    gradient[j] = metric->free[j] *
                  (point->gradient[j] + metric->subgradient[j] + metric->gamma * gradient[j]);
  }
  return PETSC_SUCCESS;
}

/* The prox of a made-up gradient takes a free entry to x - share direction, unless a bound or a
 * kink is in the way. */
static void Project(PriorMetric *metric, const Point *point, double share, double *y) {
  const Penalty *g = &metric->model->penalty;
  for (PetscInt j = 0; j < g->count; j++) {
    metric->work[j] = metric->free[j] > 0
                          ? share * metric->direction[j] / metric->step[j] - metric->subgradient[j]
                          : point->gradient[j];
  }
  PenaltyProx(g, (Prox){point->x, metric->work, metric->step, y});
}

/* A projected step that is short enough descends, and the diagonal one always does. */
static PetscErrorCode Descend(PriorMetric *metric, const Point *point, double *y) {
  const Penalty *g = &metric->model->penalty;
  for (int k = 0; k < MOST_SHORTENINGS; k++) {
    Project(metric, point, pow(0.25, k), y);
    AddScaled(g->count, y, -1, point->x, metric->work);
    double decrease = PenaltyDecrease(g, point->x, point->gradient, metric->work);
    PetscCall(ChannelSum(metric->model->channel, &decrease, 1));
    if (decrease < 0) return PETSC_SUCCESS;
  }
  CopyReals(y, metric->proximal, g->count);
  return PETSC_SUCCESS;
}

PetscErrorCode PriorMetricSolve(PriorMetric *metric, const Point *point, double *y, bool *found) {
  const PetscInt n = metric->model->columns;
  const bool kinks = PenaltyHasKinks(&metric->model->penalty);
  if (!metric->free) PetscCall(Allocate(metric));
  double *v = metric->direction;
  if (kinks) PetscCall(FindFree(metric, point, v));
  if (!kinks) CopyReals(v, point->gradient, n);
  PetscCall(SparseHessianInvert(&metric->hessian, metric->added, metric->free, allowed));
  *found = metric->hessian.inverse.ready;
  if (!*found) return PETSC_SUCCESS;
  PetscCall(PairsFirstLoop(&metric->pairs, metric->free, v));
  PetscCall(SparseHessianSolve(&metric->hessian, metric->free, v, v));
  Scale(n, 1 / metric->gamma, v, v);
  PetscCall(PairsSecondLoop(&metric->pairs, metric->free, v));
  if (kinks) return Descend(metric, point, y);
  AddScaled(n, point->x, -1, v, y);
  return PETSC_SUCCESS;
}

/* gamma = s^T y / s^T M s. */
PetscErrorCode PriorMetricMove(PriorMetric *metric, Ray *ray, double t, Point *point) {
  const PetscInt n = metric->model->columns;
  const int newest = PairsPush(&metric->pairs);
  double *s = metric->pairs.s[newest];
  double *y = metric->pairs.y[newest];
  CopyReals(y, point->gradient, n);
  PetscCall(RayMove(ray, t, point));
  AddScaled(n, point->gradient, -1, y, y);
  Scale(n, t, ray->d, s);
  PetscCall(SparseHessianMultiply(&metric->hessian, s, metric->work));
  double sums[2] = {Dot(n, s, y), Dot(n, s, metric->work) + WeightedSquares(n, metric->added, s)};
  PetscCall(ChannelSum(metric->model->channel, sums, 2));
  if (sums[0] > 0 && sums[1] > 0) metric->gamma = Clip(sums[0] / sums[1], 1 / mostGamma, mostGamma);
  return PETSC_SUCCESS;
}
