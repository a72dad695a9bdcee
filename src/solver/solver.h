/* One run of AbpgSolve, and the interface of a method. */
#pragma once

#include "model/certificate.h"
#include "solver/search_driver.h"
#include "solver/settings.h"

typedef struct Solver Solver;

/* The sums that travel in the reduction after each step. */
enum { SUM_STEP, SUM_ERROR, SUM_MIRRORED_ERROR, SUM_METHOD };

/* All collective. */
struct Method {
  const char *name;
  size_t size; /* of its own state */
  bool monotone;
  const char *parameters; /* those of c1, c2, mu and eta that it uses */
  PetscErrorCode (*setUp)(Solver *solver);
  /* Moves the point along the ray by `step.taken`, or sets that to 0 if nothing descends. */
  PetscErrorCode (*step)(Solver *solver);
  void (*absorb)(Solver *solver, const double *sums); /* may be NULL: gets the method's sums */
  PetscErrorCode (*refresh)(Solver *solver);          /* may be NULL: recomputes its other points */
};

extern const Method quasiNewtonMethod, vmawMethod, abpgMethod, bpgMethod, pgMethod, pglMethod;
extern const Method fistaMethod;

/* What a checkpoint holds: numbers that all ranks share, or a vector of the length of x. */
typedef struct {
  const char *name;
  double *numbers;
  int count;
  double **vector;
} Kept;

/* What the stopping tests remember. Only doubles, for the checkpoint. */
typedef struct {
  double olderObjective, newerObjective, newerAt;  /* looking back over recent iterations */
  double recordObjective, recordMeasure, recordAt; /* the last real progress */
} History;

enum { MOST_KEPT = 40 };

struct Solver {
  Abpg abpg;
  const Settings *settings;
  const Method *method;
  AbpgStatus *status;
  Vec x;
  Pool pool;
  Channel channel;
  Model model;
  Curvature curvature;
  Certificate certificate;
  Point point;
  Ray ray;
  Metric *metric;
  void *state;
  SearchRule rule;
  double lambda;
  Plan step;
  Piggyback piggyback;
  History history;
  bool stalled;                /* the last step found no descent from a fresh point */
  int stale;                   /* steps since the point was computed from x */
  double freshObjective;       /* at that time */
  double *best, bestObjective; /* for methods that may rise */
  double *truth;
  double started, iterating, saved, earlierSeconds;
  FILE *trace;
  struct CheckpointHeader *header; /* once the identity is measured */
  int keptCount;
  Kept kept[MOST_KEPT];
};

PetscErrorCode MethodFind(MPI_Comm comm, const char *name, const Method **method);

/* Parts that methods share. */

/* Sets the metric, from the user's kernel or else `preferred`, and lambda. */
PetscErrorCode SolverSetUpMetric(Solver *solver, const Kernel *preferred);
PetscErrorCode SolverSetUpEuclidean(Solver *solver);

/* Sets the rule, with the user's constants or else these; c2 is NaN for a rule without one. */
PetscErrorCode SolverSetUpSearch(Solver *solver, Plan (*next)(const Search *), double c1,
                                 double c2);

/* The sums over all ranks at t = 1 of an aimed ray. */
typedef struct {
  double slope, remainder, smoothRemainder, squares;
} UnitTrial;
PetscErrorCode SolverTryUnitStep(Solver *solver, UnitTrial *trial);

/* Aims the ray at the proximal gradient step from `from`, halving lambda until the descent lemma
 * holds. Sets `step`. */
PetscErrorCode SolverBacktrack(Solver *solver, const Point *from);

void SolverKeep(Solver *solver, Kept kept);

/* The steps of a solve. */

PetscErrorCode SolverSetUp(Solver *solver);
PetscErrorCode SolverRun(Solver *solver);

/* Notes the latest point, and says whether a verdict on it is near and needs a fresh one. */
bool SolverNearsVerdict(Solver *solver);
bool SolverJudgesByResidual(const Solver *solver);

/* Sets the status's reason. */
void SolverJudge(Solver *solver);

typedef enum { REQUEST_NONE, REQUEST_SAVE, REQUEST_TIME, REQUEST_STOP, REQUEST_CALLBACK } Request;

PetscErrorCode MonitorsOpen(Solver *solver);
PetscErrorCode MonitorsCall(Solver *solver);
PetscErrorCode MonitorsFlush(Solver *solver);

PetscErrorCode CheckpointSave(Solver *solver);
PetscErrorCode CheckpointLoad(Solver *solver);
