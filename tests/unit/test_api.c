/* The public interface, as a host program uses it. */
#include "fixtures.h"

enum { M = 40, N = 25 };

typedef struct {
  Mat A;
  Vec x, b;
  Abpg solver;
  const AbpgStatus *status;
} Host;

static Host HostCreate(MPI_Comm comm, MatType type) {
  Host host = {.A = MakeMatrix(comm, NULL, M, N, type, NormalEntry, NULL)};
  OK(MatCreateVecs(host.A, &host.x, &host.b));
  FillVec(host.b, 1, 0, 3, false);
  OK(AbpgCreate(comm, &host.solver));
  OK(AbpgSetOperator(host.solver, host.A));
  OK(AbpgSetData(host.solver, host.b));
  OK(AbpgSetTolerances(host.solver, 1e-9, PETSC_DEFAULT));
  OK(AbpgGetStatus(host.solver, &host.status));
  return host;
}

static void HostDestroy(Host *host) {
  OK(MatDestroy(&host->A) || VecDestroy(&host->x) || VecDestroy(&host->b) ||
     AbpgDestroy(&host->solver));
}

static double Solve(const Host *host) {
  OK(AbpgSolve(host->solver, host->x));
  assert_true(host->status->reason > 0);
  return host->status->objective;
}

static double LassoOptimum(double weight) {
  Host host = HostCreate(PETSC_COMM_SELF, MATDENSE);
  OK(AbpgSetL1Penalty(host.solver, weight));
  const double optimum = Solve(&host);
  HostDestroy(&host);
  return optimum;
}

static void SolversOnSplitRanksReadTheirOwnOptions(void **state) {
  MPI_Comm half = MPI_COMM_NULL;
  int rank = 0;
  OK(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  OK(MPI_Comm_split(PETSC_COMM_WORLD, rank % 2, rank, &half));
  OK(PetscOptionsInsertString(NULL, "-one_abpg_l1 2 -two_abpg_l1 9 -two_abpg_kernel hessian"));
  Host hosts[2] = {HostCreate(half, MATAIJ), HostCreate(half, MATDENSE)};
  for (int k = 0; k < 2; k++) {
    OK(AbpgSetOptionsPrefix(hosts[k].solver, k ? "two_" : "one_"));
    OK(AbpgSetFromOptions(hosts[k].solver));
  }
  for (int turn = 0; turn < 2; turn++) {
    const int k = (turn + rank) % 2;
    NEAR(Solve(&hosts[k]), LassoOptimum(k ? 9 : 2), 1e-6);
    assert_string_equal(hosts[k].status->kernel, k ? "hessian" : "quasi-Newton");
    HostDestroy(&hosts[k]);
  }
  OK(MPI_Comm_free(&half));
}

static void AWarmStartFollowsNewDataAndWeights(void **state) {
  Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
  OK(AbpgSetL1Penalty(host.solver, 2));
  const double first = Solve(&host);
  OK(AbpgSetWarmStart(host.solver, PETSC_TRUE));
  NEAR(Solve(&host), first, 1e-12 * first);
  assert_int_equal(host.status->iterations, 0);
  OK(VecScale(host.b, 3));
  OK(AbpgSetL1Penalty(host.solver, 6));
  NEAR(Solve(&host), 9 * first, 1e-8 * first);
  HostDestroy(&host);
}

static PetscErrorCode Squares(PetscInt count, PetscInt first, const PetscReal z[],
                              const PetscReal b[], PetscReal values[], PetscReal slopes[],
                              void *failAt) {
  for (PetscInt i = 0; i < count; i++) {
    assert_true(b[i] == 3 * Normal(1, -1, first + i));
    slopes[i] = z[i] - b[i];
    values[i] = slopes[i] * slopes[i] / 2;
  }
  return failAt && first == 0 && count && z[0] != 0 ? PETSC_ERR_LIB : PETSC_SUCCESS;
}

static PetscErrorCode Absolute(PetscInt count, PetscInt first, const PetscReal x[],
                               PetscReal values[], void *context) {
  for (PetscInt j = 0; j < count; j++) values[j] = 2 * fabs(x[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode Shrink(PetscInt count, PetscInt first, const PetscReal steps[], PetscReal y[],
                             void *context) {
  for (PetscInt j = 0; j < count; j++) y[j] = copysign(fmax(fabs(y[j]) - 2 * steps[j], 0), y[j]);
  return PETSC_SUCCESS;
}

static PetscErrorCode Stiffness(PetscInt count, PetscInt first, const PetscReal x[],
                                PetscReal diagonal[], void *context) {
  for (PetscInt j = 0; j < count; j++) diagonal[j] = 1 + x[j] * x[j];
  return PETSC_SUCCESS;
}

static PetscErrorCode Misfit(Vec x, PetscReal *value, Vec gradient, void *context) {
  const Host *host = context;
  Vec residual = NULL;
  PetscCall(VecDuplicate(host->b, &residual));
  PetscCall(MatMult(host->A, x, residual));
  PetscCall(VecAXPY(residual, -1, host->b));
  PetscCall(VecDot(residual, residual, value));
  *value = *value / 2 - 1000;
  PetscCall(MatMultTranspose(host->A, residual, gradient));
  return VecDestroy(&residual);
}

static void CallbacksGiveTheBuiltInAnswer(void **state) {
  static const char *const types[] = {"vmaw-qn", "vmaw", "abpg", "pgl", "fista"};
  const double optimum = LassoOptimum(2);
  for (int k = 0; k < 4 * COUNT(types); k++) {
    Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
    const int variant = k % 4;
    OK(AbpgSetType(host.solver, types[k / 4]));
    OK(AbpgSetTolerances(host.solver, 1e-6, PETSC_DEFAULT));
    OK(variant == 1 ? AbpgSetSeparableTerm(host.solver, Absolute, Shrink, NULL)
                    : AbpgSetL1Penalty(host.solver, 2));
    if (variant == 0) OK(AbpgSetRowLoss(host.solver, Squares, NULL));
    if (variant == 2 && k < 12) OK(AbpgSetDiagonalKernel(host.solver, Stiffness, NULL));
    if (variant == 3)
      OK(AbpgSetOperator(host.solver, NULL) || AbpgSetData(host.solver, NULL) ||
         AbpgSetSmoothTerm(host.solver, Misfit, &host));
    NEAR(Solve(&host) + (variant == 3 ? 1000 : 0), optimum, 1e-6 * optimum);
    HostDestroy(&host);
  }
}

typedef struct {
  volatile sig_atomic_t flag;
  PetscInt calls;
  double objective;
} Watch;

static PetscErrorCode StopOnOneRank(const AbpgStatus *status, Vec x, void *context) {
  Watch *watch = context;
  PetscInt first = 0;
  double norm = 0;
  PetscCall(VecGetOwnershipRange(x, &first, NULL));
  PetscCall(VecNorm(x, NORM_1, &norm));
  NEAR(status->misfit + 2 * norm, status->objective, 1e-10);
  AT_MOST(status->objective, watch->objective);
  assert_int_equal(status->iterations, watch->calls++);
  watch->objective = status->objective;
  watch->flag = first == 0 && status->iterations == 3;
  return PETSC_SUCCESS;
}

static void AFlagOnOneRankStopsAll(void **state) {
  Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
  Watch watch = {.objective = INFINITY};
  struct sigaction before;
  struct sigaction after;
  OK(sigaction(SIGUSR1, NULL, &before)); /* MPICH has a handler of its own */
  OK(AbpgSetL1Penalty(host.solver, 2));
  OK(AbpgSetType(host.solver, "vmaw"));
  OK(AbpgSetMonitor(host.solver, StopOnOneRank, &watch));
  OK(AbpgSetStopFlag(host.solver, &watch.flag));
  OK(AbpgSolve(host.solver, host.x));
  assert_int_equal(host.status->reason, ABPG_STOPPED_INTERRUPTED);
  assert_int_equal(host.status->iterations, 4);
  OK(sigaction(SIGUSR1, NULL, &after));
  assert_true(after.sa_handler == before.sa_handler);
  HostDestroy(&host);
}

static void ErrorsReachAllRanksAndLeaveTheSolverUsable(void **state) {
  Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
  OK(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  assert_int_equal(AbpgSetL1Penalty(host.solver, -1), PETSC_ERR_USER_INPUT);
  assert_int_equal(AbpgSetL1Penalty(host.solver, -2), PETSC_ERR_USER_INPUT);
  assert_int_equal(AbpgSetL2Penalty(host.solver, NAN), PETSC_ERR_USER_INPUT);
  assert_int_equal(AbpgSetType(host.solver, "newton"), PETSC_ERR_USER_INPUT);
  assert_int_equal(AbpgSolve(host.solver, host.b), PETSC_ERR_USER_INPUT);
  OK(AbpgSetRowLoss(host.solver, Squares, &host));
  assert_int_equal(AbpgSolve(host.solver, host.x), PETSC_ERR_USER);
  OK(AbpgSetLoss(host.solver, "kl"));
  assert_int_equal(AbpgSolve(host.solver, host.x), PETSC_ERR_USER_INPUT);
  OK(PetscPopErrorHandler());
  OK(AbpgSetLoss(host.solver, "ls") || AbpgSetL1Penalty(host.solver, 2));
  NEAR(Solve(&host), LassoOptimum(2), 1e-6);
  HostDestroy(&host);
}

static PetscErrorCode Slope(Vec x, PetscReal *value, Vec gradient, void *context) {
  PetscCall(VecSum(x, value));
  return VecSet(gradient, 1);
}

static void AnObjectiveWithoutALowerBoundIsNamed(void **state) {
  Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
  OK(AbpgSetOperator(host.solver, NULL) || AbpgSetData(host.solver, NULL));
  OK(AbpgSetSmoothTerm(host.solver, Slope, NULL) || AbpgSetLimits(host.solver, 50, PETSC_DEFAULT));
  OK(AbpgSolve(host.solver, host.x));
  assert_true(host.status->reason < 0);
  assert_int_equal(host.status->warningCount, 1);
  assert_non_null(strstr(host.status->warnings[0], "no minimiser"));
  HostDestroy(&host);
}

static const double groupWeight = 16;

static PetscErrorCode GroupNorm(PetscInt count, PetscInt group, const PetscReal x[],
                                PetscReal *value, void *context) {
  *value = groupWeight * sqrt((double)count * Dot(count, x, x));
  return count == (group ? 4 : 5) ? PETSC_SUCCESS : PETSC_ERR_ARG_WRONG;
}

static PetscErrorCode ShrinkGroup(PetscInt count, PetscInt group, PetscReal step, PetscReal y[],
                                  void *context) {
  Scale(count, fmax(1 - step * groupWeight * sqrt((double)count / Dot(count, y, y)), 0), y, y);
  return PETSC_SUCCESS;
}

static Vec Cycle(Vec like, PetscInt period) {
  Vec v = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  OK(VecDuplicate(like, &v) || VecGetOwnershipRange(v, &first, &end));
  for (PetscInt j = first; j < end; j++) OK(VecSetValue(v, j, (double)(j % period), INSERT_VALUES));
  OK(VecAssemblyBegin(v) || VecAssemblyEnd(v));
  return v;
}

static void ABlockTermOfTheUsersIsTheGroupLasso(void **state) {
  Host host = HostCreate(PETSC_COMM_WORLD, MATAIJ);
  VEC(groups);
  groups = Cycle(host.x, 6);
  OK(AbpgSetGroups(host.solver, groups) || AbpgSetGroupPenalty(host.solver, groupWeight));
  OK(AbpgSetIntercept(host.solver, PETSC_TRUE) || AbpgSetStandardize(host.solver, PETSC_TRUE));
  OK(AbpgSetTolerances(host.solver, 1e-7, 0));
  const double optimum = Solve(&host);
  NEAR(host.status->misfit + groupWeight * host.status->groupTerm, optimum, 1e-12 * optimum);
  assert_true(host.status->nonzeros > 0 && host.status->nonzeros < N);
  OK(AbpgSetGroupPenalty(host.solver, 0) ||
     AbpgSetBlockTerm(host.solver, GroupNorm, ShrinkGroup, NULL));
  NEAR(Solve(&host), optimum, 1e-6 * optimum);
  HostDestroy(&host);
}

static void APathGivesEveryWeightsSolution(void **state) {
  static const double weights[] = {2, 9, 4};
  Host host = HostCreate(PETSC_COMM_WORLD, MATDENSE);
  const AbpgPathPoint *point = NULL;
  VEC(residual);
  OK(AbpgSetPath(host.solver, "l1", 3, weights) || AbpgSetKeepSolutions(host.solver, PETSC_TRUE));
  OK(AbpgSetCrossValidation(host.solver, 4, 0) || VecDuplicate(host.b, &residual));
  const double chosen = Solve(&host);
  NEAR(chosen, LassoOptimum(host.status->weight), 1e-6);
  for (PetscInt k = 0; k < 3; k++) {
    double norm = 0;
    OK(AbpgGetPathPoint(host.solver, k, &point) || AbpgGetPathSolution(host.solver, k, host.x));
    OK(AbpgApply(host.A, PETSC_FALSE, host.x, 0, residual) || VecAXPY(residual, -1, host.b));
    OK(VecNorm(residual, NORM_2, &norm));
    NEAR(norm * norm / 2 + point->weight * point->penalty, LassoOptimum(weights[(k + 1) % 3]),
         1e-6);
  }
  OK(AbpgSetCrossValidation(host.solver, 0, 0) || AbpgSetL1Penalty(host.solver, 3));
  NEAR(Solve(&host), LassoOptimum(3), 1e-6);
  OK(AbpgGetPathPoint(host.solver, 0, &point));
  assert_null(point);
  HostDestroy(&host);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(SolversOnSplitRanksReadTheirOwnOptions),
                                     cmocka_unit_test(AWarmStartFollowsNewDataAndWeights),
                                     cmocka_unit_test(CallbacksGiveTheBuiltInAnswer),
                                     cmocka_unit_test(AnObjectiveWithoutALowerBoundIsNamed),
                                     cmocka_unit_test(ABlockTermOfTheUsersIsTheGroupLasso),
                                     cmocka_unit_test(APathGivesEveryWeightsSolution),
                                     cmocka_unit_test(AFlagOnOneRankStopsAll),
                                     cmocka_unit_test(ErrorsReachAllRanksAndLeaveTheSolverUsable)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
