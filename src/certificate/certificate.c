#include "certificate/certificate.h"

#include "certificate/gap.h"
#include "certificate/newton.h"
#include "certificate/projection.h"
#include "objective/envelopes.h"
#include "operator/vector.h"

/* Where the optimum may be 0, no relative test can pass; objectives below this share of the data's
 * scale are then judged against that share. */
static const double zeroShare = 1e-8;

/* A gap that is further below 0 than this share of the objective has lost its digits. */
static const double mostRounding = 1e-9;

enum { CHUNK = 512 };

typedef struct {
  double request, dualMove, unused[RECORD_MAXIMA - 2];
  double misfit, penalties, gap, slopeSquares, stepSquares, mismatch, ascent,
      piggyback[PIGGYBACK_SUMS];
} FirstRound;

PetscErrorCode CertificateCreate(const Model *model, Curvature *curvature, Certificate *c) {
  static const Refinement *const refinements[] = {&variationRefinement, &balanceRefinement,
                                                  &countsRefinement};
  const Refinement *refinement = NULL;
  for (int k = 0; !refinement && k < COUNT(refinements); k++) {
    if (refinements[k]->suits(model)) refinement = refinements[k];
  }
  const bool refines = refinement && refinement->gain == 0;
  const bool needsProducts =
      GapNeedsProjection(model) || PenaltyCouplesProx(&model->penalty) || ModelHasEnvelopes(model);
  const bool own = GapExists(model) && !(refines && needsProducts);
  *c = (Certificate){model,
                     curvature,
                     own || refines,
                     own,
                     .refinement = refinement,
                     {model, .inverse.exact = true},
                     {MOST_ROUNDS, .deadline = NAN, .steps = LEAST_STEPS}};
  if (!model->analytic) PetscCall(ModelNew(model, model->columns, &c->start));
  return own && GapNeedsProjection(model) ? ModelNew(model, model->columns, &c->projected)
                                          : PETSC_SUCCESS;
}

PetscErrorCode CertificateDestroy(Certificate *c) {
  return SparseHessianDestroy(&c->priors);
}

/* Measuring the curvature takes a vector of each kind too. */
double CertificateBytes(const Certificate *c) {
  const Model *model = c->model;
  const CoupledTerm *variation = model->penalty.variation;
  Vectors vectors = c->refinement  ? c->refinement->vectors
                    : c->projected ? projectionVectors
                    : c->hasGap    ? (Vectors){0}
                                   : newtonVectors;
  vectors.columns += 1 + (c->refinement && variation ? variation->proofVectors : 0);
  vectors.rows += 1;
  return VectorsBytes(model, vectors);
}

void CertificateBegin(Certificate *c, const Point *start) {
  c->dataScale = c->model->fit.scale;
  if (c->start) CopyReals(c->start, start->x, c->model->columns);
}

/* A far start can have any objective, and says nothing of the optimum's. The present curvature
 * estimates the objective at 0 instead, and the start only matters if x itself goes to 0. */
PetscErrorCode CertificateRescale(Certificate *c, const Point *point) {
  const Model *model = c->model;
  double *h = model->penalty.work[0];
  double squares = 0;
  if (!c->start) return PETSC_SUCCESS;
  FOR_CHUNKS (&model->penalty, s) {
    CurvatureCoupledDiagonal(model, c->curvature, 1, s->at, s->count, h);
    squares += WeightedSquares(s->count, h, point->x + s->at) +
               zeroShare * WeightedSquares(s->count, h, c->start + s->at);
  }
  PetscCall(ChannelSum(model->channel, &squares, 1));
  c->dataScale = fmin(model->fit.scale, squares / 2);
  return PETSC_SUCCESS;
}

void CertificateOffer(Certificate *c, double bound) {
  if (isfinite(bound)) c->lowerBound = fmax(c->lowerBound, bound);
}

PetscErrorCode CertificateProve(Certificate *c, Point *point) {
  const Model *model = c->model;
  double gap = 0;
  if (!c->projected && !(c->refinement && (c->budget.rounds || !c->hasOwnGap)))
    return PETSC_SUCCESS;
  if (!c->curvature->diagonal) PetscCall(CurvatureMeasure(model, point, c->curvature));
  if (c->refinement) PetscCall(PointComplete(model, point));
  double objective =
      ModelMisfit(model, point->z) + point->coupledValue + PenaltyValue(&model->penalty, point);
  PetscCall(ChannelSum(model->channel, &objective, 1));
  PetscCall(c->refinement
                ? c->refinement->gap(model, c->curvature, point, &c->budget, &c->priors, &gap)
                : ProjectionGap(model, c->curvature, point, &c->budget, c->projected, &gap));
  if (gap >= -mostRounding * objective) CertificateOffer(c, objective - fmax(gap, 0));
  return PETSC_SUCCESS;
}

PetscErrorCode CertificateForecast(Certificate *c, const Point *point, double *gap) {
  *gap = NAN;
  if (!c->refinement || !c->refinement->forecast || !c->curvature->diagonal) return PETSC_SUCCESS;
  return c->refinement->forecast(c->model, c->curvature, point, &c->priors, gap);
}

/* The sum of slope^2 / curvature over the rows; twice the loss, if that is quadratic. */
static double SlopeSquares(const Model *model, const Point *point, const double *h) {
  double sum = 0;
  for (PetscInt first = 0; first < model->rows; first += CHUNK, h += CHUNK) {
    double u[CHUNK];
    const Rows rows =
        FitRows(&model->fit, point->z + first, first, PetscMin(CHUNK, model->rows - first));
    model->fit.function->slope(&rows, u);
#pragma omp simd reduction(+ : sum)
    for (PetscInt i = 0; i < rows.count; i++) sum += h[i] > 0 ? u[i] * (u[i] / h[i]) : 0;
  }
  return sum;
}

/* The squared length of a proximal gradient step, in the metric of the objective's own diagonal
 * curvature; half of it is about what that step would gain. */
static double StepSquares(const Model *model, const Curvature *curvature, const Point *point,
                          double factor) {
  const Penalty *penalty = &model->penalty;
  double *y = penalty->work[0];
  double *step = penalty->work[1];
  double sum = 0;
  FOR_CHUNKS (penalty, s) {
    CurvatureCoupledDiagonal(model, curvature, factor, s->at, s->count, step);
    ChunkAddCurvature(penalty, s, point, step);
    ChunkAdmit(penalty, s, step);
    Invert(s->count, 1, step, step);
    penalty->g->kind->nonsmooth->prox(penalty->g, s,
                                      (Prox){point->x + s->at, point->gradient + s->at, step, y});
    AddScaled(s->count, y, -1, point->x + s->at, y);
    sum += SquaresOver(s->count, y, step);
  }
  return sum;
}

static double ToleranceScale(const Certificate *c, double objective) {
  const Model *model = c->model;
  if (model->penalty.coupledCount && c->lowerBound > 0) return fmax(objective, c->lowerBound);
  const bool mayVanish = !model->penalty.acts || model->penalty.leavesFree ||
                         model->fit.function->nonnegative || !model->analytic;
  return fmax(fmax(fabs(objective), mayVanish ? zeroShare * c->dataScale : 0), DBL_MIN);
}

PetscErrorCode CertificateAssess(Certificate *c, const Point *point, bool residual,
                                 Piggyback *piggyback) {
  const Model *model = c->model;
  residual = (residual || ModelHasEnvelopes(model)) && !PenaltyCouplesProx(&model->penalty);
  const bool own = c->hasOwnGap && !c->defersOwnGap;
  const bool moves = own && GapNeedsMove(model);
  const bool rescales =
      residual && !CurvatureIsConstant(model) && model->analytic && !model->fit.dual;
  const double *v = c->projected ? c->projected : GapGradient(model, point);
  if ((residual || c->projected) && !c->curvature->diagonal)
    PetscCall(CurvatureMeasure(model, point, c->curvature));
  FirstRound first = {.request = piggyback->request,
                      .misfit = ModelMisfit(model, point->z) + model->fit.constant,
                      .penalties = point->coupledValue + PenaltyValue(&model->penalty, point)};
  CopyReals(first.piggyback, piggyback->sums, piggyback->count);
  if (c->projected) first.gap = ProjectionEstimate(model, c->curvature, point, c->projected);
  const EnvelopeSums envelopes = EnvelopesMeasure(model, point);
  first.mismatch = envelopes.mismatch;
  first.ascent = envelopes.ascent;
  if (moves) first.dualMove = GapLeastMove(model, point, v);
  if (own && !moves) first.gap += GapWithoutMove(model, point, v);
  if (c->defersOwnGap) first.gap = INFINITY;
  if (rescales) first.slopeSquares = SlopeSquares(model, point, c->curvature->rows);
  if (residual && !rescales) first.stepSquares = StepSquares(model, c->curvature, point, 1);
  PetscCall(ChannelMaxAndSum(model->channel, &first,
                             offsetof(FirstRound, piggyback) +
                                 (size_t)piggyback->count * sizeof(double)));
  piggyback->request = first.request;
  CopyReals(piggyback->sums, first.piggyback, piggyback->count);

  /* The diagonal may date from another point; this brings it to the present scale. */
  const double factor = first.slopeSquares / (2 * first.misfit);
  const double shrink = FunctionDualShrink(&model->loss) * first.dualMove;
  double second[2] = {moves ? GapAfterMove(model, point, v, first.dualMove) +
                                  shrink * (point->coupledValue + GapTangents(model, point)) +
                                  GapOfLoss(model, point, first.dualMove, first.misfit)
                            : 0,
                      rescales ? StepSquares(model, c->curvature, point,
                                             factor > 0 && isfinite(factor) ? factor : 1)
                               : 0};
  if (moves || rescales) PetscCall(ChannelSum(model->channel, second, 2));
  second[1] += first.stepSquares;

  c->objective = first.misfit + first.penalties;
  c->misfit = first.misfit;
  /* A bound that the objective has passed was none. */
  if (c->lowerBound > c->objective + mostRounding * fabs(c->objective)) c->lowerBound = 0;
  c->scale = ToleranceScale(c, c->objective);
  /* No term is negative, so the objective itself bounds the error; fmin also absorbs overflow. */
  const double bound = model->analytic ? fabs(c->objective) : INFINITY;
  const double proven = fmax(fmin(c->objective - c->lowerBound, bound), 0);
  c->ownGap = c->hasOwnGap ? fmax(fmin(first.gap + second[0], bound), 0) : NAN;
  c->estimate = c->hasGap && !c->projected ? fmin(c->ownGap, proven) : c->ownGap;
  c->gap = c->projected ? proven : c->estimate;
  c->residual = residual
                    ? fmin(sqrt(second[1] / (2 * c->scale)) + fmax(first.mismatch, 0) / c->scale,
                           bound / c->scale)
                    : NAN;
  c->stepGain = second[1] / 2;
  c->envelopes = (EnvelopeSums){first.mismatch, first.ascent};
  return PETSC_SUCCESS;
}

/* Such a column's gradient is at most its deviation times sqrt(rows) |u|. That does not matter if
 * a norm holds the entry against it, or a ridge leaves it next to no gain. */
static PetscErrorCode CheckLostColumn(Certificate *c, const Point *point) {
  const Model *model = c->model;
  const Penalty *penalty = &model->penalty;
  const Standardised *s = (const Standardised *)model->coordinates.standardised;
  if (!s || !s->flattened) return PETSC_SUCCESS;
  double record[RECORD_MAXIMA + 1] = {-INFINITY, [RECORD_MAXIMA] = point->slopeSquares};
  for (PetscInt j = 0; j < ModelCoefficients(model); j++)
    record[0] = fmax(record[0], -Nth(penalty->factor, j));
  PetscCall(ChannelMaxAndSum(model->channel, record, sizeof record));
  const double factor = -record[0];
  const double pull =
      s->lostDeviation * sqrt((double)model->op->rowLayout->N * record[RECORD_MAXIMA]);
  c->missesColumn = true;
  FOR_PARTS (penalty->g, g) {
    if (!g->kind->onBlocks && g->kind->nonsmooth->shrink && pull < factor * g->weight)
      c->missesColumn = false;
  }
  for (int k = 0; k < penalty->separableCount; k++) {
    const Term *r = penalty->separable[k];
    if (r->kind->separable->quadratic && !r->factor &&
        pull * pull < DBL_EPSILON * c->scale * factor * r->weight)
      c->missesColumn = false;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CertificateExamine(Certificate *c, const Point *point) {
  RoundingSquares squares = CurvatureRounding(c->model, c->curvature, point, point->x);
  PetscCall(ChannelSum(c->model->channel, &squares.vector, 2));
  /* In the curvature's metric Ax is off by e = eps |x|. The rows' errors are independent, so the
   * loss is off by about e (|slopes| / sqrt(rows) + e / 2). */
  const double e = DBL_EPSILON * sqrt(squares.vector);
  const double aligned = fmin(2 / sqrt((double)c->model->op->rowLayout->N), 1);
  c->rounding = e * (aligned * sqrt(squares.slopes) + e / 2);
  return CheckLostColumn(c, point);
}
