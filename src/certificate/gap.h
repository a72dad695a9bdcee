/* The duality gap. With L the loss as a function of z = Ax and R the penalties, the dual of
 * min L(Ax) + R(x) is
 *   max over u of -L*(u) - R*(-A^T u),
 * so for any u, with v = A^T u, objective - optimum is at most
 *   [L(z) + L*(u) - <u, z>] + [R(x) + R*(-v) + <v, x>].
 * Each bracket is nonnegative. u starts as the loss's slopes, at which the first is 0. A smooth
 * term whose conjugate is not used is replaced by its tangent, and joins v. Where R* is finite only
 * on a ball, u is then moved by the least amount c that brings v inside. Where no term
 * acts, R* needs v = 0, and u is first projected to make it so.
 *
 * The calls give this rank's share, and none is collective. */
#pragma once

#include "objective/model.h"

/* Whether the model has a gap that goes to 0 at its solutions, and what that needs. */
bool GapExists(const Model *model);
bool GapUsesConjugate(const Model *model); /* of a separable term; else all enter by tangents */
bool GapNeedsMove(const Model *model);
bool GapNeedsProjection(const Model *model);

/* v at the loss's own slopes. */
const double *GapGradient(const Model *model, const Point *point);

/* The second bracket, by the conjugate of a separable term. */
double GapWithoutMove(const Model *model, const Point *point, const double *v);

/* c is the largest of these over the ranks. */
double GapLeastMove(const Model *model, const Point *point, const double *v);

/* The separable terms that enter by their tangents. No term is negative, so shrinking a tangent by
 * c costs at most c times its term. */
double GapTangents(const Model *model, const Point *point);
/* The part of g in the second bracket after the move, and the first bracket at the loss's own
 * slopes; `misfit` is global. */
double GapAfterMove(const Model *model, const Point *point, const double *v, double c);
double GapOfLoss(const Model *model, const Point *point, double c, double misfit);
