/* The kernel |x|^2 / 2 + sum |x|^p / p: H = 1 + (p - 1) |x|^(p - 2). */
#include "base/simd.h"
#include "metric/metric.h"

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Require(metric->model->channel->comm, metric->model->penalty.lp > 0,
          "the lp kernel takes its power from the lp penalty; give -lp and -p, or choose another "
          "kernel");
  return PETSC_SUCCESS;
}

/* Returns the number of entries at 0. */
VECTORISED static int64_t Tangents(const Penalty *penalty, const Point *point, double *h) {
  const Penalty p = *penalty;
  const double *x = point->x;
  const double *slope = point->lpGradient;
  int64_t zeros = 0;
#pragma omp simd reduction(+ : zeros)
  for (PetscInt j = 0; j < p.count; j++) {
    h[j] = 1 + (p.p - 1) * slope[j] / (p.lp * x[j]);
    zeros += x[j] == 0;
  }
  return zeros;
}

/* H is infinite at 0, where an entry would stay for good; there the penalty's secant stands in. */
static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  const Penalty *penalty = &metric->model->penalty;
  double *secant = metric->step;
  if (!Tangents(penalty, point, h)) return;
  FillReals(secant, 1 / lambda, penalty->count);
  PenaltyCurvature(penalty, point, secant, secant);
  for (PetscInt j = 0; j < penalty->count; j++) h[j] = point->x[j] == 0 ? lambda * secant[j] : h[j];
}

const Kernel lpKernel = {.name = "lp",
                         .solve = DiagonalSolve,
                         .smoothness = EuclideanSmoothness,
                         .setUp = SetUp,
                         .diagonal = Diagonal};
