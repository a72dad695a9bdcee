/* A user's own functions, whose curvature and whose scale the solver has to estimate. */
#include "fixtures.h"

enum { M = 20 };

/* Two indicator columns, of the even and of the odd rows. */
static double Indicator(PetscInt row, PetscInt column, const void *context) {
  return row % 2 == column;
}

static PetscErrorCode LogPoisson(PetscInt count, PetscInt first, const PetscReal z[],
                                 const PetscReal b[], PetscReal values[], PetscReal slopes[],
                                 void *context) {
  for (PetscInt i = 0; i < count; i++) {
    values[i] = exp(z[i]) - b[i] * z[i];
    slopes[i] = exp(z[i]) - b[i];
  }
  return PETSC_SUCCESS;
}

static void AssertConvergesTo(Abpg solver, Vec x, double wanted, double tolerance) {
  const AbpgStatus *status = NULL;
  double distance = 0;
  OK(AbpgSetWarmStart(solver, PETSC_TRUE) || AbpgSolve(solver, x));
  OK(AbpgGetStatus(solver, &status));
  assert_true(status->reason > 0);
  OK(VecShift(x, -wanted) || VecNorm(x, NORM_INFINITY, &distance));
  AT_MOST(distance, tolerance);
  OK(AbpgDestroy(&solver) || VecDestroy(&x));
}

static void AnExponentialLossIsFittedFromAnyStart(void **state) {
  static const double counts[] = {0.01, 30, 100, 300, 1e6};
  static const double starts[] = {0, -20, 80};
  Mat A = MakeMatrix(PETSC_COMM_WORLD, NULL, M, 2, MATAIJ, Indicator, NULL);
  for (int k = 0; k < COUNT(counts) * COUNT(starts); k++) {
    Abpg solver = NULL;
    Vec x = NULL;
    VEC(b);
    OK(MatCreateVecs(A, &x, &b));
    OK(VecSet(b, counts[k % COUNT(counts)]) || VecSet(x, starts[k / COUNT(counts)]));
    OK(AbpgCreate(PETSC_COMM_WORLD, &solver) || AbpgSetRowLoss(solver, LogPoisson, NULL));
    OK(AbpgSetOperator(solver, A) || AbpgSetData(solver, b));
    AssertConvergesTo(solver, x, log(counts[k % COUNT(counts)]), 1e-4);
  }
  OK(MatDestroy(&A));
}

/* sum w (x - 1)^2 / 2 + (x - 1)^4, where each weight w is `*ratio` times the last. */
static PetscErrorCode Bowl(Vec x, PetscReal *value, Vec gradient, void *ratio) {
  const double *entries = NULL;
  double *slopes = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  double sum = 0;
  PetscCall(VecGetOwnershipRange(x, &first, &end));
  PetscCall(VecGetArrayRead(x, &entries));
  PetscCall(VecGetArray(gradient, &slopes));
  for (PetscInt j = 0; j < end - first; j++) {
    const double r = entries[j] - 1;
    const double weight = pow(*(double *)ratio, (double)(first + j));
    sum += weight * r * r / 2 + pow(r, 4);
    slopes[j] = weight * r + 4 * pow(r, 3);
  }
  *value = GlobalSum(sum);
  PetscCall(VecRestoreArrayRead(x, &entries));
  return VecRestoreArray(gradient, &slopes);
}

static void AFarStartAndUnlikeCurvaturesLoosenNoTolerance(void **state) {
  static const double cases[][2] = {{1e6, 2}, {3, 1e3}, {-1e3, 30}};
  for (int k = 0; k < COUNT(cases); k++) {
    Abpg solver = NULL;
    Vec x = NULL;
    double ratio = cases[k][1];
    OK(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 4, &x) || VecSet(x, cases[k][0]));
    OK(AbpgCreate(PETSC_COMM_WORLD, &solver) || AbpgSetSmoothTerm(solver, Bowl, &ratio));
    AssertConvergesTo(solver, x, 1, 1e-3);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(AnExponentialLossIsFittedFromAnyStart),
      cmocka_unit_test(AFarStartAndUnlikeCurvaturesLoosenNoTolerance)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
