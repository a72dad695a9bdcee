/* A path in progress, which path.c solves, path_choice.c steers and path_warnings.c comments on. */
#pragma once

#include "driver/folds.h"
#include "solver/solver.h"

/* These two are records of the checkpoint, and so have only doubles. */
typedef struct {
  double stage;   /* the fold from 0, their count for all rows, or NO_WEIGHTS */
  double index;   /* of the weight in progress */
  double chosen;  /* the index of the x that is kept */
  double settled; /* no later weight will be chosen */
  double failure; /* the latest reason that was not convergence */
} Position;

typedef struct {
  double weight, heldOutLoss, reason, iterations, objective, misfit, penalty, nonzeros, rmsResidual,
      accuracy, intercept;
} Record;

typedef struct {
  Solver *solver; /* of all rows */
  const PathSettings *settings;
  Results *results;
  int count;
  bool searches; /* each weight is chosen from the earlier ones' chi2, up to `count` of them */
  bool fromZero; /* the first weight is a norm's threshold */
  /* Each weight is chosen from the earlier ones' held-out loss, and only the last is fitted to all
   * rows. */
  bool tries;
  Folds folds;
  Position at;
  Record *records;
  double *chi2;    /* of each, or NULL */
  double *squares; /* of the held-out loss's parts, or NULL */
  double *gcv;     /* NULL, or the scores, and then the degrees of freedom */
  double *chosen;  /* its x, in the solver's coordinates */
  AbpgStatus chosenStatus;
  AbpgTermValue chosenTerms[MOST_TERMS];
  int chosenTermCount;
  bool resumed;   /* the next solve goes on from the checkpoint */
  AbpgReason end; /* that ends the run early */
} Path;

/* From path_choice.c. */

double PathHeldOutError(const Path *path, int index);
/* Once a weight is solved on all rows: whether it replaces the chosen one, and whether that is then
 * final. */
bool PathPrefers(const Path *path, int index);
bool PathSettles(const Path *path, int index);

/* Collective. A search by chi2 sets its next weight, or ends the series. */
PetscErrorCode PathSearchByChi2(Path *path);
/* Collective. A search by held-out loss says whether the trial is the best so far, and sets its
 * next weight. That is the last once the least is `found`. */
PetscErrorCode PathSearchByHoldout(Path *path, int index, bool *best, bool *found);

/* From path_warnings.c. */

void PathWarnOfFold(const Path *path, const Solver *solver);
void PathWarnOfChoice(const Path *path);
void PathWarnOfEarlierWeights(const Path *path);
