/* Nonlinear models. With F(x) = A exp(x), the linear problem in exp(x) has the same optimum. */
#include "fixtures.h"

enum { M = 30, N = 8 };

typedef struct {
  Mat A;
  Vec x, b, work;
  Abpg solver;
  const AbpgStatus *status;
  double limit; /* F fails beyond it */
  double error; /* a factor on the Jacobian */
  PetscInt evaluations, jacobians, failures;
} Host;

static PetscErrorCode Forward(Vec x, Vec y, void *context) {
  Host *host = context;
  double largest = 0;
  host->evaluations++;
  OK(VecMax(x, NULL, &largest));
  if (largest > host->limit)
    return host->failures++ % 2 ? PETSC_ERR_NOT_CONVERGED : VecSet(y, INFINITY);
  OK(VecCopy(x, host->work) || VecExp(host->work));
  return MatMult(host->A, host->work, y);
}

static PetscErrorCode Jacobian(Vec x, Mat *J, void *context) {
  Host *host = context;
  host->jacobians++;
  OK(MatDestroy(J) || MatDuplicate(host->A, MAT_COPY_VALUES, J) || MatScale(*J, host->error));
  return MatDiagonalScale(*J, NULL, host->work);
}

static void HostCreate(Host *host) {
  *host = (Host){MakeMatrix(PETSC_COMM_WORLD, NULL, M, N, MATAIJ, NormalEntry, NULL),
                 .limit = INFINITY, 1};
  OK(MatCreateVecs(host->A, &host->x, &host->b) || VecDuplicate(host->x, &host->work));
  FillVec(host->b, 1, 5, 1, false);
  FillVec(host->x, 2, 20, 5, true);
  OK(MatMultAdd(host->A, host->x, host->b, host->b));
  OK(AbpgCreate(PETSC_COMM_WORLD, &host->solver) || AbpgSetData(host->solver, host->b));
  OK(AbpgSetForwardModel(host->solver, Forward, Jacobian, host));
  OK(AbpgSetTolerances(host->solver, 1e-9, PETSC_DEFAULT) ||
     AbpgGetStatus(host->solver, &host->status));
}

static void HostDestroy(Host *host) {
  OK(MatDestroy(&host->A) || VecDestroy(&host->x) || VecDestroy(&host->b) ||
     VecDestroy(&host->work) || AbpgDestroy(&host->solver));
}

/* Leaves that solution in `work`. */
static double LinearOptimum(Host *host) {
  OK(AbpgSetForwardModel(host->solver, NULL, NULL, NULL) || AbpgSetOperator(host->solver, host->A));
  OK(AbpgSolve(host->solver, host->work));
  return host->status->objective;
}

static void ReachesTheOptimumPastFailedSolves(void **state) {
  static const char *const losses[] = {"ls", "huber", "l1"};
  for (int k = 0; k < COUNT(losses); k++) {
    Host host;
    HostCreate(&host);
    host.limit = 5;
    OK(AbpgSetLoss(host.solver, losses[k]) || AbpgSetIntercept(host.solver, k == 1));
    if (k == 1) OK(AbpgSetTermParameter(host.solver, "loss", "delta", 0.5));
    if (k == 2) OK(AbpgSetTolerances(host.solver, 1e-6, PETSC_DEFAULT));
    OK(AbpgSolve(host.solver, host.x));
    const AbpgStatus found = *host.status;
    assert_true(found.reason == ABPG_CONVERGED_RESIDUAL && !found.convex && host.failures > 0);
    assert_true(found.evaluations == host.evaluations && found.jacobians == host.jacobians);
    AT_MOST(found.evaluations, 15);
    NEAR(found.objective, LinearOptimum(&host), 2e-6 * found.objective);
    if (k == 1) NEAR(found.intercept, host.status->intercept, 1e-3);
    HostDestroy(&host);
  }
}

/* The errors of log(y) are those of y over y. */
static void ErrorsUseTheLastJacobian(void **state) {
  Host host;
  VEC(linear);
  VEC(nonlinear);
  double error = 0;
  HostCreate(&host);
  OK(VecDuplicate(host.x, &linear) || VecDuplicate(host.x, &nonlinear));
  OK(AbpgSetSamples(host.solver, 5, 1) || AbpgSolve(host.solver, host.x) ||
     AbpgGetStd(host.solver, nonlinear));
  (void)LinearOptimum(&host);
  OK(AbpgGetStd(host.solver, linear) || VecPointwiseDivide(linear, linear, host.work));
  OK(VecPointwiseDivide(linear, linear, nonlinear) || VecShift(linear, -1) ||
     VecNorm(linear, NORM_1, &error));
  AT_MOST(error, 1e-3);
  HostDestroy(&host);
}

static void AWrongJacobianIsRefusedOrStalls(void **state) {
  Host host;
  Fault fault = {0};
  HostCreate(&host);
  OK(AbpgSetCheckJacobian(host.solver, PETSC_TRUE) || AbpgSolve(host.solver, host.x));
  host.error = 1.01;
  OK(FaultCatch(&fault) || FaultRelease(&fault, AbpgSolve(host.solver, host.x)));
  assert_true(fault.code == PETSC_ERR_USER_INPUT && strstr(fault.message, "disagrees"));
  host.error = -1;
  OK(AbpgSetCheckJacobian(host.solver, PETSC_FALSE) || AbpgSolve(host.solver, host.x));
  assert_true(host.status->reason == ABPG_STOPPED_STALLED &&
              strstr(host.status->warnings[0], "check_jacobian"));
  HostDestroy(&host);
}

static void ACheckpointGoesOnWithItsTerms(void **state) {
  Host host;
  char path[64];
  int ranks = 0;
  OK(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  (void)snprintf(path, sizeof path, "nonlinear-%d.checkpoint", ranks);
  HostCreate(&host);
  OK(AbpgSetL1Penalty(host.solver, 300) || AbpgSolve(host.solver, host.x));
  const AbpgStatus whole = *host.status;
  OK(AbpgSetCheckpoint(host.solver, path, 600, PETSC_FALSE) ||
     AbpgSetLimits(host.solver, 2, PETSC_DEFAULT));
  OK(AbpgSolve(host.solver, host.x));
  assert_int_equal(host.status->reason, ABPG_STOPPED_ITERATIONS);
  OK(AbpgSetCheckpoint(host.solver, path, 600, PETSC_TRUE) ||
     AbpgSetLimits(host.solver, 99, PETSC_DEFAULT));
  OK(AbpgSolve(host.solver, host.x));
  assert_true(host.status->resumedAt == 2 && host.status->iterations == whole.iterations);
  NEAR(host.status->objective, whole.misfit + 300 * whole.l1Term, 1e-8 * whole.objective);
  HostDestroy(&host);
}

static PetscErrorCode Bowl(Vec x, PetscReal *value, Vec gradient, void *context) {
  Host *host = context;
  VEC(residual);
  host->evaluations++;
  OK(VecDuplicate(host->b, &residual) || MatMult(host->A, x, residual) ||
     VecAXPY(residual, -1, host->b));
  OK(VecDot(residual, residual, value) || MatMultTranspose(host->A, residual, gradient));
  return VecScale(gradient, 2);
}

static PetscErrorCode NoteCalls(const AbpgStatus *status, void *context) {
  if (status->iterations == 10) *(PetscInt *)context = status->evaluations;
  return PETSC_SUCCESS;
}

static void ASmoothTermIsCalledAboutOnceAStep(void **state) {
  Host host;
  PetscInt calls = 0;
  HostCreate(&host);
  FillVec(host.work, 3, 0.1, 3, true);
  OK(MatDiagonalScale(host.A, NULL, host.work) ||
     AbpgSetForwardModel(host.solver, NULL, NULL, NULL));
  OK(AbpgSetData(host.solver, NULL) || AbpgSetSmoothTerm(host.solver, Bowl, &host));
  OK(AbpgSetProgress(host.solver, NoteCalls, &calls) || AbpgSolve(host.solver, host.x));
  assert_true(host.status->reason > 0 && host.status->evaluations == host.evaluations);
  assert_in_range(calls, 11, 16);
  HostDestroy(&host);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(ReachesTheOptimumPastFailedSolves),
                                     cmocka_unit_test(ErrorsUseTheLastJacobian),
                                     cmocka_unit_test(AWrongJacobianIsRefusedOrStalls),
                                     cmocka_unit_test(ACheckpointGoesOnWithItsTerms),
                                     cmocka_unit_test(ASmoothTermIsCalledAboutOnceAStep)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
