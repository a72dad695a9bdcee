#include "metric/dual_ascent.h"

#include "base/simd.h"
#include "certificate/gap.h"
#include "operator/vector.h"

/* Enough that the products around them do not count. */
enum { STEPS = 20, MOST_TRIALS = 40 };

/* Conjugacy needs a search that leaves little of the slope. */
static const double c2 = 0.02;

PetscErrorCode DualAscentSuits(const Model *model, bool *suits) {
  const Penalty *penalty = &model->penalty;
  double loose = 0;
  *suits = model->analytic && model->fit.function->conjugateSlope && model->fit.parameters.p < 2 &&
           penalty->separableCount && PenaltyIsQuadratic(penalty) && !penalty->coupledCount &&
           !GapNeedsMove(model);
  if (!*suits || !penalty->leavesFree) return PETSC_SUCCESS;
  for (PetscInt j = 0; j < model->columns - CoordinatesInterceptCount(&model->coordinates); j++)
    loose += penalty->free[j];
  PetscCall(ChannelSum(model->channel, &loose, 1));
  *suits = loose == 0;
  return PETSC_SUCCESS;
}

static Rows RowsAt(const Model *model, const double *z) {
  return FitAllRows(&model->fit, z);
}

/* Makes u sum to 0, by shrinking the side that outweighs the other; the conjugate soars beyond the
 * loss's usual slopes. Then v = A^T u. */
static PetscErrorCode Balance(DualAscent *dual) {
  const Model *model = dual->model;
  double sides[2] = {0, 0};
  if (CoordinatesHaveIntercept(&model->coordinates)) {
    for (PetscInt i = 0; i < model->rows; i++) sides[dual->u[i] > 0] += fabs(dual->u[i]);
    PetscCall(ChannelSum(model->channel, sides, 2));
  }
  const bool heavier = sides[1] > sides[0];
  for (PetscInt i = 0; sides[0] != sides[1] && i < model->rows; i++) {
    if ((dual->u[i] > 0) == heavier) dual->u[i] *= sides[!heavier] / sides[heavier];
  }
  return ModelSweep(model, TransposedSweep(dual->u, dual->v));
}

static PetscErrorCode Start(DualAscent *dual, const Point *point) {
  const Model *model = dual->model;
  const Rows rows = RowsAt(model, point->z);
  double **ofRows[] = {&dual->direction, &dual->gradient, &dual->trial, &dual->z,
                       &dual->h,         &dual->product,  &dual->u};
  double **ofColumns[] = {&dual->v, &dual->w, &dual->moved, &dual->centre, &dual->step};
  for (int k = 0; !dual->u && k < COUNT(ofColumns); k++)
    PetscCall(ModelNew(model, model->columns, ofColumns[k]));
  for (int k = 0; !dual->u && k < COUNT(ofRows); k++)
    PetscCall(ModelNew(model, model->rows, ofRows[k]));
  FillReals(dual->step, DBL_MIN, model->columns);
  PenaltyAddCurvature(&model->penalty, point, dual->step);
  Invert(model->columns, 1, dual->step, dual->step);
  if (CoordinatesInterceptCount(&model->coordinates)) {
    dual->step[model->columns - 1] = 0;
    dual->centre[model->columns - 1] = point->x[model->columns - 1];
  }
  for (PetscInt i = 0; i < model->rows; i++) dual->h[i] = rows.weight[i] > 0;
  PetscCall(OperatorColumnSquares(model->op, model->channel, dual->h, dual->w));
  double sums[2] = {Dot(model->columns, dual->w, dual->step), Sum(model->rows, dual->h)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  model->fit.function->slope(&rows, dual->u);
  dual->shift = sums[0] / sums[1];
  dual->fall = 0;
  dual->t = 1;
  dual->started = true;
  return Balance(dual);
}

static void Minimise(const DualAscent *dual, const double *v, double *y) {
  PenaltyProx(&dual->model->penalty, (Prox){dual->centre, v, dual->step, y});
}

/* Sets y, Ay, and the conjugate's z and h at u. The intercept is the multiplier of sum u = 0: with
 * it the scaled gradient, and so each direction, sums to 0. */
static PetscErrorCode FindPrimal(DualAscent *dual, double *y) {
  const Model *model = dual->model;
  const Rows rows = RowsAt(model, NULL);
  double sums[2] = {0, 0};
  Minimise(dual, dual->v, y);
  PetscCall(ModelSweep(model, (Sweep){y, dual->product}));
  model->fit.function->conjugateSlope(&rows, dual->u, dual->z, dual->h);
  if (!CoordinatesHaveIntercept(&model->coordinates)) return PETSC_SUCCESS;
  for (PetscInt i = 0; i < model->rows; i++) {
    const double scale = rows.weight[i] > 0 ? 1 / (dual->shift + dual->h[i]) : 0;
    sums[0] += scale * (dual->z[i] - dual->product[i]);
    sums[1] += scale;
  }
  PetscCall(ChannelSum(model->channel, sums, 2));
  const double change = sums[0] / sums[1];
  for (PetscInt i = 0; i < model->rows; i++) dual->product[i] += change;
  if (CoordinatesInterceptCount(&model->coordinates))
    dual->centre[model->columns - 1] = y[model->columns - 1] += change;
  return PETSC_SUCCESS;
}

/* Sets the gradient at u and the next direction, and `fall`. A row without weight keeps u = 0. */
static PetscErrorCode Turn(DualAscent *dual, double *y) {
  const Model *model = dual->model;
  const Rows rows = RowsAt(model, NULL);
  double *scaled = dual->trial;
  double sums[4] = {
      0}; /* the scaled gradient and the direction, with the gradient and its change */
  PetscCall(FindPrimal(dual, y));
  for (PetscInt i = 0; i < model->rows; i++) {
    const double gradient = dual->z[i] - dual->product[i];
    const double change = gradient - dual->gradient[i];
    scaled[i] = rows.weight[i] > 0 ? gradient / (dual->shift + dual->h[i]) : 0;
    sums[0] += scaled[i] * gradient;
    sums[1] += scaled[i] * change;
    sums[2] += dual->direction[i] * gradient;
    sums[3] += dual->direction[i] * change;
    dual->gradient[i] = gradient;
  }
  PetscCall(ChannelSum(model->channel, sums, COUNT(sums)));
  const double beta = sums[1] / sums[3];
  const bool conjugate = dual->fall < 0 && beta > 0 && beta * sums[2] < sums[0] / 2;
  Scale(model->rows, -1, scaled, conjugate ? scaled : dual->direction);
  if (conjugate) AddScaled(model->rows, scaled, beta, dual->direction, dual->direction);
  dual->fall = (conjugate ? beta * sums[2] : 0) - sums[0];
  return ModelSweep(model, TransposedSweep(dual->direction, dual->w));
}

/* The dual's derivative at t, and a bound on the next one. */
static PetscErrorCode Try(DualAscent *dual, double t, double *y, double sums[2]) {
  const Model *model = dual->model;
  const Rows rows = RowsAt(model, NULL);
  AddScaled(model->rows, dual->u, t, dual->direction, dual->trial);
  AddScaled(model->columns, dual->v, t, dual->w, dual->moved);
  model->fit.function->conjugateSlope(&rows, dual->trial, dual->z, dual->h);
  Minimise(dual, dual->moved, y);
  sums[0] = Dot(model->rows, dual->direction, dual->z) - Dot(model->columns, dual->w, y);
  sums[1] = WeightedSquares(model->rows, dual->h, dual->direction) +
            WeightedSquares(model->columns, dual->step, dual->w);
  return ChannelSum(model->channel, sums, 2);
}

/* Newton's method within a bracket. It crawls down a high power, so a long step is halved. */
static PetscErrorCode Search(DualAscent *dual, double *y) {
  double low = 0;
  double high = INFINITY;
  double t = dual->t;
  for (int trial = 0; trial < MOST_TRIALS; trial++) {
    double sums[2];
    PetscCall(Try(dual, t, y, sums));
    if (fabs(sums[0]) <= -c2 * dual->fall) {
      low = t;
      break;
    }
    *(sums[0] < 0 ? &low : &high) = t;
    const double newton = fmin(t - sums[0] / sums[1], 4 * t);
    const bool trusted = newton > low && newton < high && sums[0] < -4 * dual->fall;
    t = trusted ? newton : isfinite(high) ? (low + high) / 2 : 4 * t;
  }
  dual->t = low > 0 ? low : t;
  if (low == 0) dual->fall = 0;
  if (low > 0) AddScaled(dual->model->rows, dual->u, low, dual->direction, dual->u);
  if (low > 0) AddScaled(dual->model->columns, dual->v, low, dual->w, dual->v);
  return PETSC_SUCCESS;
}

/* The bound rests on a v without the rounding of its updates. At y the gap's second bracket is 0.
 */
PetscErrorCode DualAscentStep(DualAscent *dual, const Point *point, double *y, double *bound,
                              double *gap) {
  const Model *model = dual->model;
  if (!dual->started) PetscCall(Start(dual, point));
  for (int k = 0; k < STEPS; k++) {
    PetscCall(Turn(dual, y));
    if (!(dual->fall < 0)) break;
    PetscCall(Search(dual, y));
  }
  PetscCall(Balance(dual));
  PetscCall(FindPrimal(dual, y));
  const Rows rows = RowsAt(model, dual->product);
  double sums[2] = {model->fit.function->value(&rows) + PenaltyValue(&model->penalty, &(Point){y}),
                    model->fit.function->dualGap(&rows, dual->u)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  *gap = fabs(sums[1]);
  /* A difference of much larger terms would be their rounding. */
  *bound = *gap <= 0.9 * sums[0] ? sums[0] - *gap : 0;
  return PETSC_SUCCESS;
}
