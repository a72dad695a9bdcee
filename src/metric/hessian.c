/* H = A^T W A + the penalties' curvature, where W is the loss's. Total variation enters by its
 * diagonal. A small share of H's own diagonal is added, which keeps H positive definite. */
#include "base/simd.h"
#include "metric/coupled.h"
#include "operator/vector.h"

static const double ridge = 1e-13;

typedef struct {
  Coupled base;
  double *separable; /* all of H but A^T W A */
  double *product;
} Hessian;

static PetscErrorCode Apply(Coupled *coupled, const double *v, double *out) {
  Hessian *hessian = (Hessian *)coupled;
  Model *model = coupled->base.model;
  PetscCall(ModelGramProduct(model, model->rowCurvature, v, hessian->product, out));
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
  PetscCall(CyclicAddGram(matrix, coupled->base.model->rowCurvature));
  if (matrix->saved) CyclicSave(matrix);
  return PETSC_SUCCESS;
}

/* Rounding can make a nearly singular matrix indefinite; the factor then gets a larger ridge. */
static PetscErrorCode Refactor(Coupled *coupled, const double *free) {
  const Hessian *hessian = (Hessian *)coupled;
  Model *model = coupled->base.model;
  double *added = model->scratch[0];
  PetscInt failedAt = 1;
  for (int attempt = 0; failedAt && attempt < 6; attempt++) {
    const double extra = ridge * (pow(1e3, attempt) - 1);
    for (PetscInt j = 0; j < model->columns; j++) {
      added[j] = free[j] > 0 ? hessian->separable[j] + extra * coupled->base.h[j] : INFINITY;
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
  Model *model = metric->model;
  /* A Gram matrix that is costly and never changes is worth its memory. */
  const bool saving = model->loss->degree == 1 && !(model->op->sparse && model->op->kind->getRow);
  PetscCall(CoupledSetUp(&hessian->base, saving, "the hessian kernel's matrix"));
  model->sharp = true;
  hessian->base.apply = Apply;
  hessian->base.refactor = Refactor;
  hessian->base.patience = (int)Clip((double)model->globalColumns / 100, 8, 60);
  PetscCall(ModelNew(model, model->columns, &hessian->separable));
  PetscCall(ModelNew(model, model->rows, &hessian->product));
  return ModelMeasureCurvature(model, point);
}

static PetscErrorCode Solve(Metric *metric, const Point *point, double lambda, double *y,
                            double *bend) {
  Hessian *hessian = (Hessian *)metric;
  Model *model = metric->model;
  const PetscInt n = model->columns;
  double *separable = hessian->separable;
  if (model->loss->degree != 1) PetscCall(ModelMeasureCurvature(model, point));
  ModelCoupledDiagonal(model, 1, 0, n, separable);
  PenaltyCurvature(&model->penalty, point, separable, metric->h);
  for (PetscInt j = 0; j < n; j++) {
    separable[j] = metric->h[j] - model->diagonal[j] + ridge * metric->h[j];
  }
  return CoupledSolve(metric, point, lambda, y, bend);
}

const Kernel hessianKernel = {.name = "hessian",
                              .size = sizeof(Hessian),
                              .solve = Solve,
                              .setUp = SetUp,
                              .destroy = CoupledDestroy};
