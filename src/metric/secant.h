/* The quasi-Newton metric H = B + C. C is the separable penalties' present curvature. B models the
 * coupled terms: BFGS updates of D, their Hessian's diagonal times gamma, by the last few steps s
 * and gradient changes y. In the compact form of Byrd, Nocedal and Schnabel (1994),
 *   B = D - W N^-1 W^T,  W = [DS Y],  N = [S^T D S, L; L^T, -diag(s^T y)],
 * where L is the strictly lower triangle of S^T Y. */
#pragma once

#include "metric/gram.h"
#include "metric/metric.h"
#include "model/ray.h"

/* Only doubles, so that a checkpoint can hold it as it is. */
typedef struct {
  double count; /* of pairs */
  double gamma;
  Gram sy; /* its lower triangle; SecantSolve completes the newest row, on rank 0 */
} SecantMemory;

typedef struct {
  Metric base; /* h holds D, and step 1 / (D + C) */
  int capacity, mostRounds;
  SecantMemory memory;
  double *s[MOST_PAIRS], *y[MOST_PAIRS]; /* oldest first */
  double *slope, *radial;                /* of the prox, at the last solution */
  double *work[4];                       /* as long as any stretch or batch */
} Secant;

enum { SECANT_SUMS = 3, BATCH = 64 };

/* Moves along the ray and records the pair. Its sums need a reduction, and then SecantAbsorb. */
PetscErrorCode SecantMove(Secant *secant, Ray *ray, double t, Point *point,
                          double sums[SECANT_SUMS]);
void SecantAbsorb(Secant *secant, const double sums[SECANT_SUMS]);
void SecantForget(Secant *secant);

PetscErrorCode SecantSolve(Metric *metric, const Point *point, double lambda, double *y,
                           double *curvature);
