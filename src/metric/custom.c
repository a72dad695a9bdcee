/* A user's separable kernel. */
#include "metric/metric.h"

#include <float.h>

static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  const Model *model = metric->model;
  const KernelInput input = metric->input;
  FillReals(h, 1, model->columns);
  CustomNote(model->custom, input.diagonal(model->columns, model->op->columnLayout->rstart,
                                           point->x, h, input.context));
  for (PetscInt j = 0; j < model->columns; j++) {
    if (h[j] > 0 && h[j] <= DBL_MAX) continue;
    CustomNote(model->custom, PETSC_ERR_ARG_OUTOFRANGE);
    h[j] = 1;
  }
}

const Kernel customKernel = {.name = "custom",
                             .solve = DiagonalSolve,
                             .smoothness = DiagonalSmoothness,
                             .diagonal = Diagonal};
