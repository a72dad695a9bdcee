/* abpg: minimises loss(Ax) + further terms on any number of MPI ranks, by the approximate Bregman
 * proximal gradient method with a variable-metric Armijo-Wolfe line search.
 *
 * Unless its comment says otherwise:
 * - A call is collective, and takes the same values on every rank.
 * - The solver copies text, and keeps a reference to a Mat or Vec, so the caller may destroy its
 *   own. It reads their entries anew in each AbpgSolve, but see AbpgSetUp.
 * - NULL removes an optional Mat or Vec.
 * - What a call creates belongs to the caller.
 * - Bad input is PETSC_ERR_USER_INPUT, raised on all ranks. Not converging is no error. */
#ifndef ABPG_H
#define ABPG_H

#include <petscpc.h>
#include <signal.h>

#define ABPG_VERSION "1.2.0"

#ifdef __cplusplus
#define ABPG_API extern "C" __attribute__((visibility("default")))
#else
#define ABPG_API extern __attribute__((visibility("default")))
#endif

typedef struct AbpgObject *Abpg;

/* The extents of a vector or an image in row-major order; 0 dimensions means unknown. */
typedef struct {
  PetscInt dimensions;
  PetscInt extents[3];
} AbpgShape;

/* The ranks of a stored matrix, numbered row by row. {0, 0} is the distribution by rows, N x 1, and
 * {PETSC_DECIDE, PETSC_DECIDE} the cost model's choice. Vectors are spread alike on any grid. */
typedef struct {
  PetscInt rows, columns;
} AbpgGrid;

/* Life cycle. */

ABPG_API PetscErrorCode AbpgCreate(MPI_Comm comm, Abpg *solver);
ABPG_API PetscErrorCode AbpgDestroy(Abpg *solver);
ABPG_API PetscErrorCode AbpgSetOptionsPrefix(Abpg solver, const char prefix[]);

/* Reads -<prefix>abpg_<name> for each name that AbpgSetOption takes: those that AbpgGetOption
 * lists, and each term's NAME_p, _eps, _delta, _quantile, _levels, _follow and built-in _operator.
 */
ABPG_API PetscErrorCode AbpgSetFromOptions(Abpg solver);
ABPG_API PetscErrorCode AbpgSetOption(Abpg solver, const char name[], const char value[]);

/* Not collective. The index-th option and its value as text, which is empty where the default
 * depends on the problem; `name` is NULL after the last. Both last until the next call. */
ABPG_API PetscErrorCode AbpgGetOption(Abpg solver, PetscInt index, const char *name[],
                                      const char *value[]);

/* What an option of this name takes. Those of arrays are the program's, as "sigma" or
 * "smooth_operator"; each stands for one of the setters below. */
typedef enum {
  ABPG_OPTION_UNKNOWN,
  ABPG_OPTION_TEXT,    /* for AbpgSetOption */
  ABPG_OPTION_ROWS,    /* a Vec like b */
  ABPG_OPTION_COLUMNS, /* a Vec like x */
  ABPG_OPTION_VECTOR,  /* one of any layout */
  ABPG_OPTION_MATRIX,
  ABPG_OPTION_OPERATOR /* a Mat, or as text the name of a built-in one */
} AbpgOptionKind;

ABPG_API PetscErrorCode AbpgGetOptionKind(Abpg solver, const char name[],
                                          AbpgOptionKind *kind); /* not collective */
ABPG_API PetscErrorCode AbpgSetVectorOption(Abpg solver, const char name[], Vec value);
ABPG_API PetscErrorCode AbpgSetMatrixOption(Abpg solver, const char name[], Mat value);

/* x has the layout of A's columns, and receives the best point, whatever the reason for stopping.
 */
ABPG_API PetscErrorCode AbpgSolve(Abpg solver, Vec x);

/* Does the set-up now, and keeps it for later solves. Those do not read the
 * entries of a Mat or Vec anew. AbpgSetData reads b, and positive weights, paths, tolerances,
 * limits, the start and the outputs may change freely. After any other setter the next solve sets
 * up again, and keeps that. With NULL for x, nothing is kept any more. */
ABPG_API PetscErrorCode AbpgSetUp(Abpg solver, Vec x);
/* `viewer` is an ASCII one, or NULL for standard output. */
ABPG_API PetscErrorCode AbpgView(Abpg solver, PetscViewer viewer);

/* The problem. */

/* Any Mat with MatMult and MatMultTranspose. b, weights and background have its rows' layout. */
ABPG_API PetscErrorCode AbpgSetOperator(Abpg solver, Mat A);
ABPG_API PetscErrorCode AbpgSetData(Abpg solver, Vec b);
ABPG_API PetscErrorCode AbpgSetWeights(Abpg solver, Vec weights);
ABPG_API PetscErrorCode AbpgSetBackground(Abpg solver, Vec background);
ABPG_API PetscErrorCode AbpgSetBounds(Abpg solver, Vec lower, Vec upper);

/* The data's standard errors, for a loss of the residual; and a known addition to Ax. Both may have
 * any layout, and a single entry stands for a constant. */
ABPG_API PetscErrorCode AbpgSetSigma(Abpg solver, Vec sigma);
ABPG_API PetscErrorCode AbpgSetOffset(Abpg solver, Vec offset);
/* "ls", "kl", "phase", "poisson", "lp", "logistic", "l1", "huber", "quantile" or "logpoisson". */
ABPG_API PetscErrorCode AbpgSetLoss(Abpg solver, const char name[]);
ABPG_API PetscErrorCode AbpgSetLossPower(Abpg solver, PetscReal p);
ABPG_API PetscErrorCode AbpgSetLpPenalty(Abpg solver, PetscReal weight, PetscReal p);
ABPG_API PetscErrorCode AbpgSetL1Penalty(Abpg solver, PetscReal weight);
ABPG_API PetscErrorCode AbpgSetL2Penalty(Abpg solver, PetscReal weight);

/* Total variation needs the shape of x. */
ABPG_API PetscErrorCode AbpgSetTotalVariation(Abpg solver, PetscReal weight, PetscReal epsilon);
ABPG_API PetscErrorCode AbpgSetShape(Abpg solver, AbpgShape shape);

/* Terms. Each is a prior, weight sum weights h(K (x - reference)), or with data a further loss,
 * weight sum weights h(Kx, data). Every solver has "l1", "l2", "lp", "group", "tv" and "smooth",
 * with the weight 0. A term's Mat and Vecs may have any layout, and a Vec of one entry is a
 * constant. */

/* `function` is a loss's name, "l2", "group" or "tv"; or NULL for one of your own, set below. */
ABPG_API PetscErrorCode AbpgAddTerm(Abpg solver, const char name[], const char function[],
                                    PetscReal weight);
ABPG_API PetscErrorCode AbpgSetTermWeight(Abpg solver, const char name[], PetscReal weight);
/* "p", "eps", "delta" or "quantile", also of the term "loss"; a wavelet's "levels"; or "follow",
 * which makes the weight that multiple of a path's. */
ABPG_API PetscErrorCode AbpgSetTermParameter(Abpg solver, const char name[], const char parameter[],
                                             PetscReal value);
/* Any Mat with MatMult and MatMultTranspose. */
ABPG_API PetscErrorCode AbpgSetTermOperator(Abpg solver, const char name[], Mat K);
/* "identity", or on the shape of x "gradient", "laplacian", "hessian", "haar", "db2" or "db4". */
ABPG_API PetscErrorCode AbpgSetTermBuiltInOperator(Abpg solver, const char name[],
                                                   const char builtIn[]);
/* An entry for each row of K, or for each block. */
ABPG_API PetscErrorCode AbpgSetTermWeights(Abpg solver, const char name[], Vec weights);
/* An integer for each row of K, which makes the blocks of "group" and "tv". */
ABPG_API PetscErrorCode AbpgSetTermGroups(Abpg solver, const char name[], Vec groups);
/* The second is that of every prior without one of its own. */
ABPG_API PetscErrorCode AbpgSetTermReference(Abpg solver, const char name[], Vec reference);
ABPG_API PetscErrorCode AbpgSetReference(Abpg solver, Vec reference);
/* Makes an "l2" term weight (x - reference)^T Q (x - reference) / 2. Q is symmetric and has no
 * negative direction. */
ABPG_API PetscErrorCode AbpgSetTermPrecision(Abpg solver, const char name[], Mat precision);
ABPG_API PetscErrorCode AbpgSetTermData(Abpg solver, const char name[], Vec data, Vec sigma,
                                        Vec offset);
/* Not collective. From index 0, with or without a weight; `name` is NULL after the last. */
ABPG_API PetscErrorCode AbpgGetTermName(Abpg solver, PetscInt index, const char *name[]);

/* Regression. x keeps its length, its order and its units with all of these. */

/* Adds a constant to Ax, without penalty or bound; it is at least 0 with "kl" and "poisson". The
 * status has its value. */
ABPG_API PetscErrorCode AbpgSetIntercept(Abpg solver, PetscBool intercept);

/* The penalties act on sigma x. sigma is a column's root mean square with the rows' weights, about
 * its mean if there is an intercept. Where it is 0, so is x. A needs stored entries. */
ABPG_API PetscErrorCode AbpgSetStandardize(Abpg solver, PetscBool standardize);

/* Multiplies each entry's l1, l2 and lp terms; 0 leaves it free. */
ABPG_API PetscErrorCode AbpgSetPenaltyFactors(Abpg solver, Vec factors);

/* An integer for each entry of x; and weight sum sqrt(size) |x in group| over those groups. */
ABPG_API PetscErrorCode AbpgSetGroups(Abpg solver, Vec groups);
ABPG_API PetscErrorCode AbpgSetGroupPenalty(Abpg solver, PetscReal weight);

/* Not about the solver: y = Ax + intercept, or with `adjoint` y = A^T x + intercept. */
ABPG_API PetscErrorCode AbpgApply(Mat A, PetscBool adjoint, Vec x, PetscReal intercept, Vec y);

/* Paths. With one, AbpgSolve takes each weight from the largest down, and gives the x and the
 * status of the chosen one: the last, unless a noise level or cross-validation chooses. The reason
 * is positive only if every solve converged. The time limit is for all of them. */

/* `penalty` is any term's name. Setting its single weight removes the path, and
 * so does a count of 0. */
ABPG_API PetscErrorCode AbpgSetPath(Abpg solver, const char penalty[], PetscInt count,
                                    const PetscReal weights[]);

/* From a weight that the data suggest down to `ratio` of it, in equal factors. For "l1" or "group"
 * on x itself that is the least at which all its entries are 0, and PETSC_DEFAULT means 0.01 and
 * 100. For any other term it means 1e-5 and 21. */
ABPG_API PetscErrorCode AbpgSetAutomaticPath(Abpg solver, const char penalty[], PetscReal ratio,
                                             PetscInt count);

/* Chooses the largest weight whose root mean square residual is within it; 0 for none. */
ABPG_API PetscErrorCode AbpgSetNoiseLevel(Abpg solver, PetscReal level);

/* Chooses the largest weight at which the mean of ((Ax - b) / sigma)^2 is within it; 0 for none. An
 * automatic path becomes a search for the weight where they are equal, of at most 40 solves. */
ABPG_API PetscErrorCode AbpgSetChi2(Abpg solver, PetscReal chi2);
/* Chooses the weight of least held-out loss, over seeded folds (0 for none) or over those that an
 * integer for each row gives. */
ABPG_API PetscErrorCode AbpgSetCrossValidation(Abpg solver, PetscInt folds, PetscInt seed);
ABPG_API PetscErrorCode AbpgSetFolds(Abpg solver, Vec folds);
/* Or over one seeded set with this share of the rows; 0 for none. */
ABPG_API PetscErrorCode AbpgSetHoldout(Abpg solver, PetscReal share, PetscInt seed);
/* With held-out rows "min", or "1se" for the largest weight within a standard error of that.
 * Without them "gcv" for generalised cross-validation, or "lcurve" for the L-curve's corner. */
ABPG_API PetscErrorCode AbpgSetChoice(Abpg solver, const char rule[]);

/* Whether every weight's x is kept, for AbpgGetPathSolution. */
ABPG_API PetscErrorCode AbpgSetKeepSolutions(Abpg solver, PetscBool keep);

/* Batches. With one, AbpgSolve takes each data set in the place of b, and x gets the first
 * solution. The status has their sums, and the worst reason. A count of 0 removes the batch. */
ABPG_API PetscErrorCode AbpgSetBatch(Abpg solver, PetscInt count, const Vec data[]);
/* One that was not solved is NaN. */
ABPG_API PetscErrorCode AbpgGetBatchSolution(Abpg solver, PetscInt index, Vec x);

/* Errors and resolution. AbpgSolve finds them after x, from the objective's Hessian H there. If H
 * is singular that is bad input, but x and the status are set. */

/* So many samples of the normal distribution with the mean x and the covariance H^-1, the same on
 * any number of ranks. With a resolution alone they are its probes. 0 means 100 if something below
 * asks for them. */
ABPG_API PetscErrorCode AbpgSetSamples(Abpg solver, PetscInt count, PetscInt seed);
/* Whether each entry's standard deviation is wanted; and the diagonal of H^-1 A^T W A. */
ABPG_API PetscErrorCode AbpgSetStd(Abpg solver, PetscBool wanted);
ABPG_API PetscErrorCode AbpgSetResolution(Abpg solver, PetscBool wanted);
/* These get each sample as it comes: a .npy file as a row, and a collective function. */
ABPG_API PetscErrorCode AbpgSetSampleFile(Abpg solver, const char path[]);
typedef PetscErrorCode AbpgSampleFn(PetscInt index, Vec sample, void *context);
ABPG_API PetscErrorCode AbpgSetSampleMonitor(Abpg solver, AbpgSampleFn *monitor, void *context);
/* A change of the true model, such as a checkerboard. H^-1 A^T W A times it is what x would show.
 */
ABPG_API PetscErrorCode AbpgSetPattern(Abpg solver, Vec pattern);
/* The options "checkerboard" and "spike" make one on the shape of x, or on a mesh with these 1 to 3
 * coordinates for each entry, in any layout. */
ABPG_API PetscErrorCode AbpgSetCells(Abpg solver, Vec coordinates);

/* Later releases add fields at its end. A figure that does not apply is NaN. */
typedef struct {
  const char *kind; /* "exact", "laplace", or with kinks or bounds "surrogate" */
  PetscInt samples, probes;
  PetscReal relativeError; /* of each standard deviation, from the number of samples */
  PetscReal interceptStd;
  PetscReal degreesOfFreedom, degreesOfFreedomError; /* the resolution's sum */
  PetscReal products, seconds;
  PetscBool recovered; /* the pattern was */
} AbpgUncertainty;

/* Not collective. NULL unless the last solve came as far as this. */
ABPG_API PetscErrorCode AbpgGetUncertainty(Abpg solver, const AbpgUncertainty **uncertainty);
/* Each fills a Vec like x. */
ABPG_API PetscErrorCode AbpgGetStd(Abpg solver, Vec std);
ABPG_API PetscErrorCode AbpgGetResolution(Abpg solver, Vec diagonal);
ABPG_API PetscErrorCode AbpgGetRecovered(Abpg solver, Vec recovered);

/* The objective's Hessian at x, as a symmetric Mat with MatMult that does not depend on the solver.
 * A kink has the surrogate that the samples use, and bounds play no part. An intercept is
 * eliminated; it and a path's weight are those of the last solve. */
ABPG_API PetscErrorCode AbpgCreateHessian(Abpg solver, Vec x, Mat *H);

/* Your own terms. The caller keeps each context alive; a NULL function removes the term. Callbacks
 * on arrays get `count` consecutive local entries, of which the first has the global index `first`.
 * They must not communicate. */

/* Each row's loss at z = Ax, and its derivative. A value outside the domain is INFINITY. */
typedef PetscErrorCode AbpgRowLossFn(PetscInt count, PetscInt first, const PetscReal z[],
                                     const PetscReal b[], PetscReal values[], PetscReal slopes[],
                                     void *context);

/* Collective. A smooth term and its gradient. With one, A and b are optional. */
typedef PetscErrorCode AbpgSmoothFn(Vec x, PetscReal *value, Vec gradient, void *context);

/* A convex separable term: each entry's value, and y = argmin g(u) + (u - y)^2 / (2 step). */
typedef PetscErrorCode AbpgSeparableFn(PetscInt count, PetscInt first, const PetscReal x[],
                                       PetscReal values[], void *context);
typedef PetscErrorCode AbpgProxFn(PetscInt count, PetscInt first, const PetscReal steps[],
                                  PetscReal y[], void *context);

/* A convex term on each group of AbpgSetGroups, whose entries come in the order of x: its value,
 * and y = argmin g(u) + |u - y|^2 / (2 step). It keeps its own bounds. */
typedef PetscErrorCode AbpgBlockFn(PetscInt count, PetscInt group, const PetscReal x[],
                                   PetscReal *value, void *context);
typedef PetscErrorCode AbpgBlockProxFn(PetscInt count, PetscInt group, PetscReal step,
                                       PetscReal y[], void *context);

/* The second derivatives of a separable kernel; each is positive and finite. */
typedef PetscErrorCode AbpgKernelFn(PetscInt count, PetscInt first, const PetscReal x[],
                                    PetscReal diagonal[], void *context);

ABPG_API PetscErrorCode AbpgSetRowLoss(Abpg solver, AbpgRowLossFn *loss, void *context);
ABPG_API PetscErrorCode AbpgSetSmoothTerm(Abpg solver, AbpgSmoothFn *smooth, void *context);
ABPG_API PetscErrorCode AbpgSetSeparableTerm(Abpg solver, AbpgSeparableFn *value, AbpgProxFn *prox,
                                             void *context);
ABPG_API PetscErrorCode AbpgSetBlockTerm(Abpg solver, AbpgBlockFn *value, AbpgBlockProxFn *prox,
                                         void *context);
/* A term's function, on the rows of its K. The first is smooth, and gets z = Kx, and as b the data
 * or K reference. The second is convex and finite, and gets their difference. */
ABPG_API PetscErrorCode AbpgSetTermFunction(Abpg solver, const char name[], AbpgRowLossFn *function,
                                            void *context);
ABPG_API PetscErrorCode AbpgSetTermProx(Abpg solver, const char name[], AbpgSeparableFn *value,
                                        AbpgProxFn *prox, void *context);
ABPG_API PetscErrorCode AbpgSetDiagonalKernel(Abpg solver, AbpgKernelFn *kernel, void *context);

/* A nonlinear model F in the place of A, which is solved by Gauss-Newton steps. Both functions are
 * collective. The first sets y = F(x), in the layout of b. Where it cannot, it leaves NaN or Inf in
 * y or returns PETSC_ERR_NOT_CONVERGED, and the step is shortened. The second sets J to the
 * Jacobian at the x of the latest F. J is NULL at first, and later the last one, which may be
 * refilled or be destroyed and replaced. The solver destroys the last. */
typedef PetscErrorCode AbpgForwardFn(Vec x, Vec y, void *context);
typedef PetscErrorCode AbpgJacobianFn(Vec x, Mat *J, void *context);
ABPG_API PetscErrorCode AbpgSetForwardModel(Abpg solver, AbpgForwardFn *forward,
                                            AbpgJacobianFn *jacobian, void *context);
/* Whether a solve first compares J with differences of F, and refuses it if they disagree. */
ABPG_API PetscErrorCode AbpgSetCheckJacobian(Abpg solver, PetscBool check);

/* The method. PETSC_DEFAULT leaves a number as it is. */

/* "vmaw-qn", "vmaw", "abpg", "bpg", "pg", "pgl" or "fista". */
ABPG_API PetscErrorCode AbpgSetType(Abpg solver, const char name[]);

/* "euclidean", "lp", "entropy", "burg", "quartic", "mahalanobis" or "hessian". */
ABPG_API PetscErrorCode AbpgSetKernel(Abpg solver, const char name[]);

/* The symmetric positive definite matrix of the Mahalanobis kernel, with stored entries. */
ABPG_API PetscErrorCode AbpgSetKernelMatrix(Abpg solver, Mat matrix);

/* Whether the solver works on a copy of a sparse A whose rows and columns are placed on the ranks
 * by its pattern: "auto" where that pays, "none" or "always". All Vecs keep their order. */
ABPG_API PetscErrorCode AbpgSetPartition(Abpg solver, const char name[]);

/* What the quasi-Newton metric starts from: "auto", "diagonal", "prior", "dual", "memoryless" or
 * "fourier". */
ABPG_API PetscErrorCode AbpgSetMetric(Abpg solver, const char name[]);
/* A sparse symmetric positive definite matrix near the Hessian of all smooth terms, which the prior
 * metric then uses in place of its own. */
ABPG_API PetscErrorCode AbpgSetMetricMatrix(Abpg solver, Mat matrix);
/* The Euclidean norms of a matrix-free A's columns, which are otherwise estimated from random
 * products. They affect only the speed. */
ABPG_API PetscErrorCode AbpgSetColumnNorms(Abpg solver, Vec norms);
/* The PC that applies the prior metric's matrix. If it has operators already, it keeps them. */
ABPG_API PetscErrorCode AbpgSetMetricPC(Abpg solver, PC pc);

ABPG_API PetscErrorCode AbpgSetLambda(Abpg solver, PetscReal lambda);
ABPG_API PetscErrorCode AbpgSetLineSearch(Abpg solver, PetscReal c1, PetscReal c2, PetscReal mu,
                                          PetscReal eta);
ABPG_API PetscErrorCode AbpgSetTolerances(Abpg solver, PetscReal rtol, PetscReal xtol);
/* Also stops once x is estimated to be within this relative distance of its limit; 0 for never. */
ABPG_API PetscErrorCode AbpgSetImageTolerance(Abpg solver, PetscReal tolerance);
ABPG_API PetscErrorCode AbpgSetLimits(Abpg solver, PetscInt iterations, PetscReal seconds);

/* Whether AbpgSolve starts from the x that it is given. By default it chooses the start. */
ABPG_API PetscErrorCode AbpgSetWarmStart(Abpg solver, PetscBool warm);

/* Saves the state every so many seconds and on stopping. With `resume`, continues from the file if
 * it exists. */
ABPG_API PetscErrorCode AbpgSetCheckpoint(Abpg solver, const char path[], PetscReal seconds,
                                          PetscBool resume);

/* All ranks stop once any rank's flag is nonzero. Your signal handler or monitor may set it. */
ABPG_API PetscErrorCode AbpgSetStopFlag(Abpg solver, const volatile sig_atomic_t *flag);

/* Progress and results. */

typedef enum {
  ABPG_ITERATING = 0,
  ABPG_CONVERGED_GAP = 1,
  ABPG_CONVERGED_RESIDUAL = 2,
  ABPG_CONVERGED_STEP = 3, /* the xtol test, which proves nothing about optimality */
  ABPG_STOPPED_ITERATIONS = -1,
  ABPG_STOPPED_TIME = -2,
  ABPG_STOPPED_STALLED = -3,
  ABPG_STOPPED_INTERRUPTED = -4,
  ABPG_STOPPED_NOT_FINITE = -5,
  ABPG_STOPPED_DATA_SET = -6, /* one of a batch is bad input, or has failed */
  ABPG_CONVERGED_CHANGE = 4   /* the image tolerance, which is an estimate */
} AbpgReason;

typedef struct {
  PetscReal least, mean, most; /* over the ranks */
} AbpgSpread;

/* What a rank sends, in the mean over the ranks. A round is one exchange or collective call. */
typedef struct {
  PetscReal rounds, messages, bytes;
} AbpgMessages;

typedef struct {
  AbpgMessages sums;      /* among all ranks */
  AbpgMessages halos;     /* among neighbours */
  AbpgMessages multigrid; /* of the metric's preconditioner, as estimated */
} AbpgTraffic;

/* Only the library allocates this, and later releases add fields at its end. A figure that does not
 * apply is NaN. */
typedef struct {
  AbpgReason reason;
  const char *type, *kernel, *loss;
  PetscBool convex; /* known to be; otherwise "converged" means stationary */
  PetscInt iterations;
  PetscInt resumedAt; /* the checkpoint's iteration, or -1 */
  PetscInt fallbacks; /* searches that were cut short, and richer steps given up */
  PetscReal objective, misfit;
  PetscReal gap, relativeGap; /* the gap is at least objective - optimum */
  PetscReal residual;
  PetscReal accuracy; /* the distance to the truth */
  PetscReal t, stepNorm;
  PetscBool tookSubproblemPoint; /* y was better than x + td */
  PetscReal lambda, c1, c2;
  PetscReal products, passes;
  PetscReal setupSeconds, solveSeconds;
  PetscReal totalSeconds; /* with those of the runs before the checkpoint */
  /* Why the latest checkpoint or the trace could not be written, or NULL. The solve goes on. */
  const char *writeFailure;
  /* Set at the end; the times and counts are those of this run's iterations. */
  PetscReal nonzeros;                       /* of x */
  PetscReal rmsResidual;                    /* of Ax - b, with the weights */
  PetscReal lpTerm, l1Term, l2Term, tvTerm; /* the penalties in use, without their weights */
  AbpgSpread sweepSeconds, vectorSeconds, searchSeconds, communicationSeconds;
  PetscReal collectives, bytes;
  /* Why the latest solve, though valid, is probably not what was meant. They last until the next.
   */
  PetscInt warningCount;
  const char *const *warnings;
  PetscReal intercept, groupTerm;
  /* On a path; otherwise NULL, NaN and 0. Counts are from 1, and fold 0 is the fit to all rows.
   * The length is known as soon as a path is set. */
  const char *pathPenalty;
  PetscReal weight;
  PetscInt pathIndex, pathLength, fold, folds;
  /* Set at the end: of all this run's solves. */
  PetscReal allIterations, allPasses, allSeconds;
  PetscReal
      rowCollectives; /* like `collectives`, which has none of these: within a row of a grid */
  PetscReal chi2;     /* the mean of ((Ax - b) / sigma)^2, with the weights */
  PetscReal imaginaryIntercept; /* of complex data */
  /* The metric that the default method ended with: "diagonal", "prior", "dual", "memoryless",
   * "fourier", "working-set" or "kernel". NULL for another method. */
  const char *metric;
  PetscReal gramColumns;   /* of A, that went into or out of Gram matrices */
  PetscBool partitioned;   /* A's rows and columns were placed by its pattern */
  PetscReal messages;      /* like `bytes`, those that a rank sends, in the mean over the ranks */
  PetscReal medianSeconds; /* of the latest iterations */
  AbpgTraffic traffic;     /* the same by kind */
  AbpgGrid grid;           /* on which the products with A ran */
  /* For a progress function: NULL, or "sample", "probe" or "data set", and how many are done. */
  const char *stage;
  PetscInt stageDone, stageLength;
  /* The calls of a forward model or a smooth term, and of the Jacobian. */
  PetscInt evaluations, jacobians;
  PetscReal change; /* with an image tolerance: the latest estimate that is compared with it */
} AbpgStatus;

/* A solved weight of a path. Later releases add fields at its end. */
typedef struct {
  AbpgReason reason;
  PetscInt iterations;
  PetscReal weight, objective, misfit, penalty; /* the last without its weight */
  PetscReal nonzeros, rmsResidual, accuracy, intercept;
  PetscReal heldOutLoss;           /* summed over all rows */
  PetscReal chi2;                  /* where there is a sigma or a target */
  PetscReal heldOutError;          /* the standard error of that loss */
  PetscReal gcv, degreesOfFreedom; /* where that rule chooses */
} AbpgPathPoint;

/* A data set of a batch. Later releases add fields at its end. */
typedef struct {
  AbpgReason reason;
  PetscInt iterations;
  PetscReal objective, misfit, relativeGap, residual, chi2, intercept, imaginaryIntercept;
  PetscReal weight; /* that its path chose */
} AbpgDataSet;

/* Not collective. From index 0; `set` is NULL after the last. It lasts until the next solve. */
ABPG_API PetscErrorCode AbpgGetDataSet(Abpg solver, PetscInt index, const AbpgDataSet **set);

/* A term at the solution. Later releases add fields at its end. */
typedef struct {
  const char *name, *function;
  PetscReal weight, value; /* the objective has their product */
} AbpgTermValue;

/* Not collective. After a solve: those with a weight, from index 0. NULL after the last. */
ABPG_API PetscErrorCode AbpgGetTermValue(Abpg solver, PetscInt index, const AbpgTermValue **value);

/* Not collective, and a monitor may call it. From index 0; `point` is NULL after the last that is
 * solved. It lasts until the next solve. */
ABPG_API PetscErrorCode AbpgGetPathPoint(Abpg solver, PetscInt index, const AbpgPathPoint **point);
ABPG_API PetscErrorCode AbpgGetPathSolution(Abpg solver, PetscInt index, Vec x);

/* Not collective. The status is the solver's, and changes with each iteration. */
ABPG_API PetscErrorCode AbpgGetStatus(Abpg solver, const AbpgStatus **status);

/* Not collective. The latest solve's figures as JSON, which lasts until the next call. */
ABPG_API PetscErrorCode AbpgGetReport(Abpg solver, const char *json[]);

/* Not collective. Static texts: a sentence, and the report's word. */
ABPG_API const char *AbpgReasonText(AbpgReason reason);
ABPG_API const char *AbpgReasonWord(AbpgReason reason);

/* Called on all ranks at the start and after each iteration. x holds the iterate; only read it. */
typedef PetscErrorCode AbpgMonitorFn(const AbpgStatus *status, Vec x, void *context);
ABPG_API PetscErrorCode AbpgSetMonitor(Abpg solver, AbpgMonitorFn *monitor, void *context);
/* The same without x, which may have to be moved between the ranks for a monitor. */
typedef PetscErrorCode AbpgProgressFn(const AbpgStatus *status, void *context);
ABPG_API PetscErrorCode AbpgSetProgress(Abpg solver, AbpgProgressFn *progress, void *context);

/* A CSV file with a row an iteration; a known solution for the accuracy. */
ABPG_API PetscErrorCode AbpgSetTrace(Abpg solver, const char path[]);
ABPG_API PetscErrorCode AbpgSetTruth(Abpg solver, Vec truth);

/* Not collective. Adds the TAO type "abpg", for an objective, its gradient and bounds. */
ABPG_API PetscErrorCode AbpgRegisterTao(void);

/* Operators. These Mats offer MatMult and MatMultTranspose. */

/* A copy of a dense or AIJ Mat, with the same layout, on which an iteration reads A once. */
ABPG_API PetscErrorCode AbpgMatCreateTuned(Mat from, Mat *A);

/* A rank's rows in arrays of the caller's. They are dense, one after the other, unless they have
 * `starts`. */
typedef struct {
  PetscInt rows, columns;
  PetscInt ownColumns; /* this rank's entries of x, or PETSC_DECIDE */
  PetscBool single;    /* the values are floats */
  const void *values;
  const int64_t *starts;   /* of each row among the values, and after the last */
  const PetscInt *indices; /* the column of each value */
  const char *name;        /* for messages; may be NULL */
} AbpgRows;

/* Such a Mat from those. Sparse rows are copied. Dense ones are not, and must stay as they are for
 * as long as the Mat lasts. */
ABPG_API PetscErrorCode AbpgMatCreateFromRows(MPI_Comm comm, const AbpgRows *rows, Mat *A);

/* The tuned copy on a grid; and the grid of any Mat. */
ABPG_API PetscErrorCode AbpgMatCreateOnGrid(Mat from, AbpgGrid grid, Mat *A);
ABPG_API PetscErrorCode AbpgMatGetGrid(Mat A, AbpgGrid *grid);

/* Convolution of an image with `psf`, zero outside the image; the result has the image's shape. */
ABPG_API PetscErrorCode AbpgMatCreateConvolution(AbpgShape image, Vec psf, AbpgShape psfShape,
                                                 Mat *A);

/* What lies outside an image: nothing, its mirror image, itself again, or more unknowns. */
typedef enum {
  ABPG_BOUNDARY_ZERO,
  ABPG_BOUNDARY_REFLECT,
  ABPG_BOUNDARY_PERIODIC,
  ABPG_BOUNDARY_FREE
} AbpgBoundary;

/* The convolution with any boundary. A `psf` of fewer dimensions acts on each slice, and its centre
 * is at (extent - 1) / 2. `scene` may be NULL, and gets the shape of x: with a free boundary, that
 * is larger by the psf's extents less 1. */
ABPG_API PetscErrorCode AbpgMatCreateBlur(AbpgShape image, Vec psf, AbpgShape psfShape,
                                          AbpgBoundary boundary, AbpgShape *scene, Mat *A);

/* Replaces a psf by one with zeros around it, whose centre is the entry at these indices. */
ABPG_API PetscErrorCode AbpgCenterPsf(const PetscInt center[], Vec *psf, AbpgShape *shape);

/* Crops such a scene to the image, or extends an image to its scene by mirroring. */
ABPG_API PetscErrorCode AbpgFitImage(Vec from, AbpgShape fromShape, Vec to, AbpgShape toShape);

/* The parallel-beam projector from an image (rows, columns) to a sinogram (angles, bins), or from
 * a stack of images to a stack of sinograms. The axis of rotation meets the bin `center`. */
ABPG_API PetscErrorCode AbpgMatCreateProjector(AbpgShape image, Vec degrees, PetscInt bins,
                                               PetscReal center, Mat *A);

/* A scanner with a flat detector. The data are rows x angles x bins, and Ax is the line integral.
 * Lengths are in any one unit, and both distances are from the axis of rotation. */
typedef struct {
  PetscInt rows, bins;
  PetscReal center;
  PetscReal binWidth, pixelSize;
  PetscReal sourceDistance, detectorDistance; /* 0 for a parallel beam */
  PetscReal centerRow, centerSlice;           /* of a cone: those at the source's height */
} AbpgBeam;

/* Not collective. A parallel beam with lengths of 1, centred on the detector and on the image. */
ABPG_API PetscErrorCode AbpgBeamInitialize(AbpgShape image, PetscInt rows, PetscInt bins,
                                           AbpgBeam *beam);

/* The projector of a parallel beam, or with a source of a fan for one slice and a cone for more. */
ABPG_API PetscErrorCode AbpgMatCreateBeam(AbpgShape image, Vec degrees, const AbpgBeam *beam,
                                          Mat *A);

/* The detector rows from `first` to before `end` of a stack of sinograms, or with `anglesFirst` of
 * projections, as a new stack of sinograms in the projector's layout. */
ABPG_API PetscErrorCode AbpgPickSinograms(Vec stack, AbpgShape shape, PetscBool anglesFirst,
                                          PetscInt first, PetscInt end, Vec *picked);

/* Sets the beam's center from its data. `weights` may be NULL; an entry of weight 0 is not used. */
ABPG_API PetscErrorCode AbpgFindCenter(Vec b, Vec weights, Vec degrees, AbpgBeam *beam);

/* The two estimates that it chooses from: by the projections' centroids, and by opposite rays. One
 * that does not apply is NaN. The beam gets the first, unless they `disagree`. */
ABPG_API PetscErrorCode AbpgCompareCenters(Vec b, Vec weights, Vec degrees, AbpgBeam *beam,
                                           PetscReal estimates[2], PetscBool *disagree);

/* These two take sinograms in the projector's layout, and weights that may be NULL. The first
 * subtracts from each line its mean over the bins from `first` to before `end`. The second replaces
 * them by only those bins, with each square of factor x factor pixels as one. */
ABPG_API PetscErrorCode AbpgSubtractAir(Vec b, Vec weights, AbpgShape shape, PetscInt first,
                                        PetscInt end);
ABPG_API PetscErrorCode AbpgBinSinograms(PetscInt first, PetscInt end, PetscInt factor, Vec *b,
                                         Vec *weights, AbpgShape *shape);

/* For a projector A: filtered back-projection, or FDK for a cone. Samples of weight 0 are
 * interpolated, and `weights` may be NULL. */
ABPG_API PetscErrorCode AbpgFilteredBackProjection(Mat A, Vec b, Vec weights, Vec x);

/* Gives each detector pixel of a projector A an unknown offset, the same at all angles, with a
 * normal prior that is estimated from b. This eliminates the offsets from least squares: solve with
 * `reduced` and the b that it leaves. With NULL for `reduced`, b only loses the offsets' prior
 * means. Pixels that do not follow their neighbours get the weight 0, and are counted. */
ABPG_API PetscErrorCode AbpgRemoveRings(Mat A, Vec b, Vec weights, PetscReal *badPixels,
                                        Mat *reduced);

/* The same with a wider prior, so that the solve's own prior removes broad rings too. */
ABPG_API PetscErrorCode AbpgRemoveBroadRings(Mat A, Vec b, Vec weights, PetscReal *badPixels,
                                             Mat *reduced);

/* Complex numbers. A complex Vec is a real one of twice the length, with each real part followed by
 * its imaginary part, and a mark that VecDuplicate keeps. MatCreateVecs gives such Vecs for a
 * complex Mat, whose MatMultTranspose conjugates. Shapes count complex entries. Weights, factors,
 * groups and folds stay real, with an entry for each pair; b, the start and the truth may be real
 * likewise. */

ABPG_API PetscErrorCode AbpgVecCreateComplex(MPI_Comm comm, PetscInt local, PetscInt global,
                                             Vec *v);
ABPG_API PetscErrorCode AbpgVecIsComplex(Vec v, PetscBool *isComplex); /* not collective */

typedef enum {
  ABPG_COMPLEX_ENTRIES, /* dense or AIJ, m x 2n: each entry's two parts side by side */
  ABPG_COMPLEX_ACTION,  /* any, 2m x 2n: it takes pairs to pairs already */
  ABPG_COMPLEX_OF_REAL, /* any, m x n: a real matrix, for complex x and b */
  ABPG_COMPLEX_REAL_X   /* a complex Mat, whose x is to be real */
} AbpgComplexForm;

/* It keeps a reference to `from`, or for PETSc's stored entries a tuned copy. */
ABPG_API PetscErrorCode AbpgMatCreateComplex(Mat from, AbpgComplexForm form, Mat *A);

/* The unitary centred Fourier transform of an image, times each of a stack of real or complex
 * masks. `masks` may be NULL. */
ABPG_API PetscErrorCode AbpgMatCreateFourier(MPI_Comm comm, AbpgShape image, Vec masks, Mat *A);

/* Not collective. How A is stored, as a text that lasts as long as A. */
ABPG_API PetscErrorCode AbpgMatGetStorage(Mat A, const char *storage[]);

/* Files. A path is FILE or FILE:NAME, and all ranks can open it. A reader recognises the format
 * from the content; a writer picks it by the extension, and replaces the file only when done. */

/* Which of a container's arrays a path without a NAME means. */
typedef enum {
  ABPG_ARRAY_ANY,      /* the only one */
  ABPG_ARRAY_MATRIX,   /* the only one, or A */
  ABPG_ARRAY_DATA,     /* the only one, or b */
  ABPG_ARRAY_UNKNOWNS, /* the only one, or x */
  ABPG_ARRAY_COMPANION /* b, stored beside a matrix */
} AbpgArray;

ABPG_API PetscErrorCode AbpgLoadMatrix(MPI_Comm comm, const char path[], Mat *A);

/* A row, a column or an image. `*v` is a Vec to fill, or NULL for a new one. `shape` may be NULL.
 */
ABPG_API PetscErrorCode AbpgLoadVector(MPI_Comm comm, const char path[], AbpgArray which, Vec *v,
                                       AbpgShape *shape);
ABPG_API PetscErrorCode AbpgSaveMatrix(Mat A, const char path[]);
ABPG_API PetscErrorCode AbpgSaveVector(Vec v, AbpgShape shape, const char path[]);
ABPG_API PetscErrorCode AbpgSaveText(MPI_Comm comm, const char text[], const char path[]);
ABPG_API PetscErrorCode AbpgConvert(MPI_Comm comm, const char from[], const char to[]);

/* Not collective. Calls `visit` for each further file that belongs to `path`, which has no NAME:
 * the header of a BART file; and for `reading`, a folder's images and the files that HDF5 refers
 * to. What cannot be opened is passed over. */
typedef void AbpgPartFn(const char part[], void *context);
ABPG_API PetscErrorCode AbpgVisitFileParts(const char path[], PetscBool reading, AbpgPartFn *visit,
                                           void *context);

/* Files that are saved between these two replace their old ones together at the second call, or
 * without `keep` not at all. A process has one such set at a time. Checkpoints never wait. */
ABPG_API PetscErrorCode AbpgBeginOutputs(MPI_Comm comm);
ABPG_API PetscErrorCode AbpgEndOutputs(MPI_Comm comm, PetscBool keep);

/* Fails now if saving to `path` would. With `array`, the extension must name a format too. */
ABPG_API PetscErrorCode AbpgCheckWritable(MPI_Comm comm, const char path[], PetscBool array);

typedef enum { ABPG_FLOAT64, ABPG_FLOAT32, ABPG_UINT16 } AbpgSampleType;

/* The numbers of a saved image. A 16-bit level k stands for low + k (high - low) / 65535, and
 * values beyond that range are clipped; a range of NaN becomes the image's own. Float32 becomes
 * float64 if the greatest value is beyond its range. */
typedef struct {
  AbpgSampleType type;
  PetscReal low, high;
  PetscInt stack; /* 0, or the masks that the first extent runs through, for .npy and .cfl */
} AbpgSamples;

/* With a NULL vector, only fails if the path's format cannot hold such numbers. */
ABPG_API PetscErrorCode AbpgSaveImage(MPI_Comm comm, Vec v, AbpgShape shape, AbpgSamples *samples,
                                      const char path[]);

/* Fails if the path's format cannot hold complex numbers. A picture gets their `modulus`. */
ABPG_API PetscErrorCode AbpgCheckComplexFormat(MPI_Comm comm, const char path[],
                                               PetscBool *modulus);

/* A raw scan: HDF5 in the layout of Data Exchange or NXtomo, or a stack of counts. */
typedef enum { ABPG_ORDER_ANY, ABPG_ORDER_SLICES, ABPG_ORDER_ANGLES } AbpgStackOrder;

typedef struct {
  /* The caller sets these, and zeros are the defaults. */
  PetscInt first, end;  /* of the detector rows to read; an end of 0 becomes that of all */
  AbpgStackOrder order; /* the first axis in the file; it becomes the one that is found */
  PetscBool
      countWeights; /* weights in proportion to the counts, which are 1 for an average flat field */
  Vec degrees;      /* the scan takes it over; NULL becomes the file's */

  Vec b;       /* -log((data - dark) / (flat - dark)), in the projector's layout */
  Vec weights; /* 0 for a dead pixel, and for a sample that is not above the dark field */
  AbpgShape shape, storedShape; /* of b, and of the file's data */
  PetscReal deadPixels, darkSamples;
} AbpgScan;

ABPG_API PetscErrorCode AbpgLoadScan(MPI_Comm comm, const char path[], AbpgScan *scan);

typedef struct {
  /* The caller sets these. A stack of counts needs a flat field, and the scan its angles. */
  const char *counts;
  const char *flat, *dark;        /* files of frames, or NULL for a container's own */
  PetscReal flatLevel, darkLevel; /* constants that stand for those files, if they are not 0 */

  /* The detector rows of frames that were left out, since they saw no beam. */
  PetscReal blankLines, emptyFlatLines;
  /* With countWeights, the weight of one count. 0 is replaced by 1 / the rows' mean flat field. */
  PetscReal countWeight;
  PetscBool onlyShape; /* the caller's: reads no frame, and sets only the scan's shapes and rows */
} AbpgScanFiles;

ABPG_API PetscErrorCode AbpgLoadScanFiles(MPI_Comm comm, AbpgScanFiles *files, AbpgScan *scan);
ABPG_API PetscErrorCode AbpgScanDestroy(AbpgScan *scan);

/* Collective. The share, from 0 to 1, of `bytes` more on each rank that the nodes have room for. */
ABPG_API PetscErrorCode AbpgGetShareThatFits(MPI_Comm comm, PetscReal bytes, PetscReal *share);

/* Prints a file's arrays, and the memory that a rank needs to solve with each on `ranks` ranks. */
ABPG_API PetscErrorCode AbpgViewFile(const char path[], PetscInt ranks, PetscViewer viewer);

/* A file with options of its own. The calls above follow -csv_* in PETSc's options database; this
 * follows AbpgFileSetOption alone. Each reading opens it anew. `comm` must outlive it. */
typedef struct AbpgFileObject *AbpgFile;

ABPG_API PetscErrorCode AbpgFileCreate(MPI_Comm comm, const char path[], AbpgFile *file);
ABPG_API PetscErrorCode AbpgFileDestroy(AbpgFile *file);

/* The program's options, without the dash: csv_delimiter, csv_decimal, csv_header, csv_labels,
 * csv_drop, csv_comments, csv_names, libsvm_base, stack_axis, channel and frame, each ignored by
 * the formats that it is not for; and target, with which a table holds the arrays A and b. Besides:
 * - "missing" may be "keep", "refuse" or "nan". Kept, a missing value is NaN in a vector, and 0 in
 * a matrix, whose row then needs a weight of 0 in a solve. Refused, even the number NaN in a table
 *   is. "nan" keeps that number alone.
 * - "complex" may be "keep", without which complex numbers are read only into a complex Vec; with
 *   it, they go into a real one if they are real.
 * - "stack" may be "keep", with which the first two of four dimensions are read as one.
 * - "categories" may be "keep", with which a vector's words are numbered from 1 as they first
 * appear.
 * - "empty_lines" may be "skip", with which one in a single column is no missing value.
 * - "target_values" may be "skip", with which the target's column is only left out of the matrix.
 */
ABPG_API PetscErrorCode AbpgFileSetOption(AbpgFile file, const char name[], const char value[]);

/* Pairs a matrix's columns with a vector's entries by name, where both files have names. If `other`
 * is the matrix, read it first, and the vector in `file` is read in the order of its columns. If
 * `other` is the vector, the matrix in `file` gets the columns that it names, in its order; or in
 * LIBSVM's format, as many as it has entries. `other`
 * must outlive the readings; NULL ends the pairing. */
ABPG_API PetscErrorCode AbpgFileMatch(AbpgFile file, AbpgFile other);

/* For its matrix. A complex sparse one takes no grid of several columns. */
ABPG_API PetscErrorCode AbpgFileSetGrid(AbpgFile file, AbpgGrid grid);

/* As AbpgLoadMatrix, AbpgLoadVector, AbpgConvert and AbpgViewFile. With a NULL viewer, the last
 * only finds what the file holds. */
ABPG_API PetscErrorCode AbpgFileLoadMatrix(AbpgFile file, Mat *A);
ABPG_API PetscErrorCode AbpgFileLoadVector(AbpgFile file, AbpgArray which, Vec *v,
                                           AbpgShape *shape);
ABPG_API PetscErrorCode AbpgFileConvert(AbpgFile file, const char to[]);
ABPG_API PetscErrorCode AbpgFileView(AbpgFile file, PetscInt ranks, PetscViewer viewer);

/* Lists the file, for a Vec of `expected` entries or 0. */
ABPG_API PetscErrorCode AbpgFileIsComplex(AbpgFile file, AbpgArray which, PetscInt expected,
                                          PetscBool *isComplex);

/* The calls below are not collective, and tell what the latest reading found. Their texts are
 * UTF-8, and last until the next reading; but that of ABPG_ARRAY_COMPANION after the matrix's keeps
 * them. */

/* The header's name for each column of a table's matrix, and then NULL. NULL without a header. */
ABPG_API PetscErrorCode AbpgFileGetColumnNames(AbpgFile file, const char *const *names[]);

/* The words that were read as 0 and 1 in a table's b. Both are NULL if it holds numbers. */
ABPG_API PetscErrorCode AbpgFileGetLabelWords(AbpgFile file, const char *words[2]);

/* The entry "(Intercept)" that a matched vector has besides those of the columns, or NaN. */
ABPG_API PetscErrorCode AbpgFileGetIntercept(AbpgFile file, PetscReal *intercept);

/* What could have been read in another way, a sentence each, and then NULL. */
ABPG_API PetscErrorCode AbpgFileGetWarnings(AbpgFile file, const char *const *warnings[]);

/* The first of a vector's four dimensions, or 0. */
ABPG_API PetscErrorCode AbpgFileGetStack(AbpgFile file, PetscInt *stack);

/* The extents that a BART file's header states, with those of length 1. Other files have none. */
ABPG_API PetscErrorCode AbpgFileGetBartAxes(AbpgFile file, PetscInt *count,
                                            const int64_t *extents[]);

/* Each is 1 unless the file is an image with several. Either pointer may be NULL. */
ABPG_API PetscErrorCode AbpgFileGetChannels(AbpgFile file, PetscInt *channels, PetscInt *frames);

/* What an image was made from. Either pointer may be NULL. */
typedef struct {
  AbpgFile data;      /* that was read, and has the image's pixels */
  PetscBool sameUnit; /* as the data's values */
  const char *command;
} AbpgOrigin;

/* As AbpgSaveImage. TIFF and FITS also get the command; and from data in the same format, the voxel
 * size or the header's coordinates and other cards. */
ABPG_API PetscErrorCode AbpgSaveImageWithOrigin(Vec v, AbpgShape shape, AbpgSamples *samples,
                                                const AbpgOrigin *origin, const char path[]);

/* Generated problems, the same for a seed on any number of ranks. */

typedef struct {
  /* "lp", "kl", "phase", "complex", "tomography", "deblur", "diffraction" or "rays" */
  const char *family;
  PetscInt m, n; /* rows, columns; for images, angles, the blur's width or masks, and the side */
  PetscInt rowNonzeros; /* 0 for a dense matrix */
  PetscInt band;        /* the columns around the diagonal that hold them; 0 for all */
  PetscInt seed;
  PetscReal density; /* the share of the truth that is not 0 */
  PetscReal noise;   /* relative to the data's root mean square */
  PetscBool single;  /* store A as float */
} AbpgRecipe;

typedef struct {
  Mat A;
  Vec b, truth;
  Vec start;      /* the paper's random start, or NULL */
  Vec parameters; /* the angles, the point spread function or the masks, or NULL */
  AbpgShape dataShape, shape, parameterShape;
} AbpgInstance;

/* Fills in the family's defaults. */
ABPG_API PetscErrorCode AbpgRecipeInitialize(MPI_Comm comm, const char family[],
                                             AbpgRecipe *recipe);
ABPG_API PetscErrorCode AbpgGenerate(MPI_Comm comm, const AbpgRecipe *recipe,
                                     AbpgInstance *instance);
ABPG_API PetscErrorCode AbpgGenerateOnGrid(MPI_Comm comm, const AbpgRecipe *recipe, AbpgGrid grid,
                                           AbpgInstance *instance);
/* For "rays": the differences between neighbouring cells, as a prior's operator; and the three
 * coordinates of each cell's centre. NULL for the other families. */
ABPG_API PetscErrorCode AbpgGenerateRoughness(MPI_Comm comm, const AbpgRecipe *recipe, Mat *K);
ABPG_API PetscErrorCode AbpgGenerateCoordinates(MPI_Comm comm, const AbpgRecipe *recipe,
                                                Vec *coordinates);
ABPG_API PetscErrorCode AbpgInstanceDestroy(AbpgInstance *instance);

/* The cost model, for a usual iteration of the default method. Only the first call is collective.
 */

typedef struct {
  PetscReal rows, columns, entries, entryBytes;
  /* 0 for a dense A. Else a product takes from a vector of this length, within a band around the
   * rank's own part. */
  PetscReal length, band;
  PetscInt ranks, nodes;
  AbpgGrid grid;
} AbpgWorkload;

typedef struct {
  PetscReal sweepRate;                    /* bytes of A a second, for a rank */
  PetscReal vectorSeconds;                /* for an entry of x, with the most quasi-Newton pairs */
  PetscReal latency, bandwidth;           /* of the network; bytes a second for a node */
  PetscReal localLatency, localBandwidth; /* within a node; for a rank */
} AbpgMachine;

typedef struct {
  PetscReal seconds, sweepSeconds, vectorSeconds, communicationSeconds;
  PetscReal rounds, rowRounds; /* of messages; the second are within a row of the grid */
  PetscReal bytes;             /* that a rank sends, on average */
  AbpgGrid grid;               /* the workload's, or the best where that is left to decide */
} AbpgCost;

ABPG_API PetscErrorCode AbpgMatGetWorkload(Mat A, AbpgWorkload *workload);

/* A node of 64 cores, on a network of 100 Gbit/s. */
ABPG_API PetscErrorCode AbpgMachineInitialize(AbpgMachine *machine);
ABPG_API PetscErrorCode AbpgEstimateCost(const AbpgWorkload *workload, const AbpgMachine *machine,
                                         AbpgCost *cost);
/* The same for a sparse problem on a 3-D mesh, by rows. Its messages are scaled from the `traffic`
 * of an iteration that was `measured` on other ranks. The multigrid's are part of the
 * communication. */
ABPG_API PetscErrorCode AbpgEstimateMeshCost(const AbpgWorkload *measured,
                                             const AbpgTraffic *traffic,
                                             const AbpgWorkload *workload,
                                             const AbpgMachine *machine, AbpgCost *cost,
                                             PetscReal *multigridSeconds);

/* Strict reading of what users type; errors begin with `what`. `names` ends with NULL. */

ABPG_API PetscErrorCode AbpgParseReal(MPI_Comm comm, const char what[], const char text[],
                                      PetscReal *value);
ABPG_API PetscErrorCode AbpgParseCount(MPI_Comm comm, const char what[], const char text[],
                                       PetscInt *value);
ABPG_API PetscErrorCode AbpgParseFlag(MPI_Comm comm, const char what[], const char text[],
                                      PetscBool *value);
/* RxC, or auto. */
ABPG_API PetscErrorCode AbpgParseGrid(MPI_Comm comm, const char what[], const char text[],
                                      AbpgGrid *grid);
ABPG_API PetscErrorCode AbpgParseChoice(MPI_Comm comm, const char what[], const char text[],
                                        const char *const names[], PetscInt *index);

#endif
