/* A series of solves that follows or replaces the main one: samples, probes or data sets. It tells
 * its progress, and has a checkpoint of its own records. All calls are collective. */
#pragma once

#include "solver/solver.h"

typedef struct {
  Solver *solver; /* whose run has the problem's identity */
  Run run;        /* the caller adds its records to this */
  Settings settings;
} Stage;

/* The checkpoint's name is the user's with this ending. */
PetscErrorCode StageBegin(Solver *solver, const char *ending, Stage *stage);

static inline void StageKeep(Stage *stage, Kept kept) {
  stage->run.kept[stage->run.keptCount++] = kept;
}

/* Reads the records, if the run resumes and there is a file. */
PetscErrorCode StageResume(Stage *stage, bool *found);
PetscErrorCode StageIsDue(Stage *stage, bool *due);
/* A failure is noted in the status. */
PetscErrorCode StageSave(Stage *stage);

/* Tells the user's progress function that so many of these are done. */
PetscErrorCode StageShow(const Stage *stage, const char *unit, double done, double planned);
