/* Products with A, and the gradient and curvature at a point. */
#include "model/model.h"

#include "operator/vector.h"

Rows ModelRows(const Model *model, const double *z, PetscInt first, PetscInt count) {
  return (Rows){.count = count,
                .first = model->firstRow + first,
                .z = z,
                .b = model->b + first,
                .weight = model->weight + first,
                .power = model->lossPower,
                .custom = model->custom};
}

PetscErrorCode ModelSweep(Model *model, Sweep sweep) {
  const int products = (sweep.x != NULL) + sweep.outputs;
  model->products += products;
  model->passes += model->op->kind->fused ? 1 : products;
  const Phase previous = ChannelEnter(model->channel, PHASE_SWEEP);
  PetscCall(model->op->kind->sweep(model->op, model->channel, &sweep));
  (void)ChannelEnter(model->channel, previous);
  return PETSC_SUCCESS;
}

PetscErrorCode ModelColumnSquares(Model *model, const double *rowWeights, double *out) {
  Sweep sweep = TransposedSweep(rowWeights, out);
  sweep.squared = true;
  PetscCall(ModelSweep(model, sweep));
  return ModelClearNoise(model, model->columns, out);
}

PetscErrorCode ModelClearNoise(Model *model, PetscInt count, double *product) {
  if (model->op->noise == 0) return PETSC_SUCCESS;
  double noise = model->op->noise * LargestMagnitude(count, product);
  PetscCall(ChannelMax(model->channel, &noise, 1));
  for (PetscInt k = 0; k < count; k++) product[k] = product[k] > noise ? product[k] : 0;
  return PETSC_SUCCESS;
}

typedef struct {
  const double *weights, *product;
} Weighing;

static void WeighProduct(void *context, PetscInt first, PetscInt count, double *const out[]) {
  const Weighing *weighing = context;
  Multiply(count, weighing->weights + first, weighing->product + first, out[0]);
}

PetscErrorCode ModelGramProduct(Model *model, const double *rowWeights, const double *v,
                                double *product, double *out) {
  Weighing weighing = {rowWeights, product};
  return ModelSweep(model, (Sweep){.x = v,
                                   .product = product,
                                   .outputs = 1,
                                   .map = WeighProduct,
                                   .context = &weighing,
                                   .out = {out}});
}

PetscErrorCode PointCreate(Model *model, Point *point) {
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  *point = (Point){0};
  PetscCall(ModelNew(model, n, &point->x));
  PetscCall(ModelNew(model, model->rows, &point->z));
  PetscCall(ModelNew(model, n, &point->lossGradient));
  point->coupled = point->lossGradient;
  if (model->smoothCount) PetscCall(ModelNew(model, n, &point->coupled));
  point->gradient = point->coupled;
  if (penalty->lp > 0) PetscCall(ModelNew(model, n, &point->lpGradient));
  if (penalty->lp > 0 || penalty->l2 > 0) PetscCall(ModelNew(model, n, &point->gradient));
  return PETSC_SUCCESS;
}

typedef struct {
  const Model *model;
  double *z;
  const double *background; /* still to be added, or NULL */
  double squares;
} Slopes;

static void MapSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  Slopes *slopes = context;
  double *z = slopes->z + first;
  if (slopes->background) AddScaled(count, z, 1, slopes->background + first, z);
  const Rows rows = ModelRows(slopes->model, z, first, count);
  slopes->model->loss->slope(&rows, u[0]);
  slopes->squares += Dot(count, u[0], u[0]);
}

static PetscErrorCode Differentiate(Model *model, Point *point, bool multiply) {
  Slopes slopes = {model, point->z, multiply ? model->background : NULL};
  PetscCall(ModelSweep(model, (Sweep){.x = multiply ? point->x : NULL,
                                      .product = point->z,
                                      .outputs = 1,
                                      .map = MapSlopes,
                                      .context = &slopes,
                                      .out = {point->lossGradient}}));
  point->slopeSquares = slopes.squares;
  return PointDifferentiatePenalties(model, point);
}

PetscErrorCode PointRefresh(Model *model, Point *point) {
  return Differentiate(model, point, true);
}

PetscErrorCode PointDifferentiate(Model *model, Point *point) {
  return Differentiate(model, point, false);
}

PetscErrorCode PointDifferentiatePenalties(Model *model, Point *point) {
  CopyReals(point->coupled, point->lossGradient, model->columns);
  point->smoothValue = 0;
  for (int k = 0; k < model->smoothCount; k++) {
    Smooth *smooth = model->smooth[k];
    PetscCall(smooth->differentiate(smooth, point->x, &point->smoothValue, point->coupled));
  }
  PenaltyDifferentiate(&model->penalty, point);
  return PETSC_SUCCESS;
}

PetscErrorCode ModelRowCurvature(Model *model, const Point *point, double *h) {
  const Rows rows = ModelRows(model, point->z, 0, model->rows);
  double misfit = model->loss->value(&rows);
  PetscCall(ChannelSum(model->channel, &misfit, 1));
  const double meanLoss = misfit > 0 ? misfit / model->weightSum : 1;
  model->loss->curvature(&rows, model->sharp ? 1e-12 * meanLoss : meanLoss, h);
  return PETSC_SUCCESS;
}

PetscErrorCode ModelMeasureCurvature(Model *model, const Point *point) {
  if (!model->diagonal) {
    PetscCall(ModelNew(model, model->rows, &model->rowCurvature));
    PetscCall(ModelNew(model, model->columns, &model->diagonal));
  }
  double *diagonal = model->diagonal;
  for (int k = 0; k < model->smoothCount; k++) {
    if (model->smooth[k]->measure) PetscCall(model->smooth[k]->measure(model->smooth[k]));
  }
  if (model->emptyMatrix) return PETSC_SUCCESS;
  PetscCall(ModelRowCurvature(model, point, model->rowCurvature));
  PetscCall(ModelColumnSquares(model, model->rowCurvature, diagonal));
  model->meanCurvature = Sum(model->rows, model->rowCurvature) / (double)model->op->rowLayout->N;
  PetscCall(ChannelSum(model->channel, &model->meanCurvature, 1));
  /* A column that the loss does not bend takes the smallest curvature of those that it does, but
   * enough that the noise in an inexact product does not move it. */
  double extremes[2] = {-INFINITY, LargestMagnitude(model->columns, diagonal)};
  for (PetscInt j = 0; j < model->columns; j++) {
    if (diagonal[j] > 0) extremes[0] = fmax(extremes[0], -diagonal[j]);
  }
  PetscCall(ChannelMax(model->channel, extremes, 2));
  const double least =
      extremes[1] > 0 ? fmax(-extremes[0], sqrt(model->op->noise) * extremes[1]) : 1;
  for (PetscInt j = 0; j < model->columns; j++) diagonal[j] = diagonal[j] > 0 ? diagonal[j] : least;
  return PETSC_SUCCESS;
}

void ModelCoupledDiagonal(const Model *model, double lossFactor, PetscInt at, PetscInt count,
                          double *out) {
  Scale(count, lossFactor, model->diagonal + at, out);
  for (int k = 0; k < model->smoothCount; k++) {
    AddScaled(count, out, 1, model->smooth[k]->curvature + at, out);
  }
}
