/* The Hessian, against differences of the solver's gradient and against explicit matrices. */
#include "driver/expansion.h"
#include "fixtures.h"

static void CheckAgainstDifferences(Terms terms) {
  const double step = 1e-5;
  Fixture f;
  double *v = NULL;
  double *image = NULL;
  FixtureCreate(terms, -INFINITY, INFINITY, &f);
  const PetscInt n = f.model.columns;
  OK(PoolNew(&f.pool, n, &v) || PoolNew(&f.pool, n, &image));
  OK(WriteVec(f.point.x, f.x));
  {
    EXPANSION(e) = {0};
    OK(ExpansionOfProblem(&f.problem, f.x, (double[2]){0}, &f.channel, &e));
    for (PetscInt j = 0; j < n; j++) v[j] = Normal(7, 0, f.model.op->columnLayout->rstart + j);
    OK(HessianApply(&e.hessian, false, 1, &v, &image));
  }
  const double size = sqrt(GlobalSum(Dot(n, image, image)));
  for (int side = 1; side >= -1; side -= 2) {
    AddScaled(n, f.point.x, side > 0 ? step : -2 * step, v, f.point.x);
    OK(PointRefresh(&f.model, &f.point));
    AddScaled(n, image, -side / (2 * step), f.point.gradient, image);
  }
  AT_MOST(sqrt(GlobalSum(Dot(n, image, image))), 1e-5 * size);
  FixtureDestroy(&f);
}

static void SmoothTermsGiveTheirTrueSecondDerivatives(void **state) {
  const Terms cases[] = {{.l2 = 2},
                         {"logistic", .lp = 3, .p = 1.5},
                         {"poisson", .lp = 1, .p = 3},
                         {"kl"},
                         {.tv = 30, .tvEpsilon = 0.3, .shape = {2, {3, 4}}}};
  for (int k = 0; k < COUNT(cases); k++) CheckAgainstDifferences(cases[k]);
}

static double Offset(PetscInt row, PetscInt column, const void *context) {
  return (double)(column + 1) * (3 + Normal(0, row, column));
}

/* With an intercept, H = A^T (I - mean) A + l2 diag(variances). It outlives its solver. */
static void TheMatHasTheUsersUnitsAndNoIntercept(void **state) {
  Mat A = MakeMatrix(PETSC_COMM_WORLD, NULL, ROWS, COLUMNS, MATAIJ, Offset, NULL);
  MAT(H);
  VEC(x);
  VEC(b);
  VEC(image);
  VEC(expected);
  Abpg solver = NULL;
  double mean = 0;
  double error = 0;
  OK(MatCreateVecs(A, &x, &b) || VecDuplicate(x, &image) || VecDuplicate(x, &expected));
  FillVec(b, 1, 0, 1, false);
  OK(AbpgCreate(PETSC_COMM_WORLD, &solver) || AbpgSetOperator(solver, A) || AbpgSetData(solver, b));
  OK(AbpgSetIntercept(solver, PETSC_TRUE) || AbpgSetStandardize(solver, PETSC_TRUE));
  OK(AbpgSetL2Penalty(solver, ROWS) || AbpgSolve(solver, x) || AbpgCreateHessian(solver, x, &H));
  OK(AbpgDestroy(&solver));
  OK(MatMult(A, x, b) || VecMean(b, &mean) || VecShift(b, -mean) ||
     MatMultTranspose(A, b, expected));
  OK(MatDestroy(&A) || MatMult(H, x, image) || VecAXPY(expected, -1, image));
  PetscInt first = 0;
  PetscInt end = 0;
  double values[2][COLUMNS];
  OK(VecGetOwnershipRange(x, &first, &end) || ReadVec(x, values[0]) ||
     ReadVec(expected, values[1]));
  for (PetscInt j = first; j < end; j++) {
    double sums[2] = {0, 0};
    for (int i = 0; i < ROWS; i++) {
      sums[0] += Offset(i, j, NULL);
      sums[1] += PetscSqr(Offset(i, j, NULL));
    }
    error +=
        fabs(values[1][j - first] + (sums[1] - sums[0] * sums[0] / ROWS) * values[0][j - first]);
  }
  AT_MOST(GlobalSum(error), 1e-9);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(SmoothTermsGiveTheirTrueSecondDerivatives),
                                     cmocka_unit_test(TheMatHasTheUsersUnitsAndNoIntercept)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
