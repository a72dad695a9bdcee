#include "objective/ray.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Smaller entries become 0, since subnormal numbers slow a sweep down many times. */
static const double negligible = 1e-280;

PetscErrorCode RayCreate(const Model *model, Ray *ray) {
  *ray = (Ray){.model = model};
  PetscCall(ModelNew(model, model->columns, &ray->y));
  PetscCall(ModelNew(model, model->columns, &ray->d));
  PetscCall(ModelNew(model, model->rows, &ray->w));
  for (int k = 0; k < PetscMax(model->fit.function->degree, 1); k++) {
    PetscCall(ModelNew(model, model->columns, &ray->terms[k]));
  }
  return PETSC_SUCCESS;
}

static void MapTerms(void *context, PetscInt first, PetscInt count, double *const terms[]) {
  Ray *ray = context;
  const FunctionKind *loss = ray->model->fit.function;
  const Rows rows = FitRows(&ray->model->fit, ray->from->z + first, first, count);
  loss->expand(&rows, ray->w + first, terms);
  for (int k = 0; k < loss->degree; k++) ray->moments[k] += Dot(count, terms[k], ray->w + first);
}

static void MapUnitSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  Ray *ray = context;
  AddScaled(count, ray->from->z + first, 1, ray->w + first, u[0]);
  const Rows rows = FitRows(&ray->model->fit, u[0], first, count);
  ray->model->fit.function->slope(&rows, u[0]);
  ray->unitSlopeSquares += Dot(count, u[0], u[0]);
}

static void MapEnd(void *context, PetscInt first, PetscInt count, double *const u[]) {
  Ray *ray = context;
  const Fit *fit = &ray->model->fit;
  double *end = ray->end + first;
  if (fit->background) AddScaled(count, end, 1, fit->background + first, end);
  AddScaled(count, end, -1, ray->from->z + first, ray->w + first);
  if (fit->function->degree) MapTerms(ray, first, count, u);
  const Rows rows = FitRows(fit, end, first, count);
  fit->function->slope(&rows, u[0]);
  ray->unitSlopeSquares += Dot(count, u[0], u[0]);
}

PetscErrorCode RayAimWithoutSweep(Ray *ray, const Point *from) {
  const Model *model = ray->model;
  const Direction direction = ray->direction;
  ray->direction = (Direction){0};
  ray->endsAtY = !direction.set;
  ray->from = from;
  ray->slope = ray->squares = ray->diagonalSquares = 0;
  ray->maxStep = INFINITY;
  FOR_CHUNKS (&model->penalty, s) {
    const double *x = from->x + s->at;
    double *d = ray->d + s->at;
    if (direction.set) direction.set(direction.context, s, d);
    if (!direction.set) AddScaled(s->count, ray->y + s->at, -1, x, d);
    ray->squares += Dot(s->count, d, d);
    if (ray->loss) ray->diagonalSquares += CurvatureSquares(model, ray->loss, s->at, s->count, d);
    ray->slope += ChunkSlope(&model->penalty, s, x, from->gradient + s->at, d);
    if (model->penalty.bounded && ray->maxStep > 1)
      ray->maxStep = fmax(1, fmin(ray->maxStep, ChunkMaxStep(s, x, d)));
  }
  ray->unitSlopeSquares = ray->margin = 0;
  FillReals(ray->moments, 0, MOST_OUTPUTS);
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    CoupledTerm *coupled = model->penalty.coupled[k];
    coupled->end = ray->y;
    coupled->singlePrecision = from->singlePrecision;
    PetscCall(coupled->base.kind->coupled->aim(coupled, ray->d));
    ray->slope += coupled->slope;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode RayAimAfresh(Ray *ray, const Point *from, Sweeper *run, void *context) {
  const Model *model = ray->model;
  if (!ray->end) PetscCall(ModelNew(model, model->rows, &ray->end));
  ray->afresh = ray->knowsUnitGradient = true;
  PetscCall(RayAimWithoutSweep(ray, from));
  return run(context, (Sweep){ray->y, ray->end, 1, MapEnd, ray, {ray->terms[0]}});
}

PetscErrorCode RayAim(Ray *ray, const Point *from, bool expectUnitStep) {
  const Model *model = ray->model;
  const int degree = model->fit.function->degree;
  ray->afresh = false;
  /* The guess is free only where both products share one pass. */
  ray->knowsUnitGradient = !degree && expectUnitStep && model->op->kind->fused;
  PetscCall(RayAimWithoutSweep(ray, from));
  return ModelSweep(model, (Sweep){.x = ray->d,
                                   .product = ray->w,
                                   .outputs = degree ? degree : ray->knowsUnitGradient,
                                   .map = degree ? MapTerms : MapUnitSlopes,
                                   .context = ray,
                                   .out = {ray->terms[0], ray->terms[1], ray->terms[2]},
                                   .attachment = ray->attachment,
                                   .singlePrecision = from->singlePrecision});
}

void RayStopAtKink(Ray *ray) {
  if (PenaltyStopsAt(&ray->model->penalty, ray->from->x, ray->y)) ray->maxStep = 1;
}

PetscErrorCode RayEvaluate(Ray *ray, double t, Remainder *remainder) {
  *remainder = (Remainder){0};
  PetscCall(PenaltyAlong(&ray->model->penalty, ray->from, ray->d, t, t <= ray->maxStep, remainder));
  Remainder loss = {0};
  if (t <= ray->maxStep) loss = FitAlong(&ray->model->fit, ray->from->z, ray->w, ray->moments, t);
  remainder->smooth += loss.smooth;
  remainder->smoothSlope += loss.smoothSlope;
  remainder->coupledSlope += loss.smoothSlope;
  if (t > ray->maxStep || !isfinite(remainder->smooth + remainder->smoothSlope + remainder->kink)) {
    *remainder = (Remainder){.smooth = INFINITY};
  }
  return PETSC_SUCCESS;
}

VECTORISED static void MoveUnknowns(Chunk s, const double *base, double t, const double *d,
                                    double *to) {
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    const double x = base[j] + t * d[j];
    to[j] = Clip(fabs(x) < negligible ? 0 : x, s.lower[j], s.upper[j]);
  }
}

static void MoveGradient(const Ray *ray, double t, int degree, const Chunk *s, Point *to) {
  double *gradient = to->lossGradient + s->at;
  double power = t;
  if (!degree) CopyReals(gradient, ray->terms[0] + s->at, s->count);
  for (int k = 0; k < degree; k++) {
    const double *sum = k ? gradient : ray->from->lossGradient + s->at;
    AddScaled(s->count, sum, power, ray->terms[k] + s->at, gradient);
    power *= t;
  }
}

PetscErrorCode RayMoveAndVisit(Ray *ray, double t, Point *to, Visitor visitor) {
  const Model *model = ray->model;
  const Penalty *penalty = &model->penalty;
  const int degree = ray->afresh ? 0 : model->fit.function->degree;
  const bool known = degree || (ray->knowsUnitGradient && t == 1);
  const bool toY = t == 1 && ray->endsAtY;
  const bool fused = known && !penalty->coupledCount;
  FOR_CHUNKS (penalty, s) {
    if (visitor.before) visitor.before(visitor.context, s);
    /* y is taken as it is, so that its zeros stay exact. */
    MoveUnknowns(*s, (toY ? ray->y : ray->from->x) + s->at, toY ? 0 : t, ray->d + s->at,
                 to->x + s->at);
    if (known) MoveGradient(ray, t, degree, s, to);
    if (known) CopyReals(to->coupled + s->at, to->lossGradient + s->at, s->count);
    if (fused) ChunkDifferentiate(penalty, s, to);
    if (fused && visitor.after) visitor.after(visitor.context, s);
  }
  AddScaled(model->rows, ray->from->z, t, ray->w, to->z);
  if (ray->afresh && t == 1) CopyReals(to->z, ray->end, model->rows);
  to->slopeSquares = degree ? ray->from->slopeSquares : ray->unitSlopeSquares;
  to->margin = ray->margin;
  if (fused) return PETSC_SUCCESS;
  PetscCall(known ? PenaltyAddGradients(penalty, to) : PointDifferentiate(model, to));
  FOR_CHUNKS (penalty, s) {
    if (visitor.after) visitor.after(visitor.context, s);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode RayMove(Ray *ray, double t, Point *to) {
  return RayMoveAndVisit(ray, t, to, (Visitor){0});
}
