/* The memoryless quasi-Newton metric (Shanno, 1978): the BFGS update of the Hessian's diagonal D by
 * the last step s and gradient change y alone. An entry that a diagonal step would put on a bound
 * takes that step, and no part in the update (Bertsekas, 1982). It has no vectors of its own: s is
 * along the ray's d, and the ray's y holds the earlier gradient. g must be no more than the bounds.
 * All calls that return an error code are collective. */
#pragma once

#include "objective/curvature.h"
#include "objective/ray.h"

typedef struct {
  Ray *ray;
  Point *point;
  const Curvature *curvature;
  double t;         /* of the last step; 0 where there is no pair */
  double gamma;     /* the inverse metric starts from gamma / D */
  double leastSize; /* for a loss of counts, a small x; else 0 */
  /* The next direction is (ofGradient g + ofChange y) / D + ofStep d, on the free entries. */
  double ofGradient, ofChange, ofStep;
} Memoryless;

PetscErrorCode MemorylessCreate(Ray *ray, Point *point, const Curvature *curvature,
                                Memoryless *metric);

/* Gives the ray its direction for the next aim. */
PetscErrorCode MemorylessPropose(Memoryless *metric);

/* Moves the point along the ray, and keeps the pair. */
PetscErrorCode MemorylessMove(Memoryless *metric, double t);
