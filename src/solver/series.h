/* A series of weights for one penalty, as the user states it. */
#pragma once

#include "function/term.h"

enum { MOST_WEIGHTS = 1000 };

typedef struct {
  int count;   /* 0 for no series */
  int penalty; /* its place in penaltyKinds */
  bool automatic;
  double weights[MOST_WEIGHTS]; /* falling; if automatic, relative to the first */
} Series;

static inline bool IsSeries(const char *text) {
  return text && (strpbrk(text, ",:") || !strcasecmp(text, "auto"));
}

/* Collective. `label` begins the messages. */
PetscErrorCode SeriesOfList(MPI_Comm comm, const char *label, PetscInt count, const double *weights,
                            Series *series);
PetscErrorCode SeriesAutomatic(MPI_Comm comm, const char *label, double ratio, double count,
                               Series *series);

/* A,B,C or FROM:TO:COUNT or auto[:RATIO[:COUNT]]. The series has its penalty already. */
PetscErrorCode SeriesParse(MPI_Comm comm, const char *label, const char *text, Series *series);
