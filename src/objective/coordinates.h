/* The solver's unknowns are the user's x, placed on the ranks, scaled, less an origin, with the
 * intercept after it, and sorted by group. A is copied for the first and wrapped for the others,
 * and any other operator is chained to a selection. Here the user's entries are in the layout of
 * `given`. The calls that return an error code are collective. */
#pragma once

#include "base/per_entry.h"
#include "operator/stored/panel.h"
#include "operator/wrappers/wrapper.h"

typedef struct Coordinates {
  Channel *channel;
  Operator *user;                     /* A, in the layouts of the user's Vecs */
  Mat partitioned;                    /* NULL, or a copy of it with permuted layouts */
  Operator *given;                    /* that copy, or else `user` */
  Operator *standardised, *reordered; /* either may be NULL */
  const PerEntry *lower, *upper;      /* of the user's x; whole unless the unknowns are x */
  double *origin;                     /* NULL, or the scaled x at which the unknowns are 0 */
  double *staged;                     /* a value for each of the standardised columns */
} Coordinates;

/* The outermost operator. */
static inline Operator *CoordinatesOperator(const Coordinates *c) {
  return c->reordered ? c->reordered : c->standardised ? c->standardised : c->given;
}

static inline bool CoordinatesAreGiven(const Coordinates *c) {
  return CoordinatesOperator(c) == c->given && !c->origin;
}

static inline bool CoordinatesHaveIntercept(const Coordinates *c) {
  return c->standardised && ((const Standardised *)c->standardised)->intercept;
}

/* Its entries on this rank, which are the last. */
static inline PetscInt CoordinatesInterceptCount(const Coordinates *c) {
  return CoordinatesOperator(c)->appended;
}

/* The j-th local column before any reordering, in terms of `given`; and all of them after it. */
Column CoordinatesColumn(const Coordinates *c, PetscInt j);
PetscErrorCode CoordinatesSortedColumns(const Coordinates *c, Column *columns);

/* Wraps `given`, once the origin is set. The groups' `labels` may be NULL on all ranks. */
PetscErrorCode CoordinatesWrap(Coordinates *c, const double *weights, Standardisation how,
                               const double *labels, Pool *pool);
PetscErrorCode CoordinatesDestroy(Coordinates *c);

/* From a value for each of the user's entries, which is `scaled` and moved like x or not, and one
 * for the intercept's entry. */
PetscErrorCode CoordinatesImport(const Coordinates *c, const double *from, bool scaled,
                                 double intercept, double *to);

/* `*x` lasts until the next call on `c`, or is `from` itself. The intercept has two parts, which
 * are NaN if there is none. */
PetscErrorCode CoordinatesExport(const Coordinates *c, const double *from, const double **x,
                                 double intercept[2]);

/* The user's x and intercept as the solver's unknowns. */
PetscErrorCode CoordinatesImportPoint(const Coordinates *c, const double *x,
                                      const double intercept[2], double *to);

/* Without the origin and the intercept. The solver's entry is sigma^power times the user's: a step
 * has the power 1, a gradient -1, and a number without units 0. */
PetscErrorCode CoordinatesImportLinear(const Coordinates *c, const double *from, int power,
                                       double *to);
PetscErrorCode CoordinatesExportLinear(const Coordinates *c, const double *from, int power,
                                       double *to);

/* For each of the solver's entries, its place among the user's; -1 for the intercept. */
PetscErrorCode CoordinatesPlaces(const Coordinates *c, PetscInt *places);
/* Where A is partitioned, `*K` follows: its columns get the layout of `given`, and so many of its
 * rows at a time go to those. NULL stands for the identity, which is then made. */
PetscErrorCode CoordinatesFollow(const Coordinates *c, int block, Mat *K);
/* `*K` takes the user's entries in any layout, and becomes the operator that takes the solver's. It
 * acts on x if `unscaled`, and else on sigma x. NULL stands for the identity. The origin is left to
 * the caller. */
PetscErrorCode CoordinatesCompose(const Coordinates *c, bool unscaled, Mat *K);
/* Both of those, on both sides of a square `*Q`, whose rows then have the solver's layout too. */
PetscErrorCode CoordinatesComposeSquare(const Coordinates *c, bool unscaled, Mat *Q);
