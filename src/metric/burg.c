/* Burg's entropy, -sum log x: H = 1 / x^2. For the Poisson loss L is the sum of the counts
 * (Bauschke, Bolte and Teboulle, 2017). */
#include "base/simd.h"
#include "metric/metric.h"

/* Where the exact step is unbounded, an entry grows by this factor. */
static const double mostGrowth = 1e6;

static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  OrthantTilt(metric);
  for (PetscInt j = 0; j < metric->model->columns; j++) {
    const double size = Larger(OrthantSize(metric, point, j), 1e-150);
    h[j] = 1 / (size * size);
  }
}

static PetscErrorCode Smoothness(Metric *metric, const Point *point, double *L) {
  const Model *model = metric->model;
  if (!model->fit.function->exactKernel) return DiagonalSmoothness(metric, point, L);
  *L = model->fit.dataSum + metric->typical * metric->typical * PenaltySmoothness(&model->penalty);
  return PETSC_SUCCESS;
}

static PetscErrorCode ExactStep(Metric *metric, const Point *point, double lambda, double *y) {
  const Penalty *penalty = &metric->model->penalty;
  OrthantTilt(metric);
  for (PetscInt j = 0; j < penalty->count; j++) {
    const double x = OrthantSize(metric, point, j);
    y[j] = x / Larger(1 + lambda * x * (point->gradient[j] + metric->tilt[j]), 1 / mostGrowth);
  }
  PenaltyClip(penalty, y);
  return PETSC_SUCCESS;
}

const Kernel burgKernel = {.name = "burg",
                           .solve = DiagonalSolve,
                           .smoothness = Smoothness,
                           .setUp = OrthantSetUp,
                           .diagonal = Diagonal,
                           .exactStep = ExactStep};
