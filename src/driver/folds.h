/* The folds of a cross-validation. Leaving one out changes only the rows' weights. All calls are
 * collective. */
#pragma once

#include "solver/settings.h"

typedef struct {
  const Model *model; /* of all rows */
  int count;          /* 0 without cross-validation */
  double *weights;    /* the user's */
  double *labels;     /* of the rows */
  double *names;      /* the labels that rows with weight have, ascending */
  double *z;
  /* The held-out loss is a sum over so many folds, or over the rows of a single one. */
  double parts, weight;
  double constant; /* in that sum, and in none of its parts */
} Folds;

PetscErrorCode FoldsCreate(const Model *model, Vec weights, const PathSettings *settings,
                           Pool *pool, Folds *folds);

/* The other rows' weights over their share of all: the same as penalties times that share. */
PetscErrorCode FoldsTrainingWeights(const Folds *folds, int fold, Vec weights);

/* Adds the loss on the fold's own rows, and the squares of its parts over their weights. */
PetscErrorCode FoldsHeldOutLoss(const Folds *folds, int fold, const double *x,
                                const double intercept[2], bool singlePrecision, double *loss,
                                double *squares);

/* Not collective. The standard error of the loss of all folds, from the spread of its parts. */
double FoldsStandardError(const Folds *folds, double loss, double squares);
