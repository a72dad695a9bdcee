/* A loss: a weighted sum over rows of a function of z = Ax + background and the datum b. */
#pragma once

#include "term/custom.h"

typedef struct Model Model;
struct Point;

/* A stretch of local rows. */
typedef struct {
  PetscInt count, first; /* first is global */
  const double *z, *b, *weight;
  double power;
  Custom *custom;
} Rows;

/* What the objective gains along x + td beyond its tangent at t = 0, and that gain's derivative,
 * for f and for g. Summing these term by term keeps them accurate where objectives would cancel. */
typedef struct {
  double smooth, smoothSlope;
  double kink, kinkSlope;
} Remainder;

/* The duality gap needs a dual point that the penalties allow. The loss's slopes u are moved by
 * an amount c to (1 - shrink c) u + shift c weight. */
typedef struct {
  double shrink, shift;
} DualMove;

typedef struct {
  double misfit;   /* the loss */
  double dataSum;  /* of weight times b */
  double modelSum; /* of weight times Ax */
} LossSums;

typedef struct {
  const char *name;
  const char *formula;
  const char *kernel; /* the one that suits it, or NULL */
  bool convex;
  bool nonnegative; /* A, b and x are, and z must stay positive */
  DualMove dualMove;

  double (*value)(const Rows *rows);
  void (*slope)(const Rows *rows, double *u); /* u may be z */
  /* The second derivative, or a finite nonnegative stand-in for it. */
  void (*curvature)(const Rows *rows, double meanLoss, double *h);

  /* Either `along`, which adds the remainder at z + tw, or for a slope that is a polynomial of this
   * degree `expand`, which gives its terms: u(z + tw) = u(z) + t terms[0] + t^2 terms[1] + ... */
  void (*along)(const Rows *rows, const double *w, double t, Remainder *remainder);
  int degree;
  void (*expand)(const Rows *rows, const double *w, double *const terms[]);

  /* The rest may be NULL. */
  double (*dualCost)(double c, LossSums sums); /* the move's part of the gap; at most c misfit */
  PetscErrorCode (*prepare)(Model *model);     /* collective: checks and adapts the data */
  /* Collective: counts the rows whose loss the point could lower for ever. */
  PetscErrorCode (*countSeparated)(Model *model, const struct Point *point, double *count);
  PetscErrorCode (*start)(Model *model, double *x); /* collective; the default is 0 */
} Loss;

extern const Loss leastSquaresLoss, klLoss, phaseLoss, poissonLoss, lpLoss, logisticLoss,
    customLoss;

PetscErrorCode LossFind(MPI_Comm comm, const char *name, const Loss **loss);
