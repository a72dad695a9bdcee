/* The quasi-Newton metric H = B + C. C is the separable penalties' present curvature. B models the
 * coupled terms: BFGS updates of D, their Hessian's diagonal times gamma, by the last few steps s
 * and gradient changes y. In the compact form of Byrd, Nocedal and Schnabel (1994),
 *   B = D - W N^-1 W^T,  W = [DS Y],  N = [S^T D S, L; L^T, -diag(s^T y)],
 * where L is the strictly lower triangle of S^T Y. */
#pragma once

#include "metric/compact.h"
#include "metric/metric.h"
#include "objective/ray.h"

enum { BATCH = 64 };

/* Only doubles, so that a checkpoint can hold it as it is. */
typedef struct {
  double count; /* of pairs */
  double gamma;
  Gram sy; /* its lower triangle; the subproblem's first round completes the newest row */
} SecantMemory;

/* What a round of the subproblem adds up. F is the matrix of the prox's slopes. */
typedef struct {
  double decrease; /* <grad f, d> + g(y) - g(x) */
  double diagonalCurvature;
  Compact image;   /* W^T d */
  Gram ss, sy, yy; /* the change in S^T (D - DFD) S, S^T DF Y and Y^T F Y */
  /* In the first round only. */
  double newest[MOST_PAIRS];
  Gram sds;
} SecantSums;

/* Entries whose slope changed, packed. */
typedef struct {
  PetscInt count;
  double h[BATCH], change[BATCH];
  double s[MOST_PAIRS][BATCH], y[MOST_PAIRS][BATCH];
} SecantChanges;

typedef struct {
  Metric base;  /* step holds 1 / (D + C) */
  int capacity; /* the pairs that a checkpoint has room for */
  int mostPairs, mostRounds;
  SecantMemory memory;
  double *s[MOST_PAIRS], *y[MOST_PAIRS]; /* oldest first */
  double *slope, *radial;                /* of the prox, at the last solution */
  double *shape;                         /* NULL, or a factor on D that the pairs teach */
  double *h, *work[5];                   /* as long as any chunk or batch; h is its D */
  SecantSums sums;
  SecantChanges changes;
  bool prepared;       /* `sums` are those of the first round at the present point */
  double earlierGamma; /* before the newest pair */
  double squares;      /* this rank's share of d^T D d */
} Secant;

enum { SECANT_SUMS = 3 + sizeof(SecantSums) / sizeof(double) };

/* Moves along the ray, records the pair, and begins the next subproblem, all in one pass over x.
 * `rayleigh` is s^T y / s^T D s. The `count` sums need a reduction, and then SecantAbsorb. */
PetscErrorCode SecantMove(Secant *secant, Ray *ray, double t, double rayleigh, Point *point,
                          double sums[SECANT_SUMS], int *count);
void SecantAbsorb(Secant *secant, const double sums[SECANT_SUMS]);
void SecantForget(Secant *secant);

/* From secant_solve.c. The first round is a call for each chunk, on sums that begin as 0. Packing
 * ends a round, and returns the count of the sums that are in use. */
void SecantFirstRound(Secant *secant, const Point *point, const Chunk *part, double *y);
int SecantPack(Secant *secant, bool first, double *packed);
void SecantUnpack(Secant *secant, bool first, const double *packed);

PetscErrorCode SecantSolve(Metric *metric, const Point *point, double lambda, double *y,
                           double *curvature);
