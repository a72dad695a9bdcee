/* A function with its data on the rows of an operator, checked, and in local arrays. */
#pragma once

#include "function/plain.h"

struct Fit {
  const FunctionKind *function; /* complete */
  Operator *op;
  Channel *channel;
  Pool *pool;
  const char *matrixName, *dataName; /* for messages */
  Parameters parameters;
  int width;              /* the rows of a block: 2 for a complex number */
  const PetscInt *starts; /* or those of each block, and after the last */

  double *b, *weight;
  double *background; /* is added to z; may be NULL */
  double *moved;      /* NULL, or the operator times the origin, which b or that holds */
  /* Those three before the origin and sigma went into them. */
  double *givenB, *givenWeight, *givenBackground;
  double *inverseSigma; /* may be NULL */
  double *dual;         /* these two are those of a nonsmooth function, as in Rows */
  double smoothing;
  PerEntry *lower, *upper;      /* of x, which a loss's domain may tighten */
  double *rowSums, *columnSums; /* for nonnegative losses, else NULL */

  double constant;           /* the local terms of the loss that no x changes */
  double weightSum, dataSum; /* global; the second of weight times b */
  double backgroundSum;      /* likewise */
  double scale;              /* global: the loss of a model that explains nothing */
};

/* Collective. Memory from `pool`, which is the fit's own or a SCRATCH. */
#define FitNew(fit, pool, count, result) PoolNewAll((fit)->channel->comm, pool, count, result)

/* z begins at the first row. Blocks of unequal sizes need all the rows. */
static inline Rows FitRows(const Fit *fit, const double *z, PetscInt first, PetscInt count) {
  const bool scales = fit->inverseSigma && fit->function->homogeneity == 0;
  return (Rows){count,
                fit->op->rowLayout->rstart + first,
                z,
                fit->b + first,
                fit->weight + first,
                fit->parameters,
                fit->function,
                fit->width,
                fit->starts,
                scales ? fit->inverseSigma + first : NULL,
                fit->dual ? fit->dual + first : NULL,
                fit->smoothing};
}

static inline Rows FitAllRows(const Fit *fit, const double *z) {
  return FitRows(fit, z, 0, fit->op->rows);
}

/* Collective. The function's curvature in each row. */
PetscErrorCode FitCurvature(const Fit *fit, const double *z, bool sharp, double *h);
/* Collective. Sets the sums of its weights and data. */
PetscErrorCode FitMeasure(Fit *fit);
/* A row where the envelope is flat has its slope at the limit, and should hardly move. */
static const double flatShare = 1e-3;

/* Collective. The slopes u, the sharp curvature h, and this rank's share of |u|^2 over the mean of
 * the plain curvature. Where an envelope is flat, h is the share `least` of that on its kink. */
PetscErrorCode FitLinearise(const Fit *fit, const double *z, double least, double *u, double *h,
                            double *squares);
/* This rank's share of the remainder at z + tw. `moments` are those of a polynomial's terms. */
Remainder FitAlong(const Fit *fit, const double *z, const double *w, const double *moments,
                   double t);
