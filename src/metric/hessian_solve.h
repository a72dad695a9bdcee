/* Solves with the Hessian for many right-hand sides, by conjugate gradients with the prior's metric
 * or a diagonal. A first solve with a known answer shows whether H is singular, and how far a
 * residual can understate the error. All calls are collective. */
#pragma once

#include "metric/prior.h"
#include "objective/hessian.h"

typedef struct {
  /* The caller sets these, and may set the prior's `given`, `linearised`, and its inverse's PC. */
  const Hessian *hessian;
  SparseHessian *inverse; /* NULL, or a preconditioner that is ready */
  double mostSteps, deadline;
  const volatile sig_atomic_t *stop;

  Pool pool;
  Curvature curvature;
  PriorMetric prior;
  double *diagonal; /* of H, where that is not 0 */
  double *scale;    /* the preconditioner if there is no `inverse` */
  double least;     /* at most the least eigenvalue of the preconditioned H */
  double *null;     /* NULL, or a vector that H takes to 0, times the diagonal's root */
  AbpgReason end;   /* why a solve was cut short, or 0 */

  /* For each of the Hessian's `width` vectors. The caller fills `residuals` before a solve. */
  double *residuals[MOST_SWEEPS], *solutions[MOST_SWEEPS];
  double *directions[MOST_SWEEPS], *images[MOST_SWEEPS];
  double energies[MOST_SWEEPS]; /* x^T H x of each solution */
} HessianSolver;

/* From hessian_inverse.c. Allocates, and builds the preconditioner. */
PetscErrorCode HessianSolverSetUp(HessianSolver *s, const Point *point);
PetscErrorCode HessianSolverPrecondition(HessianSolver *s, int count, double *const r[],
                                         double *const z[]);
PetscErrorCode HessianSolverDestroy(HessianSolver *s);

/* The first solve. Sets `least` and `null`, unless it sets `end`. */
PetscErrorCode HessianSolverExamine(HessianSolver *s);

/* Until each error, in the norm of H, is at most `tolerance` times the solution. */
PetscErrorCode HessianSolve(HessianSolver *s, int count, double tolerance);
