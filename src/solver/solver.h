/* A solver for one model, and the interface of a method. */
#pragma once

#include "certificate/certificate.h"
#include "solver/identity.h"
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
  bool takesNewtonStep;   /* that of a confirmation which fails */
  bool allowsSingle;      /* products, while it is far from the end */
  const char *parameters; /* those of c1, c2, mu and eta that it uses */
  PetscErrorCode (*setUp)(Solver *solver);
  /* Moves the point along the ray by `step.taken`, or sets that to 0 if nothing descends. */
  PetscErrorCode (*step)(Solver *solver);
  PetscErrorCode (*refresh)(Solver *solver); /* may be NULL: the point is computed afresh */
  void (*restart)(Solver *solver);           /* may be NULL: a weight has changed */
  void (*destroy)(Solver *solver);           /* may be NULL */
};

extern const Method quasiNewtonMethod, vmawMethod, abpgMethod, bpgMethod, pgMethod, pglMethod;
extern const Method fistaMethod;

/* What a checkpoint holds: numbers that all ranks share, or vectors. */
typedef struct Kept {
  const char *name;
  double *numbers;
  int count; /* of the numbers, or of the vectors if they have a layout */
  double **vector;
  PetscLayout layout;       /* NULL for one vector in the solver's own */
  const struct Kept *parts; /* or `count` of these, which make one record */
  int since; /* 0, or for the last of a run's records the first format that has them */
} Kept;

/* What the stopping tests remember. Only doubles, for the checkpoint. */
typedef struct {
  double olderObjective, newerObjective, newerAt;  /* looking back over recent iterations */
  double recordObjective, recordMeasure, recordAt; /* the last real progress */
} History;

/* The iteration and the estimated gap at which a projection was tried. */
typedef struct {
  double at, estimate;
} Proof;

/* What the certificate expects of its next refinement. */
typedef struct {
  double next;            /* the iteration before which it is not asked again */
  double gap;             /* 0 until it has said anything */
  double misses;          /* refinements that did not close the gap as it had said */
  bool closes;            /* at the present point */
  double objective, gain; /* after the last step, and by it */
} Forecast;

/* What the latest Newton step said of a point whose residual was small, or that was stuck. */
typedef struct {
  bool holds;    /* of the present point: the step gains no more than the tolerance */
  bool proven;   /* and it was solved to the end, which bounds the error */
  bool failed;   /* the latest did not hold */
  double hidden; /* the share of the objective that it gained */
  /* The iterations before which it is not tried again for a verdict, and for its own sake. */
  double next, nextUnasked;
  Plan step; /* along the ray, for the method to take next; or 0 */
} Confirmation;

/* When the envelopes' dual variables are updated. Only doubles, for the checkpoint. */
typedef struct {
  double updatedAt, mismatch; /* the iteration of the last update, and the mismatch then */
  double recentGain;          /* a running mean of the steps' gains */
  double strictness;          /* a factor on the error that an update allows */
} Multipliers;

/* How x moved up to the iteration `at`: its relative distance an iteration, over a `window`. */
typedef struct {
  float *earlier; /* that x, over `unit` */
  double unit;
  double at, window, speed;
  double innerSteps; /* of subproblems, beyond the first of each; they count as iterations here */
  double caution;    /* a factor on the estimate of the change to come */
} Motion;

enum { MOST_KEPT = 40, TIMED_STEPS = 63 };

/* A point is computed from x again after so many steps. One whose x is replaced counts as that old.
 */
enum { MOST_STALE_STEPS = 100 };

/* What the solvers of one AbpgSolve share. */
typedef struct {
  Pool pool; /* what lasts only as long as the run */
  double started, saved, earlierSeconds;
  double iterations, passes; /* of those that have ended */
  Identity identity;         /* of the whole problem, if there is a checkpoint */
  IdentityExtension extension;
  ColumnIdentity columns;
  TermIdentities terms;
  int keptCount;
  Kept kept[7]; /* the driver's state, which follows a solver's in the checkpoint */
  FILE *trace;
  double traceRows;
  double finishedRtol; /* the loosest to which a path has left a weight behind */
} Run;

struct Solver {
  /* The caller sets these. */
  Abpg abpg;
  Run *run;
  Problem *problem;
  const Settings *settings;
  AbpgStatus *status;
  Vec x;
  bool continued; /* another solve follows, so this one's end needs no checkpoint */

  const Method *method;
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
  double weightRatio; /* of g's weight on a path to the last; the next is likely to fall alike */
  Plan step;
  Piggyback piggyback;
  int methodSums; /* the count of those that the step has put there */
  void (*absorb)(Solver *solver, const double *sums); /* gets them back, reduced */
  double nextMeasure; /* the iteration at which the loss's diagonal is measured again */
  History history;
  Proof lastProof;
  Forecast forecast;
  Confirmation confirmation;
  Multipliers multipliers;
  Motion motion;
  bool stalled;                /* the last step found no descent from a fresh point */
  int stale;                   /* steps since the point was computed from x */
  double freshObjective;       /* at that time */
  double *best, bestObjective; /* for methods that may rise */
  double *truth;
  double iterating;
  double stepSeconds[TIMED_STEPS]; /* of the latest steps, in a ring */
  PetscInt timedSteps;
  int keptCount;
  Kept kept[MOST_KEPT];
};

PetscErrorCode MethodFind(MPI_Comm comm, const char *name, const Method **method);

/* Parts that methods share. */

/* Sets the metric, from the user's kernel or else `preferred`, and lambda. */
PetscErrorCode SolverSetUpMetric(Solver *solver, const Kernel *preferred);
/* The user's, or 1 / L at the present point. */
PetscErrorCode SolverChooseLambda(Solver *solver);
PetscErrorCode SolverSetUpEuclidean(Solver *solver);

/* That of PETSc's options for the prior metric's preconditioner. */
PetscErrorCode SolverMetricPrefix(const Solver *solver, Pool *pool, const char **prefix);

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

/* For drivers. All are collective, and SolverTearDown follows on every way out. */

#define SOLVER(name) __attribute__((cleanup(SolverTearDown))) Solver name
PetscErrorCode SolverSetUp(Solver *solver);
PetscErrorCode SolverTearDown(Solver *solver);

/* A copy to change for another solver, which then has this one's partition. */
static inline Problem SolverProblem(const Solver *solver) {
  Problem problem = *solver->problem;
  problem.like = &solver->model.coordinates;
  return problem;
}

/* Makes a solver that has run ready for another AbpgSolve, with the problem's present weights. */
PetscErrorCode SolverRestart(Solver *solver);
/* The next run has this weight of the path, and starts from the present point, or from x if that is
 * not NULL. */
PetscErrorCode SolverSetWeight(Solver *solver, double weight, const double *x);
/* Iterates until there is a reason to stop. */
PetscErrorCode SolverRun(Solver *solver);

/* Writes the checkpoint, if there is one, and flushes the trace. A run does so by itself. */
PetscErrorCode SolverSave(Solver *solver);

/* The user's x at the present point, as from CoordinatesExport. Sets the status's intercept. */
PetscErrorCode SolverExport(Solver *solver, const double **x);
/* Completes the status after a run. */
PetscErrorCode SolverMeasure(Solver *solver);
PetscErrorCode SolverMeasureTerm(Solver *solver, int term, double *value);

/* Of the problem once it is set up, and of the point that it has ended at. */
PetscErrorCode SolverWarnAtStart(Solver *solver);
PetscErrorCode SolverWarnAtEnd(Solver *solver);

/* A picture is likely to come to rest first, so only work that may end the solve is worth doing. */
static inline bool SolverAimsAtProof(const Solver *solver) {
  return solver->settings->imageTolerance == 0;
}

/* Whether it stops by the image tolerance, and A is a blur or a projector. */
static inline bool SolverMakesPicture(const Solver *solver) {
  return !SolverAimsAtProof(solver) && solver->model.op->traits.columnFloor > 0;
}

/* After these no other solve is tried. */
static inline bool EndsTheRun(AbpgReason reason) {
  return reason == ABPG_STOPPED_TIME || reason == ABPG_STOPPED_INTERRUPTED ||
         reason == ABPG_STOPPED_NOT_FINITE;
}

/* Collective. Asks for a forecast of the gap once the steps gain little. */
PetscErrorCode SolverForecast(Solver *solver);

/* Collective. With an image tolerance, renews the status's `change` now and then. */
PetscErrorCode SolverEstimateChange(Solver *solver);
/* The steps so far say nothing of the next ones' speed. */
void SolverForgetMotion(Solver *solver);

/* Notes the latest point, and says whether a verdict on it is near and needs a fresh one. */
bool SolverNearsVerdict(Solver *solver);
bool SolverJudgesByResidual(const Solver *solver);

/* Collective, at a fresh point. Tries a Newton step if the verdict hangs on one. */
PetscErrorCode SolverConfirmIfDue(Solver *solver);

/* From confirm.c. Unless the step is `decisive`, it is wanted for its own sake. */
PetscErrorCode SolverConfirm(Solver *solver, bool decisive);
bool SolverAffordsNewton(const Solver *solver);

/* Sets the status's reason. */
void SolverJudge(Solver *solver);

/* Collective. Puts the entries of a converged point on their kinks and bounds. */
PetscErrorCode SolverPolish(Solver *solver);

/* From multipliers.c; all collective. The first sets the smoothing at the start, and the second
 * adds the dual variables to the checkpoint. An update is `forced` where no step descends. */
PetscErrorCode MultipliersStart(Solver *solver);
PetscErrorCode MultipliersKeep(Solver *solver);
PetscErrorCode MultipliersUpdate(Solver *solver, bool forced, bool *updated);

/* Collective. Compute the point afresh from x; the second its certificate too. */
PetscErrorCode SolverRefresh(Solver *solver);
PetscErrorCode SolverReassess(Solver *solver);
/* Collective. Computes the point from an x that steps will begin at. */
PetscErrorCode SolverComputeStart(Solver *solver);

typedef enum { REQUEST_NONE, REQUEST_SAVE, REQUEST_TIME, REQUEST_STOP, REQUEST_CALLBACK } Request;

/* Keeps the first `traceRows` rows of a trace that goes on. */
PetscErrorCode MonitorsOpen(Solver *solver, bool resumed);
PetscErrorCode MonitorsCall(Solver *solver);
PetscErrorCode MonitorsFlush(Solver *solver);

PetscErrorCode CheckpointSave(Solver *solver);

/* Both leave all as it is if there is no file. The first reads the run's records. */
PetscErrorCode CheckpointLoadRun(Solver *solver, bool *found);
PetscErrorCode CheckpointLoad(Solver *solver);
