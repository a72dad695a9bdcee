/* The kernel sum x log x + |x|^2 / 2: H = 1 + 1 / x. The exact step has no square, as in the paper.
 */
#include "base/simd.h"
#include "metric/metric.h"
#include "operator/vector.h"

static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  OrthantTilt(metric);
  for (PetscInt j = 0; j < metric->model->columns; j++) {
    h[j] = 1 + 1 / Larger(OrthantSize(metric, point, j), 1e-300);
  }
}

static PetscErrorCode Smoothness(Metric *metric, const Point *point, double *L) {
  const Model *model = metric->model;
  if (!model->fit.columnSums) return EuclideanSmoothness(metric, point, L);
  *L = LargestMagnitude(model->columns, model->fit.columnSums) + PenaltySmoothness(&model->penalty);
  return ChannelMax(model->channel, L, 1);
}

static PetscErrorCode ExactStep(Metric *metric, const Point *point, double lambda, double *y) {
  const Penalty *penalty = &metric->model->penalty;
  OrthantTilt(metric);
  for (PetscInt j = 0; j < penalty->count; j++) {
    y[j] = OrthantSize(metric, point, j) * exp(-lambda * (point->gradient[j] + metric->tilt[j]));
  }
  PenaltyClip(penalty, y);
  return PETSC_SUCCESS;
}

const Kernel entropyKernel = {.name = "entropy",
                              .solve = DiagonalSolve,
                              .smoothness = Smoothness,
                              .setUp = OrthantSetUp,
                              .diagonal = Diagonal,
                              .exactStep = ExactStep};
