/* The subproblem for an H that is not separable. */
#pragma once

#include "metric/cyclic.h"
#include "metric/metric.h"
#include "operator/krylov.h"
#include "operator/preconditioner.h"

typedef struct Coupled Coupled;

/* The kernel keeps H's diagonal in base.h. */
struct Coupled {
  Metric base;
  Cyclic factor;         /* of H, or of an earlier H on other free entries */
  Preconditioner sparse; /* stands in for it, if it has a matrix */
  PetscErrorCode (*apply)(Coupled *coupled, const double *v, double *out);
  /* Factors the present H on the entries where `free` is 1. NULL keeps the first factor. */
  PetscErrorCode (*refactor)(Coupled *coupled, const double *free);
  bool factored;
  int patience; /* the conjugate gradient steps that a new factor is worth */
  Krylov krylov;
  double lambda;
  double *gradient;    /* of the subproblem's smooth part, at y */
  double *subgradient; /* of g, at y */
  double *free;        /* 1 for the entries that g does not hold, else 0 */
  double *extra;       /* g's own curvature on those */
  double *direction, *image, *trial, *move, *earlier, *earlierGradient;
};

PetscErrorCode CoupledSetUp(Coupled *coupled, bool saving, const char *what);
/* Applies the factor. */
PetscErrorCode CoupledInvert(Coupled *coupled, const double *v, double *out);
PetscErrorCode CoupledSolve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature);
PetscErrorCode CoupledDestroy(Metric *metric);
