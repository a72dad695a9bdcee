/* The subproblem for an H that is not separable. */
#pragma once

#include "metric/cyclic.h"
#include "metric/metric.h"

typedef struct Coupled Coupled;

/* The kernel keeps H's diagonal in base.h. */
struct Coupled {
  Metric base;
  Cyclic factor; /* of H, or of an earlier H on other free entries */
  PetscErrorCode (*apply)(Coupled *coupled, const double *v, double *out);
  /* Factors the present H on the entries where `free` is 1. NULL keeps the first factor. */
  PetscErrorCode (*refactor)(Coupled *coupled, const double *free);
  bool factored;
  int patience; /* the conjugate gradient steps that a new factor is worth */
  double *residual, *free, *direction, *image, *trial, *move, *search, *defect, *preconditioned;
  double *earlier, *earlierResidual;
};

PetscErrorCode CoupledSetUp(Coupled *coupled, bool saving, const char *what);
PetscErrorCode CoupledSolve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature);
PetscErrorCode CoupledDestroy(Metric *metric);
