/* A parallel beam's volume, solved a slab of slices at a time. Only the prior ties the slices
 * together, so slabs that overlap by a few of them show no seam. All calls are collective. */
#pragma once

#include "cli/job.h"

/* In slices of the volume. */
typedef struct {
  Span solved, kept;
} Slab;

/* What all slabs share. */
typedef struct {
  PetscInt firstRow, sliceRows; /* the volume's first detector row, and the rows of a slice */
  AbpgShape volume;
  PetscInt size, overlap; /* the slices of a slab, and those of them at either side of its own */
  PetscInt count;
  double countWeight;
  /* The solver's options that the choice of the weights has settled. */
  int settledCount;
  struct {
    char name[OPTION_LENGTH], value[32];
  } settled[3 * MOST_TERMS + 5];
} SlabPlan;

/* Reads a few slices in the middle into `pilot`, and finds the axis and the weights on them. */
PetscErrorCode SlabPlanCreate(Job *pilot, SlabPlan *plan);
Slab SlabAt(const SlabPlan *plan, PetscInt index);
/* Makes the options those of a slab, and gives them to a new job's solver. */
PetscErrorCode SlabStateSettings(const SlabPlan *plan, Slab slab, Job *job);

/* Whether each slab goes to a file of its own, and not into the whole volume. */
static inline bool NamesEachSlab(const char *output) {
  const char *name = strrchr(output, '/');
  return strchr(name ? name : output, '#');
}

/* So many of the volume's slices. A rank has whole lines. */
PetscErrorCode SlicesCreate(const SlabPlan *plan, PetscInt count, Vec *slices);
/* Copies the slab's own slices from its x into `slices`, which begin with the volume's `first`. */
PetscErrorCode SlabKeep(const SlabPlan *plan, Slab slab, Vec x, PetscInt first, Vec slices);
/* The output's name, with the number of the slab's first slice for its last #. */
void SlabName(const SlabPlan *plan, Slab slab, const char *output, char path[TEXT_LENGTH]);

/* A volume that lacks slabs replaces neither a whole one, nor one that began at another row. */
void UnfinishedName(const SlabPlan *plan, const char *output, char path[TEXT_LENGTH]);

/* abpg solve with -slab_slices. */
PetscErrorCode SlabsSolve(int *exitCode);
