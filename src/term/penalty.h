/* The separable terms, on the coordinates that a rank owns. As in the paper, the lp and l2 terms
 * are smooth and belong to f; the l1 term and the bounds make up g. */
#pragma once

#include "loss/loss.h"

typedef struct {
  PetscInt count, first; /* first is global */
  double lp, p, l2, l1;
  Custom *custom;        /* NULL without a user's separable term, which is part of g too */
  double *lower, *upper; /* always present, maybe infinite */
  bool bounded;          /* some bound on some rank is finite */
} Penalty;

/* An iterate with what is kept up to date beside it. Arrays that would be equal are the same. */
typedef struct Point {
  double *x;
  double *z;            /* Ax + background */
  double *lossGradient; /* A^T slopes */
  double *coupled;      /* the gradient of the terms that are not separable */
  double *lpGradient;   /* NULL without an lp term */
  double *gradient;     /* of f */
  double smoothValue;   /* this rank's share of the Smooth terms */
  double slopeSquares;  /* its share of |slopes|^2 when A^T was last applied to them */
} Point;

/* The penalty on a stretch of the local coordinates. */
Penalty PenaltyPart(const Penalty *penalty, PetscInt at, PetscInt count);
Point PointPart(const Point *point, PetscInt at);

/* Whether g is anything but 0. */
bool PenaltyHasKinks(const Penalty *penalty);
void PenaltyClip(const Penalty *penalty, double *x);

/* Sets the point's lpGradient and gradient from its x and coupled. */
void PenaltyDifferentiate(const Penalty *penalty, Point *point);
double PenaltyValue(const Penalty *penalty, const Point *point);

/* y = argmin <gradient, y - x> + g(y) + sum (y - x)^2 / (2 step). A step of 0 keeps x. */
void PenaltyProx(const Penalty *penalty, const double *x, const double *gradient,
                 const double *step, double *y);

/* How fast that y falls as the gradient rises: the step, or 0 where g holds the coordinate. */
void PenaltyProxSlope(const Penalty *penalty, const double *x, const double *gradient,
                      const double *step, const double *y, double *slope);

/* <gradient, d> + g(x + d) - g(x). */
double PenaltyDecrease(const Penalty *penalty, const double *x, const double *gradient,
                       const double *d);

/* The objective's derivative along d, and the largest t that keeps x + td within the bounds. */
double PenaltySlope(const Penalty *penalty, const double *x, const double *gradient,
                    const double *d);
double PenaltyMaxStep(const Penalty *penalty, const double *x, const double *d);
void PenaltyAlong(const Penalty *penalty, const Point *point, const double *d, double t,
                  Remainder *remainder);

/* out = base + the curvature of the l2 and lp terms. That of lp is the secant from x to the
 * coordinate's minimiser under the curvature `base`: unlike the tangent it is finite at 0, and it
 * does not overshoot. `base` is positive, and out may be base. */
void PenaltyCurvature(const Penalty *penalty, const Point *point, const double *base, double *out);

void LpDifferentiate(const Penalty *penalty, const double *x, double *lpGradient);
void LpAlong(const Penalty *penalty, const Point *point, const double *d, double t,
             Remainder *remainder);
void LpCurvature(const Penalty *penalty, const Point *point, const double *base, double *out);

double CustomValue(const Penalty *penalty, const double *x);
double CustomChange(const Penalty *penalty, const double *x, const double *d, double t);
void CustomProx(const Penalty *penalty, const double *x, const double *gradient, const double *step,
                double *y);
void CustomProxSlope(const Penalty *penalty, const double *x, const double *gradient,
                     const double *step, const double *y, double *slope);
