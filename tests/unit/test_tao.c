/* The TAO type as the first and only one that a Tao is given, so that it inherits no defaults. */
#include "fixtures.h"

#include <petsctao.h>

enum { N = 12 };

/* The sum of (j + 1) (x_j - 1)^2, less 100. The least is below 0, where an unset fmin would stop.
 */
static PetscErrorCode Bowl(Tao tao, Vec x, PetscReal *value, Vec gradient, void *context) {
  const double *u = NULL;
  double *g = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  double sum = 0;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayRead(x, &u));
  PetscCall(VecGetArray(gradient, &g));
  for (PetscInt j = 0; j < end - first; j++) {
    g[j] = 2 * (double)(first + j + 1) * (u[j] - 1);
    sum += g[j] * (u[j] - 1) / 2;
  }
  *value = GlobalSum(sum) - 100;
  PetscCall(VecRestoreArray(gradient, &g));
  return VecRestoreArrayRead(x, &u);
}

static Tao Create(void) {
  Tao tao = NULL;
  Vec x = NULL;
  OK(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, N, &x));
  OK(VecSet(x, -1));
  OK(TaoCreate(PETSC_COMM_WORLD, &tao));
  OK(TaoSetSolution(tao, x));
  OK(TaoSetObjectiveAndGradient(tao, NULL, Bowl, NULL));
  OK(VecDestroy(&x));
  return tao;
}

typedef struct {
  TaoConvergedReason reason;
  PetscInt iterations;
  double gradient, error;
} Result;

/* Solves, and destroys the Tao. */
static Result Finish(Tao tao) {
  Result result = {0};
  Vec x = NULL;
  OK(TaoSolve(tao));
  OK(TaoGetSolutionStatus(tao, &result.iterations, NULL, &result.gradient, NULL, NULL,
                          &result.reason));
  OK(TaoGetSolution(tao, &x));
  OK(VecShift(x, -1));
  OK(VecNorm(x, NORM_INFINITY, &result.error));
  OK(TaoDestroy(&tao));
  return result;
}

static void TheDefaultLimitsReachTheMinimum(void **state) {
  Tao tao = Create();
  OK(TaoSetType(tao, "abpg"));
  const Result result = Finish(tao);
  assert_true(result.reason == TAO_CONVERGED_GATOL || result.reason == TAO_CONVERGED_GRTOL);
  AT_MOST(result.error, 1e-6);
}

static void AnIterationLimitHoldsBeforeAndAfterTheType(void **state) {
  for (int before = 0; before < 2; before++) {
    Tao tao = Create();
    if (before) OK(TaoSetMaximumIterations(tao, 3));
    OK(TaoSetType(tao, "abpg"));
    if (!before) OK(TaoSetMaximumIterations(tao, 3));
    const Result result = Finish(tao);
    assert_int_equal(result.reason, TAO_DIVERGED_MAXITS);
    assert_int_equal(result.iterations, 3);
  }
}

static void TolerancesHoldBeforeAndAfterTheType(void **state) {
  for (int before = 0; before < 2; before++) {
    Tao tao = Create();
    if (before) OK(TaoSetTolerances(tao, 0.1, 1e-12, 0));
    OK(TaoSetType(tao, "abpg"));
    if (!before) OK(TaoSetTolerances(tao, 0.1, 1e-12, 0));
    const Result result = Finish(tao);
    assert_int_equal(result.reason, TAO_CONVERGED_GATOL);
    assert_true(result.gradient > 1e-4 && result.gradient <= 0.1);
  }
}

static void OptionsSetTheTypeAndItsLimits(void **state) {
  const struct {
    const char *options;
    TaoConvergedReason reason;
  } cases[] = {{"-tao_type abpg -tao_max_it 2", TAO_DIVERGED_MAXITS},
               {"-tao_type abpg -tao_max_funcs 12", TAO_DIVERGED_MAXFCN},
               {"-tao_type abpg -tao_gttol 0.01", TAO_CONVERGED_GTTOL},
               {"-tao_type abpg -tao_fmin -90", TAO_CONVERGED_MINF}};
  for (int k = 0; k < COUNT(cases); k++) {
    Tao tao = Create();
    OK(PetscOptionsInsertString(NULL, cases[k].options));
    OK(TaoSetFromOptions(tao));
    OK(PetscOptionsClear(NULL));
    const Result result = Finish(tao);
    assert_int_equal(result.reason, cases[k].reason);
    assert_true(result.iterations > 0);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(TheDefaultLimitsReachTheMinimum),
                                     cmocka_unit_test(AnIterationLimitHoldsBeforeAndAfterTheType),
                                     cmocka_unit_test(TolerancesHoldBeforeAndAfterTheType),
                                     cmocka_unit_test(OptionsSetTheTypeAndItsLimits)};
  return AbpgRegisterTao() || cmocka_run_group_tests(tests, NULL, NULL);
}
