/* The public handle's life cycle and setters. */
#include "base/capacity.h"
#include "base/shape.h"
#include "operator/vector.h"
#include "solver/solver.h"

PetscErrorCode AbpgCreate(MPI_Comm comm, Abpg *solver) {
  SCRATCH(pool);
  Abpg made = NULL;
  PetscCall(PoolNewAll(comm, &pool, 1, &made));
  *solver = made;
  made->pool = pool;
  pool = NULL;
  PetscCallMPI(MPI_Comm_dup(comm, &(*solver)->comm));
  SettingsSetDefaults(*solver);
  return PETSC_SUCCESS;
}

PetscErrorCode SettingsOutdate(Abpg abpg) {
  abpg->outdated = abpg->solving;
  if (abpg->solving) return PETSC_SUCCESS;
  if (abpg->kept) PetscCall(SolverTearDown(abpg->kept));
  abpg->kept = NULL;
  PoolFree(&abpg->keptPool);
  return PETSC_SUCCESS;
}

PetscErrorCode SettingsDropBatch(Abpg abpg) {
  for (; abpg->batchCount; abpg->batchCount--)
    PetscCall(VecDestroy(&abpg->batch[abpg->batchCount - 1]));
  PoolFree(&abpg->batchPool);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgDestroy(Abpg *solver) {
  Abpg old = *solver;
  if (!old) return PETSC_SUCCESS;
  *solver = NULL;
  PetscCall(SettingsOutdate(old));
  PetscCall(SettingsDropBatch(old));
  PetscCall(ProblemDestroy(&old->problem));
  PetscCall(VecDestroy(&old->settings.truth));
  PetscCall(VecDestroy(&old->path.folds));
  PetscCall(VecDestroy(&old->posterior.pattern));
  PetscCall(VecDestroy(&old->posterior.cells));
  PetscCall(MatDestroy(&old->settings.kernelInput.matrix));
  PetscCall(MatDestroy(&old->settings.metricMatrix));
  PetscCall(PCDestroy(&old->settings.metricPC));
  PetscCallMPI(MPI_Comm_free(&old->comm));
  PoolFree(&old->results.pool);
  PoolFree(&old->reportPool);
  Pool pool = old->pool;
  PoolFree(&pool);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetOptionsPrefix(Abpg solver, const char prefix[]) {
  Require(solver->comm, !prefix || (prefix[0] != '-' && strlen(prefix) < 200),
          "an options prefix is short, and has no leading hyphen");
  return PoolCopyTextAll(solver->comm, &solver->pool, prefix, &solver->prefix);
}

PetscErrorCode SettingsCheckRanks(Abpg abpg, void *object) {
  int relation = MPI_UNEQUAL;
  PetscCallMPI(MPI_Comm_compare(abpg->comm, PetscObjectComm(object), &relation));
  Require(abpg->comm, relation == MPI_IDENT || relation == MPI_CONGRUENT,
          "a Mat or Vec is on other ranks than the solver");
  return PETSC_SUCCESS;
}

static PetscErrorCode Reference(Abpg solver, void *object) {
  if (object) PetscCall(SettingsCheckRanks(solver, object));
  return PetscObjectReference(object);
}

PetscErrorCode SettingsHoldVec(Abpg solver, Vec v, Vec *slot) {
  /* New data keep a set-up, unless the loss adapts the problem to them. */
  const bool reloads =
      v && slot == &solver->problem.loss.data && !solver->problem.loss.function->prepare;
  solver->dataChanged |= reloads;
  PetscCall(SettingsHoldAside(solver, v, slot));
  return reloads ? PETSC_SUCCESS : SettingsOutdate(solver);
}

PetscErrorCode SettingsHoldAside(Abpg solver, Vec v, Vec *slot) {
  PetscCall(Reference(solver, v));
  PetscCall(VecDestroy(slot));
  *slot = v;
  return PETSC_SUCCESS;
}

PetscErrorCode SettingsHoldMat(Abpg solver, Mat A, Mat *slot) {
  PetscCall(Reference(solver, A));
  PetscCall(SettingsOutdate(solver));
  PetscCall(MatDestroy(slot));
  *slot = A;
  return PETSC_SUCCESS;
}

/* A small sparse file can declare any number of columns, and the caller's next step is to make x.
 */
PetscErrorCode AbpgSetOperator(Abpg solver, Mat A) {
  PetscInt rows = 0;
  PetscInt columns = 0;
  if (A) {
    PetscCall(SettingsCheckRanks(solver, A));
    PetscCall(MatGetLocalSize(A, &rows, &columns));
  }
  PetscCall(RequireSolverVectors(solver->comm, (double)rows, (double)columns));
  return SettingsHoldMat(solver, A, &solver->problem.loss.K);
}

PetscErrorCode AbpgSetData(Abpg solver, Vec b) {
  return SettingsHoldVec(solver, b, &solver->problem.loss.data);
}

PetscErrorCode AbpgSetWeights(Abpg solver, Vec weights) {
  return SettingsHoldVec(solver, weights, &solver->problem.loss.weights);
}

PetscErrorCode AbpgSetSigma(Abpg solver, Vec sigma) {
  return SettingsHoldVec(solver, sigma, &solver->problem.loss.sigma);
}

PetscErrorCode AbpgSetOffset(Abpg solver, Vec offset) {
  return SettingsHoldVec(solver, offset, &solver->problem.loss.offset);
}

PetscErrorCode AbpgSetReference(Abpg solver, Vec reference) {
  return SettingsHoldVec(solver, reference, &solver->problem.reference);
}

PetscErrorCode AbpgSetBackground(Abpg solver, Vec background) {
  return SettingsHoldVec(solver, background, &solver->problem.background);
}

PetscErrorCode AbpgSetBounds(Abpg solver, Vec lower, Vec upper) {
  PetscCall(SettingsHoldVec(solver, lower, &solver->problem.lower));
  return SettingsHoldVec(solver, upper, &solver->problem.upper);
}

PetscErrorCode AbpgSetLoss(Abpg solver, const char name[]) {
  PetscCall(AbpgSetOption(solver, "loss", name));
  return AbpgSetRowLoss(solver, NULL, NULL);
}

PetscErrorCode AbpgSetLossPower(Abpg solver, PetscReal p) {
  return SettingsSetNumber(solver, "loss_p", p);
}

PetscErrorCode AbpgSetLpPenalty(Abpg solver, PetscReal weight, PetscReal p) {
  PetscCall(SettingsSetNumber(solver, "p", p));
  return SettingsSetNumber(solver, "lp", weight);
}

PetscErrorCode AbpgSetL1Penalty(Abpg solver, PetscReal weight) {
  return SettingsSetNumber(solver, "l1", weight);
}

PetscErrorCode AbpgSetL2Penalty(Abpg solver, PetscReal weight) {
  return SettingsSetNumber(solver, "l2", weight);
}

PetscErrorCode AbpgSetTotalVariation(Abpg solver, PetscReal weight, PetscReal epsilon) {
  PetscCall(SettingsSetNumber(solver, "tv_eps", epsilon));
  return SettingsSetNumber(solver, "tv", weight);
}

PetscErrorCode AbpgSetShape(Abpg solver, AbpgShape shape) {
  Require(solver->comm, !shape.dimensions || ShapeIsValid(shape),
          "a shape has 1 to 3 positive extents");
  solver->problem.shape = shape;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetIntercept(Abpg solver, PetscBool intercept) {
  solver->problem.intercept = intercept;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetStandardize(Abpg solver, PetscBool standardize) {
  solver->problem.standardize = standardize;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetPenaltyFactors(Abpg solver, Vec factors) {
  return SettingsHoldVec(solver, factors, &solver->problem.factors);
}

PetscErrorCode AbpgSetGroups(Abpg solver, Vec groups) {
  PetscCall(AbpgSetTermGroups(solver, "group", groups));
  return SettingsHoldVec(solver, groups, &solver->problem.groups);
}

PetscErrorCode AbpgSetGroupPenalty(Abpg solver, PetscReal weight) {
  return SettingsSetNumber(solver, "group", weight);
}

PetscErrorCode AbpgSetBlockTerm(Abpg solver, AbpgBlockFn *value, AbpgBlockProxFn *prox,
                                void *context) {
  Require(solver->comm, !value == !prox, "a block term needs both its value and its prox");
  solver->problem.custom.block = value;
  solver->problem.custom.blockProx = prox;
  solver->problem.custom.blockContext = context;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetRowLoss(Abpg solver, AbpgRowLossFn *loss, void *context) {
  solver->problem.loss.callbacks = (Callbacks){loss, .context = context};
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetSmoothTerm(Abpg solver, AbpgSmoothFn *smooth, void *context) {
  solver->problem.custom.smooth = smooth;
  solver->problem.custom.smoothContext = context;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetForwardModel(Abpg solver, AbpgForwardFn *forward, AbpgJacobianFn *jacobian,
                                   void *context) {
  Require(solver->comm, !forward == !jacobian,
          "a forward model needs both its function and its Jacobian");
  solver->problem.custom.forward = forward;
  solver->problem.custom.jacobian = jacobian;
  solver->problem.custom.forwardContext = context;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetCheckJacobian(Abpg solver, PetscBool check) {
  solver->settings.checksJacobian = check;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetSeparableTerm(Abpg solver, AbpgSeparableFn *value, AbpgProxFn *prox,
                                    void *context) {
  Require(solver->comm, !value == !prox, "a separable term needs both its values and its prox");
  solver->problem.custom.separable = value;
  solver->problem.custom.prox = prox;
  solver->problem.custom.separableContext = context;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetDiagonalKernel(Abpg solver, AbpgKernelFn *kernel, void *context) {
  Settings *settings = &solver->settings;
  settings->kernelInput.diagonal = kernel;
  settings->kernelInput.context = context;
  if (kernel || settings->kernel == &customKernel) settings->kernel = kernel ? &customKernel : NULL;
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetType(Abpg solver, const char name[]) {
  return AbpgSetOption(solver, "type", name);
}

PetscErrorCode AbpgSetKernel(Abpg solver, const char name[]) {
  if (!name) solver->settings.kernel = NULL;
  return name ? AbpgSetOption(solver, "kernel", name) : SettingsOutdate(solver);
}

PetscErrorCode AbpgSetKernelMatrix(Abpg solver, Mat matrix) {
  return SettingsHoldMat(solver, matrix, &solver->settings.kernelInput.matrix);
}

PetscErrorCode AbpgSetMetric(Abpg solver, const char name[]) {
  return AbpgSetOption(solver, "metric", name);
}

PetscErrorCode AbpgSetPartition(Abpg solver, const char name[]) {
  return AbpgSetOption(solver, "partition", name);
}

PetscErrorCode AbpgSetMetricMatrix(Abpg solver, Mat matrix) {
  return SettingsHoldMat(solver, matrix, &solver->settings.metricMatrix);
}

PetscErrorCode AbpgSetColumnNorms(Abpg solver, Vec norms) {
  return SettingsHoldVec(solver, norms, &solver->problem.columnNorms);
}

PetscErrorCode AbpgSetMetricPC(Abpg solver, PC pc) {
  PetscCall(Reference(solver, pc));
  PetscCall(SettingsOutdate(solver));
  PetscCall(PCDestroy(&solver->settings.metricPC));
  solver->settings.metricPC = pc;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetLambda(Abpg solver, PetscReal lambda) {
  return SettingsSetNumber(solver, "lambda", lambda);
}

PetscErrorCode AbpgSetLineSearch(Abpg solver, PetscReal c1, PetscReal c2, PetscReal mu,
                                 PetscReal eta) {
  PetscCall(SettingsSetNumber(solver, "c1", c1));
  PetscCall(SettingsSetNumber(solver, "c2", c2));
  PetscCall(SettingsSetNumber(solver, "mu", mu));
  return SettingsSetNumber(solver, "eta", eta);
}

PetscErrorCode AbpgSetTolerances(Abpg solver, PetscReal rtol, PetscReal xtol) {
  PetscCall(SettingsSetNumber(solver, "rtol", rtol));
  return SettingsSetNumber(solver, "xtol", xtol);
}

PetscErrorCode AbpgSetImageTolerance(Abpg solver, PetscReal tolerance) {
  return SettingsSetNumber(solver, "image_tol", tolerance);
}

PetscErrorCode AbpgSetLimits(Abpg solver, PetscInt iterations, PetscReal seconds) {
  PetscCall(SettingsSetNumber(solver, "max_it", (double)iterations));
  return SettingsSetNumber(solver, "max_time", seconds);
}

PetscErrorCode AbpgSetWarmStart(Abpg solver, PetscBool warm) {
  solver->settings.warmStart = warm;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetCheckpoint(Abpg solver, const char path[], PetscReal seconds,
                                 PetscBool resume) {
  PetscCall(SettingsSetNumber(solver, "checkpoint_every", seconds));
  solver->settings.resume = resume;
  return PoolCopyTextAll(solver->comm, &solver->pool, path, &solver->settings.checkpoint);
}

PetscErrorCode AbpgSetStopFlag(Abpg solver, const volatile sig_atomic_t *flag) {
  solver->settings.stopFlag = flag;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetProgress(Abpg solver, AbpgProgressFn *progress, void *context) {
  solver->settings.progress = progress;
  solver->settings.progressContext = context;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetMonitor(Abpg solver, AbpgMonitorFn *monitor, void *context) {
  solver->settings.monitor = monitor;
  solver->settings.monitorContext = context;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetTrace(Abpg solver, const char path[]) {
  return PoolCopyTextAll(solver->comm, &solver->pool, path, &solver->settings.trace);
}

PetscErrorCode AbpgSetTruth(Abpg solver, Vec truth) {
  return SettingsHoldVec(solver, truth, &solver->settings.truth);
}

PetscErrorCode AbpgGetStatus(Abpg solver, const AbpgStatus **status) {
  *status = &solver->status;
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckLayout(const Results *results, Vec x) {
  PetscInt length = 0;
  PetscCall(VecGetLocalSize(x, &length));
  RequireHere(length == results->columns, "x does not match A's columns");
  return PETSC_SUCCESS;
}

PetscErrorCode ResultsGive(Abpg solver, const double *values, Vec x) {
  Require(solver->comm, x, "there is no Vec for the result");
  Together(solver->comm, CheckLayout(&solver->results, x));
  return WriteVec(values, x);
}
