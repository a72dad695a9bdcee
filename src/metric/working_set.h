/* The Newton metric on a working set: H is f's Hessian on the entries that g does not hold and on
 * those nearest to leaving their kink or bound, and infinite on the others. The Hessian's block is
 * one Gram product and one reduction, and rank 0 solves the subproblem without messages. */
#pragma once

#include "metric/block_set.h"
#include "metric/screen.h"
#include "objective/ray.h"
#include "operator/stored/column_gram.h"

typedef struct {
  const Model *model;
  const Curvature *curvature;
  double entries; /* of A, on all ranks */
  int capacity;

  /* The same on all ranks. */
  int count, known; /* of the members, and of those whose Gram rows still hold */
  PetscInt *members;
  Column *columns;
  Unknown *unknowns;
  Unknown *first, *last; /* on rank 0: as they were at x, and before a repeat of the step */
  double support, absent, violators; /* as surveyed; the last two are not members */

  /* Of this rank's entries. */
  bool *isMember;
  double *radius, *score, *ridge;
  Column *sorted; /* their columns, where groups have reordered them */

  double *weights; /* of the rows */
  int *slots;
  int reuses;        /* steps since the weights were measured */
  bool outworn;      /* repeated steps have shown that the Gram matrix is too old */
  double mostCopied; /* entries on this rank; 0 on all if the step is never repeated */
  ColumnCopy copy;   /* of the members' columns */
  Screen screen;
  ActiveSet small; /* these two are on rank 0 */
  BlockSet blocks;
} WorkingSet;

static inline bool HasBlocks(const WorkingSet *set) {
  return set->model->penalty.blocks.starts;
}

/* All that return an error code are collective. */

/* `*set` is NULL if the model does not suit, or no memory is left beside the quasi-Newton pairs. */
PetscErrorCode WorkingSetCreate(const Model *model, const Curvature *curvature, double pairBytes,
                                WorkingSet **set);
void WorkingSetDestroy(WorkingSet *set);

/* Scores the entries at a point. The calls below refer to that point. */
PetscErrorCode WorkingSetSurvey(WorkingSet *set, const Point *point);

/* Estimates, in quasi-Newton iterations: of the next step, and of a whole solve at the worst. */
double WorkingSetStepCost(const WorkingSet *set);
double WorkingSetWorstCost(const WorkingSet *set);

/* The members that cost about a sweep, and the held entries that join in the next step. */
double WorkingSetCheapCount(const WorkingSet *set);
double WorkingSetGrowth(const WorkingSet *set);

/* `tolerance` is the relative error that the members' gradient may keep. */
PetscErrorCode WorkingSetStep(WorkingSet *set, const Point *point, double tolerance, double *y);

/* Its parts. The first is on rank 0, and turns the unknowns' x into y and their gradient into the
 * model's there. The second, from working_set_refine.c, needs the copy. */
void WorkingSetSolve(WorkingSet *set);
PetscErrorCode WorkingSetRefine(WorkingSet *set, const Point *point, double tolerance);

/* Aims afresh at that y, through the screen and with its margin. */
PetscErrorCode WorkingSetAim(WorkingSet *set, const Point *point, double margin, Ray *ray);
