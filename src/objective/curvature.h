/* The loss's curvature, as it was at the point where it was last measured. The calls that return an
 * error code are collective. */
#pragma once

#include "objective/model.h"

typedef struct {
  double *rows;     /* W: the second derivative in each row, or a nonnegative stand-in */
  double *diagonal; /* of A^T W A, with its zeros filled; both are NULL until measured */
  bool *unseen;     /* the columns that were such zeros */
  double *lumped;   /* NULL, or a stand-in for A^T W A on smooth vectors, as in lumped.h */
  double mean;      /* global: of W */
  bool sharp;       /* the stand-in for an unbounded curvature follows it much further */
} Curvature;

/* Whether a measurement holds at every point. */
static inline bool CurvatureIsConstant(const Model *model) {
  return FunctionIsQuadratic(model->fit.function) && model->analytic;
}

/* Measures W alone, or everything. */
PetscErrorCode CurvatureOfRows(const Model *model, const Point *point, bool sharp, double *h);
PetscErrorCode CurvatureMeasure(const Model *model, const Point *point, Curvature *curvature);

/* out = factor diagonal + the coupled terms' curvature, on `count` entries from `at`. */
void CurvatureCoupledDiagonal(const Model *model, const Curvature *curvature, double factor,
                              PetscInt at, PetscInt count, double *out);

/* `out` is the diagonal with the floor that it has beside a term h(Kx). That term holds a pixel
 * that the loss hardly bends, and steps that differ by orders of magnitude would stop the ascent on
 * its dual variable. The floor is a share of the diagonal's mean, or of the term's own stiffness if
 * that is less. */
typedef struct {
  double diagonal, variation; /* over all entries but the intercept */
} FloorSums;
PetscErrorCode CurvatureWithFloor(const Model *model, const Curvature *curvature,
                                  const Point *point, double *out, FloorSums *sums);

/* This rank's share of |v|^2 and of the loss's |slopes|^2 in the metric of the curvature. Entry j
 * of A^T u is off by about eps |a_j| |u|, so <gradient, v> by eps times their roots. Both are 0
 * until it is measured. */
typedef struct {
  double vector, slopes;
} RoundingSquares;
RoundingSquares CurvatureRounding(const Model *model, const Curvature *curvature,
                                  const Point *point, const double *v);
/* Its two parts; the first for `count` entries from `at`. */
double CurvatureSquares(const Model *model, const Curvature *curvature, PetscInt at, PetscInt count,
                        const double *v);
double CurvatureSlopeSquares(const Curvature *curvature, const Point *point);
