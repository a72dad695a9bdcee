/* The benchmark's objectives as a TAO user would write them, on PETSc's own matrices. */
#pragma once

#include <petsctao.h>

typedef struct {
  Mat A;
  Vec b, z;
  char loss[16];
  PetscReal lp, p, l1;
  PetscBool linearL1; /* the unknowns are at least 0; otherwise the solver knows the l1 term */
  PetscBool split;    /* the unknowns are u and v, with x = u - v; each rank holds u then v */
  Vec x, gradient;    /* for a split problem */
  Vec rowCurvature, curvature;
  double products;
} Objective;

PetscErrorCode ObjectiveAndGradient(Tao tao, Vec unknowns, PetscReal *value, Vec gradient,
                                    void *objective);
PetscErrorCode ObjectiveJoin(Objective *objective, Vec unknowns, Vec x);

/* For a shell Hessian whose context is the objective. */
PetscErrorCode ObjectiveHessian(Tao tao, Vec x, Mat H, Mat preconditioner, void *objective);
PetscErrorCode ObjectiveHessianProduct(Mat H, Vec v, Vec out);
