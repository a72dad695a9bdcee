#include "objective/curvature.h"

#include "base/simd.h"
#include "operator/vector.h"

static const double floorShare = 0.1;

PetscErrorCode CurvatureOfRows(const Model *model, const Point *point, bool sharp, double *h) {
  return FitCurvature(&model->fit, point->z, sharp, h);
}

/* Of A's columns, over the rows that count. Without weights they are the diagonal itself. */
static PetscErrorCode FindSquares(const Model *model, const Curvature *curvature, double *squares) {
  SCRATCH(pool);
  double *counted = NULL;
  double differs = 0;
  PetscCall(ModelScratch(model, &pool, model->rows, &counted));
  for (PetscInt i = 0; i < model->rows; i++) {
    counted[i] = model->fit.weight[i] > 0;
    if (counted[i] != curvature->rows[i]) differs = 1;
  }
  PetscCall(ChannelMax(model->channel, &differs, 1));
  if (differs > 0)
    return OperatorEstimateSquares(model->op, model->channel, counted, true, squares);
  CopyReals(squares, curvature->diagonal, model->columns);
  return PETSC_SUCCESS;
}

/* A pixel whose column is tiny would get huge steps. So its column counts as no smaller than a
 * share of the mean one. The pixels are all in one unit, but the intercept is not. */
static PetscErrorCode ApplyColumnFloor(const Model *model, Curvature *curvature) {
  const double share = model->op->traits.columnFloor / ModelAllCoefficients(model);
  const PetscInt n = ModelCoefficients(model);
  double *diagonal = curvature->diagonal;
  SCRATCH(pool);
  double *squares = NULL;
  if (share == 0) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->columns, &squares));
  PetscCall(FindSquares(model, curvature, squares));
  double least[2] = {share * Sum(n, squares), share * Sum(n, diagonal)};
  PetscCall(ChannelSum(model->channel, least, 2));
  for (PetscInt j = 0; j < n; j++) {
    if (squares[j] >= least[0]) continue;
    diagonal[j] =
        squares[j] > 0 && diagonal[j] > 0 ? diagonal[j] / squares[j] * least[0] : least[1];
  }
  return PETSC_SUCCESS;
}

/* A column whose rows the loss does not bend here takes the rows' mean curvature, in its own units.
 */
static PetscErrorCode FillFlat(const Model *model, Curvature *curvature) {
  SCRATCH(pool);
  double *squares = NULL;
  PetscCall(ModelScratch(model, &pool, model->columns, &squares));
  PetscCall(FindSquares(model, curvature, squares));
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!(curvature->diagonal[j] > 0)) curvature->diagonal[j] = curvature->mean * squares[j];
  }
  return PETSC_SUCCESS;
}

/* A column of zeros has no units. It takes the least curvature of the others, but enough that the
 * noise in an inexact product does not move it. */
static PetscErrorCode FillZeros(const Model *model, Curvature *curvature) {
  enum { NEGATED_LEAST, LARGEST, ZERO, FLAT_ROW, EXTREMES };
  const PetscInt n = ModelCoefficients(model);
  double *diagonal = curvature->diagonal;
  double extremes[EXTREMES] = {-INFINITY, LargestMagnitude(n, diagonal)};
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!(diagonal[j] > 0)) extremes[ZERO] = 1;
    if (diagonal[j] > 0 && j < n)
      extremes[NEGATED_LEAST] = Larger(extremes[NEGATED_LEAST], -diagonal[j]);
  }
  for (PetscInt i = 0; i < model->rows; i++) {
    if (curvature->rows[i] == 0 && model->fit.weight[i] > 0) extremes[FLAT_ROW] = 1;
  }
  PetscCall(ChannelMax(model->channel, extremes, EXTREMES));
  if (extremes[ZERO] > 0 && extremes[FLAT_ROW] > 0) PetscCall(FillFlat(model, curvature));
  const double least =
      extremes[LARGEST] > 0
          ? fmax(-extremes[NEGATED_LEAST], sqrt(model->op->traits.noise) * extremes[LARGEST])
          : 1;
  for (PetscInt j = 0; j < model->columns; j++) {
    curvature->unseen[j] = !(diagonal[j] > 0);
    if (curvature->unseen[j]) diagonal[j] = least;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CurvatureMeasure(const Model *model, const Point *point, Curvature *curvature) {
  if (CurvatureIsConstant(model)) curvature->rows = model->fit.weight;
  if (!curvature->rows) PetscCall(ModelNew(model, model->rows, &curvature->rows));
  if (!curvature->diagonal) PetscCall(ModelNew(model, model->columns, &curvature->diagonal));
  if (!curvature->unseen) PetscCall(ModelNew(model, model->columns, &curvature->unseen));
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    CoupledTerm *coupled = model->penalty.coupled[k];
    if (coupled->base.kind->coupled->measure)
      PetscCall(coupled->base.kind->coupled->measure(coupled));
  }
  if (model->emptyMatrix) return PETSC_SUCCESS;
  PetscCall(CurvatureOfRows(model, point, curvature->sharp, curvature->rows));
  PetscCall(OperatorEstimateSquares(model->op, model->channel, curvature->rows,
                                    point->singlePrecision && CurvatureIsConstant(model),
                                    curvature->diagonal));
  curvature->mean = Sum(model->rows, curvature->rows) / (double)model->op->rowLayout->N;
  PetscCall(ChannelSum(model->channel, &curvature->mean, 1));
  PetscCall(ApplyColumnFloor(model, curvature));
  return FillZeros(model, curvature);
}

void CurvatureCoupledDiagonal(const Model *model, const Curvature *curvature, double factor,
                              PetscInt at, PetscInt count, double *out) {
  CoupledTerm *const *coupled = model->penalty.coupled;
  if (!model->penalty.coupledCount) Scale(count, factor, curvature->diagonal + at, out);
  for (int k = 0; k < model->penalty.coupledCount; k++)
    AddScaled(count, coupled[k]->curvature + at, k ? 1 : factor, k ? out : curvature->diagonal + at,
              out);
}

PetscErrorCode CurvatureWithFloor(const Model *model, const Curvature *curvature,
                                  const Point *point, double *out, FloorSums *sums) {
  const double count = ModelAllCoefficients(model);
  const PetscInt n = ModelCoefficients(model);
  const double weight = model->penalty.variation->base.weight;
  *sums = (FloorSums){Sum(n, curvature->diagonal), point->coupledValue};
  PetscCall(ChannelSum(model->channel, &sums->diagonal, 2));
  const double stiffness = weight / (sums->variation / weight / count);
  const double least = floorShare * fmin(sums->diagonal / count, stiffness);
  for (PetscInt j = 0; j < model->columns; j++)
    out[j] = Larger(curvature->diagonal[j], j < n ? least : 0);
  return PETSC_SUCCESS;
}

VECTORISED static double UncentredSquares(PetscInt count, const double *diagonal,
                                          const double *cancellation, const double *v) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += diagonal[j] * PetscSqr(cancellation[j] * v[j]);
  return sum;
}

double CurvatureSquares(const Model *model, const Curvature *curvature, PetscInt at, PetscInt count,
                        const double *v) {
  if (!(curvature->mean > 0)) return 0;
  const double *diagonal = curvature->diagonal + at;
  return model->cancellation ? UncentredSquares(count, diagonal, model->cancellation + at, v)
                             : WeightedSquares(count, diagonal, v);
}

double CurvatureSlopeSquares(const Curvature *curvature, const Point *point) {
  return curvature->mean > 0 ? point->slopeSquares / curvature->mean : 0;
}

RoundingSquares CurvatureRounding(const Model *model, const Curvature *curvature,
                                  const Point *point, const double *v) {
  return (RoundingSquares){CurvatureSquares(model, curvature, 0, model->columns, v),
                           CurvatureSlopeSquares(curvature, point)};
}
