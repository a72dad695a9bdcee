/* A metric H, the Hessian of a kernel, and the paper's subproblem (3.3) that it defines:
 *   y = argmin <grad f(x), u - x> + g(u) + <H (u - x), u - x> / (2 lambda). */
#pragma once

#include "objective/curvature.h"

typedef struct Metric Metric;

/* What the user gave the kernels that need more than the model. */
typedef struct {
  Mat matrix;
  AbpgKernelFn *diagonal;
  void *context;
} KernelInput;

/* All collective. `curvature` is this rank's share of <Hd, d>, with d = y - x. */
typedef struct {
  const char *name;
  size_t size; /* of the kernel's own struct, which begins with a Metric; 0 for none */
  PetscErrorCode (*solve)(Metric *metric, const Point *point, double lambda, double *y,
                          double *curvature);
  /* L, for which f is smooth relative to the kernel. NULL says that H is f's own curvature. */
  PetscErrorCode (*smoothness)(Metric *metric, const Point *point, double *L);

  /* The rest may be NULL. */
  PetscErrorCode (*setUp)(Metric *metric, const Point *point);
  void (*diagonal)(Metric *metric, const Point *point, double lambda, double *h);
  /* The step with the kernel's Bregman distance itself, where that has a closed form. */
  PetscErrorCode (*exactStep)(Metric *metric, const Point *point, double lambda, double *y);
  PetscErrorCode (*destroy)(Metric *metric);
  /* For a kernel with a memory: the step that was taken and what it gained, or 0 to forget. */
  void (*learn)(Metric *metric, double t, double gain);
} Kernel;

struct Metric {
  const Kernel *kernel;
  const Model *model;
  Curvature *curvature; /* the solver's; a kernel may measure it */
  KernelInput input;
  double *h, *step; /* a value a column */
  double *tilt;     /* for kernels on x >= 0: g's gradient there */
  double typical;   /* for kernels on x >= 0: the size of an entry */
};

extern const Kernel euclideanKernel, lpKernel, entropyKernel, burgKernel, quarticKernel;
extern const Kernel mahalanobisKernel, hessianKernel, customKernel, secantKernel, momentumKernel;

/* A prox whose error is less than its gain descends. */
static const Effort descendingEffort = {20000, 0.5};

PetscErrorCode KernelFind(MPI_Comm comm, const char *name, const Kernel **kernel);

/* The paper's choice for the model. */
PetscErrorCode KernelForModel(const Model *model, const Kernel **kernel);

/* The metric lives in the model's pool. */
PetscErrorCode MetricCreate(const Kernel *kernel, KernelInput input, const Model *model,
                            Curvature *curvature, const Point *point, Metric **metric);
PetscErrorCode MetricDestroy(Metric **metric);

/* The kernel's `solve` where only y is wanted. For a quadratic kernel it is the `exactStep` too. */
PetscErrorCode MetricStep(Metric *metric, const Point *point, double lambda, double *y);

/* Parts that kernels share. */

/* `solve` for a kernel with a `diagonal`. */
PetscErrorCode DiagonalSolve(Metric *metric, const Point *point, double lambda, double *y,
                             double *curvature);

/* `smoothness` from f's curvature at the point: for H >= I, and relative to the `diagonal`. */
PetscErrorCode EuclideanSmoothness(Metric *metric, const Point *point, double *L);
PetscErrorCode DiagonalSmoothness(Metric *metric, const Point *point, double *L);

/* `setUp` for a kernel on x >= 0. */
PetscErrorCode OrthantSetUp(Metric *metric, const Point *point);

/* Sets `tilt` for the present weight; h is overwritten. */
void OrthantTilt(Metric *metric);

/* The x at which such a kernel is evaluated. Its H is infinite at 0, so an entry that is all but 0
 * and should grow would never do so; it takes the metric of a small entry. */
static inline double OrthantSize(const Metric *metric, const Point *point, PetscInt j) {
  const bool frozen =
      point->x[j] <= 1e-12 * metric->typical && point->gradient[j] + metric->tilt[j] < 0;
  return frozen ? 1e-2 * metric->typical : point->x[j];
}
