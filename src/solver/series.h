/* A series of weights for one term, as the user states it. */
#pragma once

#include "objective/problem.h"

enum { MOST_WEIGHTS = 1000 };

typedef struct {
  int count; /* 0 for no series */
  int term;  /* its place in the problem */
  bool automatic;
  bool usualRatio, usualCount;  /* the user gave none, and they are those of a norm */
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

/* A,B,C or FROM:TO:COUNT or auto[:RATIO[:COUNT]]. */
PetscErrorCode SeriesParse(MPI_Comm comm, const char *label, const char *text, Series *series);

/* The k-th term's weight as a multiple of the series', or 0 if it does not follow that. */
static inline double SeriesShare(const Series *series, const Problem *problem, int k) {
  return !series->count ? 0 : k == series->term ? 1 : problem->terms[k].follow;
}

/* Gives this weight to the series' term, and its multiples to those that follow it. */
static inline void SeriesWeigh(const Series *series, double weight, Problem *problem) {
  for (int k = 0; k < problem->termCount; k++) {
    if (SeriesShare(series, problem, k) > 0)
      problem->terms[k].weight = SeriesShare(series, problem, k) * weight;
  }
}
