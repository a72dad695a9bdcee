/* Many data sets with one A. All calls are collective. */
#pragma once

#include "driver/stage.h"

/* A record of the checkpoint, which has only doubles. The reason is 0 until it is tried. */
typedef struct {
  double reason, iterations, objective, misfit, gap, relativeGap, residual, chi2, intercept[2],
      weight;
} Outcome;

typedef struct {
  Abpg abpg;
  Vec x;
  Run *run;
  Settings settings; /* of each solve */
  PetscInt count, columns;
  Outcome *outcomes;
  double *solutions; /* in the user's order; that of an interrupted solve is its next start */
  Pool pool;
  Warnings warnings;
  AbpgStatus total; /* that of the last solve, with the counts of all */
  AbpgReason end;
} Batch;

PetscErrorCode BatchSolve(Abpg abpg, Run *run, Vec x);

static inline bool BatchHasDone(const Batch *batch, PetscInt index) {
  const AbpgReason reason = (AbpgReason)batch->outcomes[index].reason;
  return reason && reason != ABPG_STOPPED_TIME && reason != ABPG_STOPPED_INTERRUPTED;
}

/* Fills `start` for a data set, and says whether that is to be used. */
PetscErrorCode BatchStart(const Batch *batch, PetscInt index, Vec start, bool *warm);
/* Takes the result of a solver that has run. */
PetscErrorCode BatchRecord(Batch *batch, PetscInt index, Solver *solver);

/* From batch_shared.c. How many of the next solves can share the readings of A: 1 if that does not
 * pay. And their run, which leaves a data set that fails untried. */
PetscErrorCode BatchWidth(const Batch *batch, int *width);
PetscErrorCode BatchSolveTogether(Batch *batch, int count, const PetscInt *indices);
