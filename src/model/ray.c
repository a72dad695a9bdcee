#include "model/ray.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Smaller entries become 0, since subnormal numbers slow a sweep down many times. */
static const double negligible = 1e-280;

PetscErrorCode RayCreate(Model *model, Ray *ray) {
  *ray = (Ray){.model = model};
  PetscCall(ModelNew(model, model->columns, &ray->y));
  PetscCall(ModelNew(model, model->columns, &ray->d));
  PetscCall(ModelNew(model, model->rows, &ray->w));
  for (int k = 0; k < PetscMax(model->loss->degree, 1); k++) {
    PetscCall(ModelNew(model, model->columns, &ray->terms[k]));
  }
  return PETSC_SUCCESS;
}

static void MapTerms(void *context, PetscInt first, PetscInt count, double *const terms[]) {
  Ray *ray = context;
  const Loss *loss = ray->model->loss;
  const Rows rows = ModelRows(ray->model, ray->from->z + first, first, count);
  loss->expand(&rows, ray->w + first, terms);
  for (int k = 0; k < loss->degree; k++) ray->moments[k] += Dot(count, terms[k], ray->w + first);
}

static void MapUnitSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  Ray *ray = context;
  AddScaled(count, ray->from->z + first, 1, ray->w + first, u[0]);
  const Rows rows = ModelRows(ray->model, u[0], first, count);
  ray->model->loss->slope(&rows, u[0]);
  ray->unitSlopeSquares += Dot(count, u[0], u[0]);
}

PetscErrorCode RayAim(Ray *ray, const Point *from, bool expectUnitStep) {
  Model *model = ray->model;
  const int degree = model->loss->degree;
  ray->from = from;
  AddScaled(model->columns, ray->y, -1, from->x, ray->d);
  ray->slope = PenaltySlope(&model->penalty, from->x, from->gradient, ray->d);
  ray->maxStep = fmax(1, PenaltyMaxStep(&model->penalty, from->x, ray->d));
  /* The guess is free only where both products share one pass. */
  ray->knowsUnitGradient = !degree && expectUnitStep && model->op->kind->fused;
  ray->unitSlopeSquares = 0;
  FillReals(ray->moments, 0, MOST_OUTPUTS);
  for (int k = 0; k < model->smoothCount; k++)
    PetscCall(model->smooth[k]->aim(model->smooth[k], ray->d));
  return ModelSweep(model, (Sweep){.x = ray->d,
                                   .product = ray->w,
                                   .outputs = degree ? degree : ray->knowsUnitGradient,
                                   .map = degree ? MapTerms : MapUnitSlopes,
                                   .context = ray,
                                   .out = {ray->terms[0], ray->terms[1], ray->terms[2]}});
}

/* Entry j of A^T u is off by about eps |a_j| |u|, and |a_j|^2 is about diagonal_j / meanCurvature.
 */
SlopeError RaySlopeError(const Ray *ray) {
  const Model *model = ray->model;
  if (!(model->meanCurvature > 0)) return (SlopeError){0, 0};
  return (SlopeError){WeightedSquares(model->columns, model->diagonal, ray->d),
                      ray->from->slopeSquares / model->meanCurvature};
}

VECTORISED static bool ReachesZero(PetscInt count, const double *x, const double *y) {
  int64_t reaching = 0;
#pragma omp simd reduction(+ : reaching)
  for (PetscInt j = 0; j < count; j++) reaching += (x[j] != 0) & (x[j] * y[j] <= 0);
  return reaching > 0;
}

void RayStopAtKink(Ray *ray) {
  const Penalty *penalty = &ray->model->penalty;
  if (penalty->custom || (penalty->l1 > 0 && ReachesZero(penalty->count, ray->from->x, ray->y)))
    ray->maxStep = 1;
}

static void LossAlong(const Ray *ray, double t, Remainder *remainder) {
  const Model *model = ray->model;
  if (!model->loss->degree) {
    const Rows rows = ModelRows(model, ray->from->z, 0, model->rows);
    model->loss->along(&rows, ray->w, t, remainder);
  }
  double power = t;
  for (int k = 0; k < model->loss->degree; k++) {
    remainder->smoothSlope += power * ray->moments[k];
    power *= t;
    remainder->smooth += power * ray->moments[k] / (k + 2);
  }
}

PetscErrorCode RayEvaluate(Ray *ray, double t, Remainder *remainder) {
  *remainder = (Remainder){0};
  for (int k = 0; k < ray->model->smoothCount; k++) {
    PetscCall(ray->model->smooth[k]->along(ray->model->smooth[k], t, remainder));
  }
  if (t <= ray->maxStep) {
    LossAlong(ray, t, remainder);
    PenaltyAlong(&ray->model->penalty, ray->from, ray->d, t, remainder);
  }
  if (t > ray->maxStep || !isfinite(remainder->smooth + remainder->smoothSlope + remainder->kink)) {
    *remainder = (Remainder){.smooth = INFINITY};
  }
  return PETSC_SUCCESS;
}

VECTORISED static void MoveUnknowns(const Ray *ray, double t, double *to) {
  const Penalty p = ray->model->penalty;
  const double *base = t == 1 ? ray->y : ray->from->x;
  const double *d = ray->d;
  const double factor = t == 1 ? 0 : t;
#pragma omp simd
  for (PetscInt j = 0; j < p.count; j++) {
    const double x = base[j] + factor * d[j];
    to[j] = Clip(fabs(x) < negligible ? 0 : x, p.lower[j], p.upper[j]);
  }
}

PetscErrorCode RayMove(Ray *ray, double t, Point *to) {
  Model *model = ray->model;
  const int degree = model->loss->degree;
  MoveUnknowns(ray, t, to->x);
  AddScaled(model->rows, ray->from->z, t, ray->w, to->z);
  if (!degree && !(ray->knowsUnitGradient && t == 1)) return PointDifferentiate(model, to);
  to->slopeSquares = degree ? ray->from->slopeSquares : ray->unitSlopeSquares;
  if (!degree) CopyReals(to->lossGradient, ray->terms[0], model->columns);
  for (int k = 0; k < degree; k++) {
    const double *sum = k ? to->lossGradient : ray->from->lossGradient;
    AddScaled(model->columns, sum, pow(t, k + 1), ray->terms[k], to->lossGradient);
  }
  return PointDifferentiatePenalties(model, to);
}
