/* The kernel |x|^2 / 2: H = I. */
#include "metric/metric.h"

static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  FillReals(h, 1, metric->model->columns);
}

const Kernel euclideanKernel = {.name = "euclidean",
                                .solve = DiagonalSolve,
                                .smoothness = EuclideanSmoothness,
                                .diagonal = Diagonal,
                                .exactStep = MetricStep};
