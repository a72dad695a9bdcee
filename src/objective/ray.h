/* The objective along x + td. One sweep gives w = Ad; after it a trial step needs no product. */
#pragma once

#include "objective/curvature.h"

/* Sets a chunk of a ray's d, such that x + d is within the bounds. */
typedef struct {
  void (*set)(void *context, const Chunk *s, double *d);
  void *context;
} Direction;

typedef struct {
  const Model *model;
  const Point *from;
  double *y; /* set by the caller: the point at t = 1, within the bounds */
  /* Or set for one aim, where g is no more than the bounds. y is then the caller's to use. */
  Direction direction;
  bool endsAtY;
  double *d, *w;
  double *terms[MOST_OUTPUTS];  /* of the loss's gradient in t, or that gradient at t = 1 */
  double moments[MOST_OUTPUTS]; /* local terms of a polynomial loss's slope along the ray */
  double *end;                  /* NULL, or z at y if the ray was aimed afresh */
  Attachment *attachment;       /* the caller's, for RayAim's sweep; may be NULL */
  const Curvature *loss;        /* the caller's, or NULL; with it an aim sets the next */
  double diagonalSquares;       /* as CurvatureSquares gives them of d */
  bool afresh, knowsUnitGradient;
  double unitSlopeSquares, margin; /* as in a Point, at t = 1 */
  double squares;                  /* this rank's share of |d|^2 */
  double slope;                    /* this rank's share of the objective's derivative at t = 0 */
  double
      metricSquares; /* set by a caller that wants the search's `rayleigh`: its share of <Hd, d> */
  double maxStep;    /* the largest t that this rank's bounds allow; at least 1 */
} Ray;

/* All collective. */
PetscErrorCode RayCreate(const Model *model, Ray *ray);

/* Aims at ray->y from the point that was differentiated last. With `expectUnitStep` the sweep also
 * finds the gradient at t = 1, which saves the next sweep if that step is taken; a polynomial loss
 * needs no such guess. */
PetscErrorCode RayAim(Ray *ray, const Point *from, bool expectUnitStep);

/* The same without the sweep, for a model of degree 1 whose caller sets the first of `terms` and of
 * `moments` to its Hessian times d, and d times that. */
PetscErrorCode RayAimWithoutSweep(Ray *ray, const Point *from);

/* The same by a sweep of y itself, so that the point at t = 1 has gathered no rounding. The price
 * is that w is a difference. The caller runs the sweep. Not for a loss of degree 3. */
typedef PetscErrorCode Sweeper(void *context, Sweep sweep);
PetscErrorCode RayAimAfresh(Ray *ray, const Point *from, Sweeper *run, void *context);

/* Ends the ray at y if a step beyond would carry an entry through a kink that y puts it on. */
void RayStopAtKink(Ray *ray);

/* This rank's share of the remainder at t: infinite outside the objective's domain, never NaN. */
PetscErrorCode RayEvaluate(Ray *ray, double t, Remainder *remainder);

/* Sets `to`, which may be the ray's own origin, to the point at t. */
PetscErrorCode RayMove(Ray *ray, double t, Point *to);

/* Calls on each chunk of `to`: before it changes, and once its x and gradients are final. Where
 * the objective allows, the chunk stays in cache between them. */
typedef struct {
  void (*before)(void *context, const Chunk *s);
  void (*after)(void *context, const Chunk *s);
  void *context;
} Visitor;
PetscErrorCode RayMoveAndVisit(Ray *ray, double t, Point *to, Visitor visitor);
