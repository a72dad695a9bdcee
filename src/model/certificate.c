#include "model/certificate.h"

#include "base/simd.h"
#include "operator/vector.h"

/* Where the optimum may be 0, no relative test can pass; objectives below this share of the data's
 * scale are then judged against that share. */
static const double zeroShare = 1e-8;

enum { CHUNK = 512 };

typedef struct {
  double request, dualMove, unused[RECORD_MAXIMA - 2];
  double misfit, smooth, rest, gap, slopeSquares, piggyback[PIGGYBACK_SUMS];
} FirstRound;

typedef struct {
  double gap, stepSquares;
} SecondRound;

static bool StrictlyConvexPenalty(const Model *model) {
  return model->penalty.lp > 0 || model->penalty.l2 > 0;
}

static bool MovesDualPoint(const Model *model) {
  return !StrictlyConvexPenalty(model) && (model->penalty.l1 > 0 || model->columnSums);
}

bool ModelHasGap(const Model *model) {
  return model->convex && model->builtIn &&
         (StrictlyConvexPenalty(model) || MovesDualPoint(model) || model->boxed);
}

/* The sum of slope^2 / curvature over the rows; twice the loss, if that is quadratic. */
static double SlopeSquares(const Model *model, const Point *point) {
  double sum = 0;
  for (PetscInt first = 0; first < model->rows; first += CHUNK) {
    double u[CHUNK];
    const Rows rows =
        ModelRows(model, point->z + first, first, PetscMin(CHUNK, model->rows - first));
    const double *h = model->rowCurvature + first;
    model->loss->slope(&rows, u);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < rows.count; i++) sum += h[i] > 0 ? u[i] * (u[i] / h[i]) : 0;
  }
  return sum;
}

/* The squared length of a proximal gradient step, in the metric of the objective's own diagonal
 * curvature; half of it is about what that step would gain. */
static double StepSquares(const Model *model, const Point *point, double curvatureFactor) {
  const PetscInt n = model->columns;
  double *step = model->scratch[0];
  double *y = model->scratch[1];
  ModelCoupledDiagonal(model, curvatureFactor, 0, n, step);
  PenaltyCurvature(&model->penalty, point, step, step);
  Invert(n, 1, step, step);
  PenaltyProx(&model->penalty, point->x, point->gradient, step, y);
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < n; j++) sum += (y[j] - point->x[j]) * (y[j] - point->x[j]) / step[j];
  return sum;
}

/* This rank's share. The loss's part is a sum over ranks too, since it calls the C library, whose
 * bits depend on the processor. */
static double MovedGap(const Model *model, const Point *point, const FirstRound *first) {
  const DualMove move = model->loss->dualMove;
  const double c = first->dualMove;
  const double once = model->channel->rank == 0;
  LossSums sums = {once * first->misfit, once * model->dataSum, 0};
  double *v = model->scratch[0];
  if (!(c < 1)) return INFINITY;
  Scale(model->columns, 1 - move.shrink * c, point->coupled, v);
  if (model->columnSums) {
    AddScaled(model->columns, v, move.shift * c, model->columnSums, v);
    sums.modelSum = Dot(model->columns, model->columnSums, point->x);
  }
  return PenaltyGap(&model->penalty, point, v) + c * move.shrink * point->smoothValue +
         (model->loss->dualCost ? model->loss->dualCost(c, sums) : c * sums.misfit);
}

static double ToleranceScale(const Model *model, double objective) {
  const bool penalised = StrictlyConvexPenalty(model) || model->penalty.l1 > 0;
  const bool mayVanish = !penalised || model->loss->nonnegative || !model->builtIn;
  return fmax(fmax(fabs(objective), mayVanish ? zeroShare * model->dataScale : 0), DBL_MIN);
}

static PetscErrorCode RunFirstRound(Model *model, const Point *point, bool gap, bool residual,
                                    Piggyback *piggyback, FirstRound *first) {
  const Rows rows = ModelRows(model, point->z, 0, model->rows);
  *first = (FirstRound){.request = piggyback->request,
                        .misfit = model->loss->value(&rows) + model->constant,
                        .smooth = point->smoothValue,
                        .rest = PenaltyValue(&model->penalty, point)};
  CopyReals(first->piggyback, piggyback->sums, COUNT(piggyback->sums));
  if (gap && MovesDualPoint(model)) first->dualMove = LeastDualMove(model, point);
  if (gap && !MovesDualPoint(model))
    first->gap = PenaltyGap(&model->penalty, point, point->coupled);
  if (residual && model->loss->degree != 1 && model->builtIn)
    first->slopeSquares = SlopeSquares(model, point);
  PetscCall(ChannelMaxAndSum(model->channel, first, sizeof *first));
  piggyback->request = first->request;
  CopyReals(piggyback->sums, first->piggyback, COUNT(piggyback->sums));
  return PETSC_SUCCESS;
}

PetscErrorCode ModelAssess(Model *model, const Point *point, bool gap, bool residual,
                           Piggyback *piggyback, Optimality *optimality) {
  FirstRound first;
  SecondRound second = {0};
  const bool moved = gap && MovesDualPoint(model);
  if (residual && !model->diagonal) PetscCall(ModelMeasureCurvature(model, point));
  PetscCall(RunFirstRound(model, point, gap, residual, piggyback, &first));
  if (moved) second.gap = MovedGap(model, point, &first);
  if (residual) {
    /* The diagonal may date from another point; this brings it to the present scale. */
    const double factor = first.slopeSquares / (2 * first.misfit);
    second.stepSquares = StepSquares(model, point, factor > 0 && isfinite(factor) ? factor : 1);
  }
  if (moved || residual) {
    PetscCall(ChannelSum(model->channel, &second.gap, sizeof second / sizeof(double)));
  }
  const double objective = first.misfit + first.smooth + first.rest;
  const double scale = ToleranceScale(model, objective);
  const double dualGap = moved ? second.gap : first.gap;
  /* No term is negative, so the objective itself bounds the error; fmin also absorbs overflow. */
  const double bound = model->builtIn ? fabs(objective) : INFINITY;
  *optimality = (Optimality){
      .objective = objective,
      .misfit = first.misfit,
      .scale = scale,
      .gap = gap ? fmax(fmin(dualGap, bound), 0) : NAN,
      .residual = residual ? fmin(sqrt(second.stepSquares / (2 * scale)), bound / scale) : NAN};
  return PETSC_SUCCESS;
}
