/* All that a user sets: the object behind the public handle. */
#pragma once

#include "base/warning.h"
#include "metric/metric.h"
#include "solver/series.h"

typedef struct Method Method;

enum { METRIC_AUTO, METRIC_DIAGONAL, METRIC_PRIOR, METRIC_DUAL, METRIC_MEMORYLESS, METRIC_FOURIER };
static const char *const metricNames[] = {"auto",       "diagonal", "prior", "dual",
                                          "memoryless", "fourier",  NULL};
static const char *const partitionNames[] = {"auto", "none", "always", NULL};

enum { RULE_MIN, RULE_ONE_ERROR, RULE_GCV, RULE_LCURVE };
static const char *const ruleNames[] = {"min", "1se", "gcv", "lcurve", NULL};

/* A number is NaN, and a pointer NULL, where the default depends on the problem. */
typedef struct {
  const Method *method;
  const Kernel *kernel;
  KernelInput kernelInput;
  PetscInt metric;
  Mat metricMatrix;
  PC metricPC;
  double lambda, c1, c2, mu, eta;
  double rtol, xtol, imageTolerance, maxIterations, maxSeconds;
  bool warmStart, printIterations, view, checksJacobian;
  const char *checkpoint, *trace;
  double checkpointSeconds;
  bool resume;
  uint64_t given; /* a bit for each number that the user set */
  Vec truth;
  AbpgMonitorFn *monitor;
  AbpgProgressFn *progress;
  void *monitorContext, *progressContext;
  const volatile sig_atomic_t *stopFlag;
} Settings;

typedef struct {
  Series series;
  double noiseLevel, chi2;
  double foldCount, seed, holdout;
  PetscInt rule;
  Vec folds;
  bool keepsSolutions;
} PathSettings;

typedef struct {
  double count, seed, start, tolerance;
  bool std, resolution;
  const char *sampleFile;
  AbpgSampleFn *monitor;
  void *monitorContext;
  Vec pattern, cells;
  const char *checkerboard, *spike; /* their numbers, as text */
} PosteriorSettings;

/* Of the latest solve. */
typedef struct {
  Pool pool;
  PetscInt solved, columns;
  AbpgPathPoint *points;
  double *solutions; /* NULL, or this rank's `columns` entries of each */
  AbpgUncertainty uncertainty;
  double *std, *resolution, *recovered; /* each may be NULL */
  PetscInt dataSetCount;
  AbpgDataSet *dataSets;
  double *batchSolutions;
} Results;

struct AbpgObject {
  MPI_Comm comm; /* a duplicate of the user's */
  Pool pool;
  const char *prefix;
  Problem problem;
  Settings settings;
  PathSettings path;
  PosteriorSettings posterior;
  PetscInt batchCount;
  Vec *batch;
  Pool batchPool;
  Results results;
  AbpgTermValue termValues[MOST_TERMS];
  int termValueCount;
  AbpgStatus status;
  /* After AbpgSetUp, a solver is kept from one solve to the next. */
  bool keepsSetUp, dataChanged;
  bool solving, outdated; /* a monitor may change the settings, and the solve must end first */
  Pool keptPool;
  struct Solver *kept; /* NULL once a change has outdated it */
  Pool reportPool;
  Warnings warnings;
  Fault writeFault;
  Label name; /* these two are what AbpgGetOption last gave */
  char text[MOST_TERMS * 2 * NAME_LENGTH];
};

/* Checks the number's range. For the method's numbers, PETSC_DEFAULT changes nothing. */
PetscErrorCode SettingsSetNumber(Abpg abpg, const char *name, double value);
bool SettingsAreGiven(const Settings *settings, const char *name);
PetscErrorCode SettingsSetSeries(Abpg abpg, const Series *series);
void SettingsSetDefaults(Abpg abpg);

/* Refuses a Mat or Vec whose communicator has other ranks than the solver's. */
PetscErrorCode SettingsCheckRanks(Abpg abpg, void *object);

/* Puts a reference to v, which may be NULL, in place of the slot's. */
PetscErrorCode SettingsHoldVec(Abpg solver, Vec v, Vec *slot);
PetscErrorCode SettingsHoldMat(Abpg solver, Mat A, Mat *slot);
/* The same for a Vec that the set-up does not read. */
PetscErrorCode SettingsHoldAside(Abpg solver, Vec v, Vec *slot);
/* Before a change that a kept set-up would not follow. The first two call it themselves. */
PetscErrorCode SettingsOutdate(Abpg abpg);

PetscErrorCode SettingsDropBatch(Abpg abpg);

/* Copies one of the results' vectors to a Vec in the layout of x. */
PetscErrorCode ResultsGive(Abpg solver, const double *values, Vec x);

/* From terms.c. */
PetscErrorCode SettingsFindTerm(Abpg abpg, const char *name, TermStatement **term);
/* NAME:FUNCTION,... */
PetscErrorCode SettingsDeclareTerms(Abpg abpg, const char *text);
/* From settings.c: the options that AbpgGetOption lists, one for each call, from `next` = 0. */
bool SettingsNextOption(Abpg abpg, int *next, const char **name, const char **value, bool *isText);
/* Whether that is the name of an option, in any case. */
bool SettingsHaveOption(Abpg abpg, const char *name);
