#include "metric/metric.h"

#include "operator/spectrum.h"
#include "operator/vector.h"

enum { LANCZOS_STEPS = 20 };

static const Kernel *const kernels[] = {&euclideanKernel, &lpKernel,      &entropyKernel,
                                        &burgKernel,      &quarticKernel, &mahalanobisKernel,
                                        &hessianKernel};

PetscErrorCode KernelFind(MPI_Comm comm, const char *name, const Kernel **kernel) {
  const char *names[COUNT(kernels) + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < COUNT(kernels); k++) names[k] = kernels[k]->name;
  PetscCall(AbpgParseChoice(comm, "kernel", name, names, &index));
  *kernel = kernels[index];
  return PETSC_SUCCESS;
}

PetscErrorCode KernelForModel(const Model *model, const Kernel **kernel) {
  if (model->loss->kernel) return KernelFind(model->channel->comm, model->loss->kernel, kernel);
  *kernel = model->penalty.lp > 0 ? &lpKernel : &euclideanKernel;
  return PETSC_SUCCESS;
}

PetscErrorCode MetricCreate(const Kernel *kernel, KernelInput input, Model *model,
                            const Point *point, Metric **metric) {
  PetscCall(PoolAllocateAll(model->channel->comm, &model->pool, 1,
                            PetscMax(kernel->size, sizeof(Metric)), metric));
  **metric = (Metric){.kernel = kernel, .model = model, .input = input};
  PetscCall(ModelNew(model, model->columns, &(*metric)->h));
  PetscCall(ModelNew(model, model->columns, &(*metric)->step));
  return kernel->setUp ? kernel->setUp(*metric, point) : PETSC_SUCCESS;
}

PetscErrorCode MetricDestroy(Metric **metric) {
  if (*metric && (*metric)->kernel->destroy) PetscCall((*metric)->kernel->destroy(*metric));
  *metric = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode DiagonalSolve(Metric *metric, const Point *point, double lambda, double *y,
                             double *curvature) {
  const PetscInt n = metric->model->columns;
  metric->kernel->diagonal(metric, point, lambda, metric->h);
  Invert(n, lambda, metric->h, metric->step);
  PenaltyProx(&metric->model->penalty, point->x, point->gradient, metric->step, y);
  *curvature = WeightedSquaredDistance(n, metric->h, y, point->x);
  return PETSC_SUCCESS;
}

PetscErrorCode MetricStep(Metric *metric, const Point *point, double lambda, double *y) {
  double curvature = 0;
  return metric->kernel->solve(metric, point, lambda, y, &curvature);
}

double PenaltySmoothness(const Model *model) {
  double L = model->penalty.lp + model->penalty.l2;
  for (int k = 0; k < model->smoothCount; k++) L += model->smooth[k]->lipschitz;
  return L;
}

static PetscErrorCode LossSmoothness(Model *model, const Point *point, const double *scales,
                                     double *L) {
  SCRATCH(pool);
  double *curvature = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &curvature));
  PetscCall(ModelRowCurvature(model, point, curvature));
  if (model->custom->smooth) PetscCall(ModelMeasureCurvature(model, point));
  return TopEigenpair(model, curvature, scales, LANCZOS_STEPS, L, NULL);
}

PetscErrorCode EuclideanSmoothness(Metric *metric, const Point *point, double *L) {
  PetscCall(LossSmoothness(metric->model, point, NULL, L));
  *L += PenaltySmoothness(metric->model);
  return PETSC_SUCCESS;
}

PetscErrorCode DiagonalSmoothness(Metric *metric, const Point *point, double *L) {
  Model *model = metric->model;
  double *scales = metric->step;
  metric->kernel->diagonal(metric, point, 1, metric->h);
  for (PetscInt j = 0; j < model->columns; j++) scales[j] = 1 / sqrt(metric->h[j]);
  double largest = LargestMagnitude(model->columns, scales);
  PetscCall(ChannelMax(model->channel, &largest, 1));
  PetscCall(LossSmoothness(model, point, scales, L));
  *L += largest * largest * PenaltySmoothness(model);
  return PETSC_SUCCESS;
}

PetscErrorCode OrthantSetUp(Metric *metric, const Point *point) {
  Model *model = metric->model;
  Require(model->channel->comm, model->nonnegative,
          "the %s kernel is defined for x >= 0 only; add -lower 0, or choose another kernel",
          metric->kernel->name);
  double sum = Sum(model->columns, point->x);
  PetscCall(ChannelSum(model->channel, &sum, 1));
  metric->typical = sum > 0 ? sum / (double)model->globalColumns : 1;
  return PETSC_SUCCESS;
}
