/* One run of `abpg solve`. */
#pragma once

#include "cli/cli.h"

enum { MOST_WEIGHTS = 1000 };

typedef struct {
  double weight, misfit, penalty, nonzeros, rmsResidual, accuracy;
  PetscInt iterations;
  AbpgReason reason;
} PathPoint;

/* A series of weights for one penalty, from the largest down. */
typedef struct {
  const char *penalty; /* NULL without a path */
  int count, solved, chosen;
  PathPoint points[MOST_WEIGHTS];
  double noiseLevel;
  const char *table;
} Path;

typedef struct {
  bool wanted, live, shown;
  double last;
} Progress;

typedef struct {
  int count;
  char texts[32][600];
} JobWarnings;

typedef struct {
  Abpg solver;
  AbpgInstance data;
  Readers readers;
  /* From a table, or NULL. These texts belong to `readers`. */
  const char *const *columnNames; /* of A, ending with NULL */
  const char *labelWords[2];      /* that b has for 0 and 1 */
  Vec x;
  const char *output, *report;
  PetscBool quiet;
  Path path;
  Progress progress;
  JobWarnings warnings;
  AbpgStatus result; /* of the x that is written */
  double loadSeconds, setupSeconds, solveSeconds, writeSeconds;
} Job;

/* Reads or generates the problem, and gives it to the solver. */
PetscErrorCode InputsLoad(Job *job);

/* Takes the value of a penalty's option: one weight for the solver, or a series for the path. */
PetscErrorCode PathParse(Job *job, const char *penalty, const char *text);
PetscErrorCode PathSolve(Job *job);

/* The value of a solver option that is in force; empty for a default that depends on the problem.
 * It lasts until the next call. */
const char *JobSetting(const Job *job, const char *wanted);

/* One AbpgSolve, with its progress and times. */
PetscErrorCode JobSolve(Job *job);

/* All ranks give the same text. */
__attribute__((format(printf, 2, 3))) void JobWarn(Job *job, const char *format, ...);
void JobPassWarningsOn(Job *job, const AbpgStatus *status);

/* Collective. Warnings on the job's parameters, or on its b, which were read from `path`. */
PetscErrorCode CheckPsf(Job *job, const char *path);
PetscErrorCode CheckAngles(Job *job, const char *path);
PetscErrorCode CheckSinogram(Job *job, const char *path);

void ProgressShow(Progress *progress, const AbpgStatus *status);
void ProgressErase(Progress *progress);
void SummaryPrint(const Job *job);

const char *StatusWord(AbpgReason reason);
PetscErrorCode ReportSave(const Job *job);
