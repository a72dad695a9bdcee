/* H = A^T W A + the penalties' curvature, where W is the loss's. A coupled term enters by its
 * diagonal. A small share of H's own diagonal is added, which keeps H positive definite. */
#include "base/simd.h"
#include "metric/coupled.h"
#include "operator/vector.h"

static const double leastRidge = 1e-13;
static const double mostRidge = 1e-4;

typedef struct {
  Coupled base;
  double *separable; /* all of H but A^T W A */
  double *product;
  double ridge;
} Hessian;

static PetscErrorCode Apply(Coupled *coupled, const double *v, double *out) {
  Hessian *hessian = (Hessian *)coupled;
  const Model *model = coupled->base.model;
  PetscCall(OperatorGramProduct(model->op, model->channel, coupled->base.curvature->rows, v,
                                hessian->product, out));
  for (PetscInt j = 0; j < model->columns; j++) out[j] += hessian->separable[j] * v[j];
  return PETSC_SUCCESS;
}

static PetscErrorCode FormGram(Coupled *coupled) {
  Cyclic *matrix = &coupled->factor;
  if (matrix->saved && coupled->factored) {
    CyclicRestore(matrix);
    return PETSC_SUCCESS;
  }
  CyclicClear(matrix);
  PetscCall(CyclicAddGram(matrix, coupled->base.curvature->rows));
  if (matrix->saved) CyclicSave(matrix);
  return PETSC_SUCCESS;
}

/* Rounding can make a nearly singular matrix indefinite; the factor then gets a larger ridge. */
static PetscErrorCode Refactor(Coupled *coupled, const double *free) {
  const Hessian *hessian = (Hessian *)coupled;
  const Model *model = coupled->base.model;
  double *added = coupled->trial;
  PetscInt failedAt = 1;
  for (int attempt = 0; failedAt && attempt < 6; attempt++) {
    const double extra = leastRidge * (pow(1e3, attempt) - 1);
    for (PetscInt j = 0; j < model->columns; j++) {
      added[j] = free[j] > 0 ? hessian->separable[j] + coupled->lambda * coupled->extra[j] +
                                   extra * coupled->base.h[j]
                             : INFINITY;
    }
    PetscCall(FormGram(coupled));
    PetscCall(CyclicAddDiagonal(&coupled->factor, added));
    PetscCall(CyclicFactor(&coupled->factor, &failedAt));
  }
  if (!failedAt) return PETSC_SUCCESS;
  return Fail(model->channel->comm, PETSC_ERR_FP, "the Hessian overflows; rescale the data");
}

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Hessian *hessian = (Hessian *)metric;
  const Model *model = metric->model;
  /* A Gram matrix that is costly and never changes is worth its memory. */
  const bool saving =
      FunctionIsQuadratic(model->fit.function) && !(model->op->sparse && model->op->kind->getRow);
  PetscCall(CoupledSetUp(&hessian->base, saving, "the hessian kernel's matrix"));
  metric->curvature->sharp = true;
  hessian->base.apply = Apply;
  hessian->base.refactor = Refactor;
  hessian->base.patience = (int)Clip((double)model->op->columnLayout->N / 100, 8, 60);
  PetscCall(ModelNew(model, model->columns, &hessian->separable));
  PetscCall(ModelNew(model, model->rows, &hessian->product));
  return CurvatureMeasure(model, point, metric->curvature);
}

/* The solution has <grad f, d> + g(y) - g(x) <= -<Hd, d> / lambda; half will do. */
static PetscErrorCode CheckStep(Coupled *c, const Point *point, double lambda, const double *y,
                                bool *solved) {
  const Model *model = c->base.model;
  AddScaled(model->columns, y, -1, point->x, c->move);
  PetscCall(Apply(c, c->move, c->image));
  double sums[2] = {PenaltyDecrease(&model->penalty, point->x, point->gradient, c->move),
                    Dot(model->columns, c->move, c->image)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  *solved = sums[0] < -sums[1] / (2 * lambda);
  return PETSC_SUCCESS;
}

static PetscErrorCode Solve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature) {
  Hessian *hessian = (Hessian *)metric;
  const Model *model = metric->model;
  const PetscInt n = model->columns;
  double *separable = hessian->separable;
  if (!FunctionIsQuadratic(model->fit.function))
    PetscCall(CurvatureMeasure(model, point, metric->curvature));
  CurvatureCoupledDiagonal(model, metric->curvature, 1, 0, n, metric->h);
  PenaltyAddCurvature(&model->penalty, point, metric->h);
  /* Along a null space only the ridge holds a step back. Where g has kinks, so long a step loses
   * its way among them, and is taken again with a larger ridge, as by Levenberg and Marquardt. */
  hessian->ridge = fmax(hessian->ridge / 1e3, leastRidge);
  for (;;) {
    for (PetscInt j = 0; j < n; j++)
      separable[j] = metric->h[j] - metric->curvature->diagonal[j] + hessian->ridge * metric->h[j];
    PetscCall(CoupledSolve(metric, point, lambda, y, curvature));
    if (!PenaltyHasKinks(&model->penalty) || hessian->ridge > mostRidge / 2) return PETSC_SUCCESS;
    bool solved = false;
    PetscCall(CheckStep(&hessian->base, point, lambda, y, &solved));
    if (solved) return PETSC_SUCCESS;
    hessian->ridge *= 1e3;
  }
}

const Kernel hessianKernel = {.name = "hessian",
                              .size = sizeof(Hessian),
                              .solve = Solve,
                              .setUp = SetUp,
                              .destroy = CoupledDestroy};
