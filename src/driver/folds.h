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
} Folds;

PetscErrorCode FoldsCreate(const Model *model, Vec weights, const PathSettings *settings,
                           Pool *pool, Folds *folds);

/* The other rows' weights over their share of all: the same as penalties times that share. */
PetscErrorCode FoldsTrainingWeights(const Folds *folds, int fold, Vec weights);

/* The loss on the fold's own rows. */
PetscErrorCode FoldsHeldOutLoss(const Folds *folds, int fold, const double *x,
                                const double intercept[2], double *loss);
