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
  const char *name = model->fit.function->kernel;
  for (int k = 0; !name && k < model->penalty.separableCount; k++)
    name = model->penalty.separable[k]->kind->kernel;
  return KernelFind(model->channel->comm, name ? name : euclideanKernel.name, kernel);
}

PetscErrorCode MetricCreate(const Kernel *kernel, KernelInput input, const Model *model,
                            Curvature *curvature, const Point *point, Metric **metric) {
  Require(model->channel->comm, kernel != &customKernel || CoordinatesAreGiven(&model->coordinates),
          "a kernel of your own is given for x as it is, so it does not go with an intercept, "
          "standardised columns or groups");
  PetscCall(PoolAllocateAll(model->channel->comm, model->pool, 1,
                            PetscMax(kernel->size, sizeof(Metric)), metric));
  **metric = (Metric){.kernel = kernel, .model = model, .curvature = curvature, .input = input};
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
  PenaltyAdmit(&metric->model->penalty, metric->h);
  Invert(n, lambda, metric->h, metric->step);
  PetscCall(PenaltyWholeProx(&metric->model->penalty,
                             (Prox){point->x, point->gradient, metric->step, y}, descendingEffort));
  *curvature = WeightedSquaredDistance(n, metric->h, y, point->x);
  return PETSC_SUCCESS;
}

PetscErrorCode MetricStep(Metric *metric, const Point *point, double lambda, double *y) {
  double curvature = 0;
  return metric->kernel->solve(metric, point, lambda, y, &curvature);
}

static PetscErrorCode LossSmoothness(Metric *metric, const Point *point, const double *scales,
                                     double *L) {
  const Model *model = metric->model;
  SCRATCH(pool);
  double *curvature = NULL;
  PetscCall(ModelScratch(model, &pool, model->rows, &curvature));
  PetscCall(CurvatureOfRows(model, point, false, curvature));
  if (model->custom->smooth) PetscCall(CurvatureMeasure(model, point, metric->curvature));
  return TopEigenpair(model->op, model->channel, curvature, scales, LANCZOS_STEPS, L, NULL);
}

PetscErrorCode EuclideanSmoothness(Metric *metric, const Point *point, double *L) {
  PetscCall(LossSmoothness(metric, point, NULL, L));
  *L += PenaltySmoothness(&metric->model->penalty);
  return PETSC_SUCCESS;
}

PetscErrorCode DiagonalSmoothness(Metric *metric, const Point *point, double *L) {
  const Model *model = metric->model;
  double *scales = metric->step;
  metric->kernel->diagonal(metric, point, 1, metric->h);
  for (PetscInt j = 0; j < model->columns; j++) scales[j] = 1 / sqrt(metric->h[j]);
  double largest = LargestMagnitude(model->columns, scales);
  PetscCall(ChannelMax(model->channel, &largest, 1));
  PetscCall(LossSmoothness(metric, point, scales, L));
  *L += largest * largest * PenaltySmoothness(&model->penalty);
  return PETSC_SUCCESS;
}

PetscErrorCode OrthantSetUp(Metric *metric, const Point *point) {
  const Model *model = metric->model;
  Require(model->channel->comm, model->nonnegative,
          "the %s kernel is defined for x >= 0 only; add -lower 0 to a real x, or choose another "
          "kernel",
          metric->kernel->name);
  PetscCall(ModelNew(model, model->columns, &metric->tilt));
  double sum = Sum(model->columns, point->x);
  PetscCall(ChannelSum(model->channel, &sum, 1));
  metric->typical = sum > 0 ? sum / (double)model->op->columnLayout->N : 1;
  return PETSC_SUCCESS;
}

void OrthantTilt(Metric *metric) {
  FillReals(metric->h, 1, metric->model->columns);
  PenaltySubgradient(&metric->model->penalty, metric->h, metric->tilt);
}
