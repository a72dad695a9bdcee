/* Terms through the public calls, and every prior on every built-in operator. */
#include "fixtures.h"
#include "objective/mapped.h"
#include "operator/partition.h"

enum { M = 9, N = 12 };

static const AbpgShape image = {2, {3, 4}};

static void MakeComplex(Fixture *f) {
  Mat real = f->problem.loss.K;
  OK(AbpgMatCreateComplex(real, ABPG_COMPLEX_OF_REAL, &f->problem.loss.K) || MatDestroy(&real));
  OK(VecDestroy(&f->x) || MatCreateVecs(f->problem.loss.K, &f->x, NULL));
  FillVec(f->x, 3, 0, 0.4, false);
}

/* <Kd, u> = <d, K^T u>. */
static void CheckAdjoint(Fixture *f, const double *d) {
  const Mapped *m = (const Mapped *)f->model.penalty.coupled[0];
  Operator *K = m->fit.op;
  for (PetscInt i = 0; i < K->rows; i++) m->c[i] = Normal(8, 0, K->rowLayout->rstart + i);
  OK(OperatorSweep(K, &f->channel, (Sweep){d, m->w}) ||
     OperatorSweep(K, &f->channel, TransposedSweep(m->c, m->image)));
  NEAR(GlobalSum(Dot(K->rows, m->w, m->c)), GlobalSum(Dot(K->columns, d, m->image)), 1e-12);
}

/* The ray's slope against the gradient at its end, and without a kink against the objective. */
static void CheckRay(Fixture *f, bool smooth) {
  const Model *model = &f->model;
  Ray ray;
  Remainder remainder = {0};
  OK(RayCreate(model, &ray));
  for (PetscInt j = 0; j < model->columns; j++)
    ray.y[j] = Normal(7, 0, model->op->columnLayout->rstart + j);
  const double before = Assess(f, &f->point).objective;
  OK(RayAim(&ray, &f->point, false) || RayEvaluate(&ray, 0.6, &remainder) ||
     RayMove(&ray, 0.6, &f->point));
  const double after = Assess(f, &f->point).objective;
  NEAR(GlobalSum(ray.slope + remainder.smoothSlope),
       GlobalSum(Dot(model->columns, f->point.gradient, ray.d)), 1e-11 * (before + after));
  if (smooth)
    NEAR(GlobalSum(0.6 * ray.slope + remainder.smooth), after - before, 1e-12 * (before + after));
  CheckAdjoint(f, ray.d);
}

/* The weights keep total variation from its fused form. */
static void EveryPriorGoesWithEveryOperator(void **state) {
  for (int k = 0; functions[k]; k++) {
    for (int o = 0; functions[k]->ofResidual && builtIns[o]; o++) {
      if (functions[k]->scalesWithSize && !builtIns[o]->components) continue;
      for (int width = 1; width <= (functions[k]->realOnly ? 1 : 2); width++) {
        Fixture f;
        FixtureState((Terms){.shape = image}, -INFINITY, INFINITY, &f);
        if (width == 2) MakeComplex(&f);
        TermStatement *term = ProblemAddTerm(&f.problem, "prior", functions[k]);
        term->weight = 30;
        term->builtIn = builtIns[o];
        term->parameters.p = FunctionTakes(functions[k], "p") ? 1.5 : NAN;
        term->parameters.delta = FunctionTakes(functions[k], "delta") ? 0.5 : NAN;
        term->parameters.quantile = FunctionTakes(functions[k], "quantile") ? 0.2 : NAN;
        OK(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 1, &term->weights) ||
           VecSet(term->weights, 2));
        f.problem.intercept = PETSC_TRUE;
        FixtureSetUp(&f);
        CheckRay(&f, !f.model.penalty.hasEnvelopes);
        FixtureDestroy(&f);
      }
    }
  }
}

typedef struct {
  Mat A, K;
  Vec x, b;
  Abpg solver;
  const AbpgStatus *status;
} Case;

/* K has all its rows and columns on rank 0, unlike A. */
static void CaseCreate(const char *function, Case *c) {
  MAT(like);
  int rank = 0;
  OK(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  OK(MatCreateAIJ(PETSC_COMM_WORLD, rank ? 0 : 7, rank ? 0 : N, 7, N, 0, NULL, 0, NULL, &like));
  c->A = MakeMatrix(PETSC_COMM_WORLD, NULL, M, N, MATAIJ, NormalEntry, NULL);
  c->K = MakeMatrix(PETSC_COMM_WORLD, like, 7, N, MATAIJ, NormalEntry, &(int){5});
  OK(MatCreateVecs(c->A, &c->x, &c->b));
  FillVec(c->b, 1, 0, 3, false);
  OK(AbpgCreate(PETSC_COMM_WORLD, &c->solver) || AbpgGetStatus(c->solver, &c->status));
  OK(AbpgSetOperator(c->solver, c->A) || AbpgSetData(c->solver, c->b));
  OK(AbpgAddTerm(c->solver, "prior", function, 0.5) ||
     AbpgSetTermOperator(c->solver, "prior", c->K));
  OK(AbpgSetTolerances(c->solver, 1e-8, 0));
}

static double Solve(const Case *c) {
  OK(AbpgSolve(c->solver, c->x));
  assert_true(c->status->reason > 0);
  return c->status->objective;
}

static void CaseDestroy(Case *c) {
  OK(AbpgDestroy(&c->solver) || MatDestroy(&c->A) || MatDestroy(&c->K) || VecDestroy(&c->x) ||
     VecDestroy(&c->b));
}

static PetscErrorCode Squares(PetscInt count, PetscInt first, const PetscReal z[],
                              const PetscReal b[], PetscReal values[], PetscReal slopes[],
                              void *context) {
  for (PetscInt i = 0; i < count; i++) {
    slopes[i] = z[i] - b[i];
    values[i] = slopes[i] * slopes[i] / 2;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Moduli(PetscInt count, PetscInt first, const PetscReal v[],
                             PetscReal values[], void *context) {
  for (PetscInt i = 0; i < count; i++) values[i] = fabs(v[i]);
  return PETSC_SUCCESS;
}

static PetscErrorCode Shrink(PetscInt count, PetscInt first, const PetscReal steps[], PetscReal y[],
                             void *context) {
  for (PetscInt i = 0; i < count; i++) y[i] = copysign(fmax(fabs(y[i]) - steps[i], 0), y[i]);
  return PETSC_SUCCESS;
}

static void AUsersFunctionWorksOnAnyOperator(void **state) {
  for (int k = 0; k < 2; k++) {
    Case c;
    VEC(reference);
    CaseCreate(k ? "l1" : "l2", &c);
    OK(VecDuplicate(c.x, &reference));
    FillVec(reference, 4, 0, 1, false);
    OK(AbpgSetTermReference(c.solver, "prior", reference));
    const double expected = Solve(&c);
    OK(k ? AbpgSetTermProx(c.solver, "prior", Moduli, Shrink, NULL)
         : AbpgSetTermFunction(c.solver, "prior", Squares, NULL));
    NEAR(Solve(&c), expected, 1e-7 * expected);
    assert_true(isnan(c.status->gap));
    CaseDestroy(&c);
  }
}

static void AnOperatorNeedsOnlyItsProducts(void **state) {
  Case c;
  MAT(transposed);
  MAT(free);
  const AbpgTermValue *term = NULL;
  CaseCreate("l1", &c);
  const double expected = Solve(&c);
  OK(MatTranspose(c.K, MAT_INITIAL_MATRIX, &transposed) || MatCreateTranspose(transposed, &free));
  OK(AbpgSetTermOperator(c.solver, "prior", free));
  NEAR(Solve(&c), expected, 2e-8 * expected);
  assert_int_equal(c.status->reason, ABPG_CONVERGED_GAP);
  OK(AbpgGetTermValue(c.solver, 0, &term));
  assert_string_equal(term->name, "prior");
  NEAR(c.status->misfit + term->weight * term->value, c.status->objective, 1e-14 * expected);
  CaseDestroy(&c);
}

/* Each change is made to a solver that keeps its set-up, and to one that does not. */
static void AKeptSetUpGivesTheSameAnswers(void **state) {
  Case cases[2];
  for (int k = 0; k < 2; k++) {
    CaseCreate("l1", &cases[k]);
    OK(AbpgSetOffset(cases[k].solver, cases[k].b) || AbpgSetIntercept(cases[k].solver, PETSC_TRUE));
  }
  OK(AbpgSetUp(cases[1].solver, cases[1].x));
  for (int change = 0; change < 6; change++) {
    for (Case *c = cases; c < cases + 2; c++) {
      VEC(b);
      OK(VecDuplicate(c->b, &b));
      FillVec(b, 10 + change, 1, 2, false);
      if (change % 3 == 0) OK(AbpgSetData(c->solver, b));
      if (change == 1) OK(AbpgSetTermWeight(c->solver, "prior", 0.1));
      if (change == 2) OK(AbpgSetL2Penalty(c->solver, 1));
      if (change == 4) OK(AbpgSetPath(c->solver, "prior", 2, (double[]){2, 1}));
      if (change == 5) OK(AbpgSetLoss(c->solver, "l1"));
    }
    const double expected = Solve(&cases[0]);
    NEAR(Solve(&cases[1]), expected, 2e-8 * expected);
  }
  for (int k = 0; k < 2; k++) CaseDestroy(&cases[k]);
}

static void AKeptSetUpIsNotRepeated(void **state) {
  Case c;
  CaseCreate("l2", &c);
  OK(AbpgSetUp(c.solver, c.x));
  const double expected = Solve(&c);
  OK(VecScale(c.b, 2));
  NEAR(Solve(&c), expected, 2e-8 * expected);
  OK(AbpgSetData(c.solver, c.b));
  NEAR(Solve(&c), 4 * expected, 1e-7 * expected);
  OK(VecScale(c.b, 2) || AbpgSetUp(c.solver, NULL));
  NEAR(Solve(&c), 16 * expected, 1e-6 * expected);
  CaseDestroy(&c);
}

/* With the right norms a diagonal A takes one step, which their estimates cannot give. */
static void ColumnNormsScaleAMatrixFreeOperator(void **state) {
  MAT(diagonal);
  MAT(free);
  VEC(norms);
  VEC(x);
  __attribute__((cleanup(AbpgDestroy))) Abpg solver = NULL;
  const AbpgStatus *status = NULL;
  OK(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 1, NULL, 0, NULL,
                  &diagonal) ||
     MatCreateVecs(diagonal, &x, &norms));
  FillVec(norms, 2, 0.1, 30, true);
  OK(MatDiagonalSet(diagonal, norms, INSERT_VALUES) || MatCreateTranspose(diagonal, &free));
  OK(AbpgCreate(PETSC_COMM_WORLD, &solver));
  OK(AbpgGetStatus(solver, &status));
  OK(AbpgSetOperator(solver, free) || AbpgSetData(solver, norms) ||
     AbpgSetOption(solver, "l2", "1"));
  OK(AbpgSolve(solver, x));
  const double expected = status->objective;
  assert_true(status->iterations > 3);
  OK(AbpgSetColumnNorms(solver, norms) || AbpgSolve(solver, x));
  assert_int_equal(status->iterations, 1);
  NEAR(status->objective, expected, 1e-6 * expected);
}

static PetscErrorCode CountAndCopy(PC pc, Vec in, Vec out) {
  int *calls = NULL;
  PetscCall(PCShellGetContext(pc, &calls));
  ++*calls;
  return VecCopy(in, out);
}

/* A PC without operators gets the metric's matrix for the time of a solve. */
static void AUsersPreconditionerIsApplied(void **state) {
  Case c;
  __attribute__((cleanup(PCDestroy))) PC pc = NULL;
  PetscBool keeps = PETSC_TRUE;
  int calls = 0;
  CaseCreate("l2", &c);
  const double expected = Solve(&c);
  OK(PCCreate(PETSC_COMM_WORLD, &pc) || PCSetType(pc, PCSHELL) || PCShellSetContext(pc, &calls) ||
     PCShellSetApply(pc, CountAndCopy) || AbpgSetMetricPC(c.solver, pc));
  NEAR(Solve(&c), expected, 2e-8 * expected);
  assert_string_equal(c.status->metric, "prior");
  assert_true(calls >= c.status->iterations && calls > 0);
  OK(PCGetOperatorsSet(pc, NULL, &keeps));
  assert_false(keeps);
  CaseDestroy(&c);
}

/* Its Gram matrix then comes from products. */
static void TheDualMetricNeedsOnlyProducts(void **state) {
  Case c;
  MAT(transposed);
  MAT(free);
  CaseCreate("l2", &c);
  OK(AbpgSetOption(c.solver, "l2", "1"));
  const double expected = Solve(&c);
  OK(MatTranspose(c.A, MAT_INITIAL_MATRIX, &transposed) || MatCreateTranspose(transposed, &free));
  OK(AbpgSetOperator(c.solver, free) || AbpgSetMetric(c.solver, "dual"));
  NEAR(Solve(&c), expected, 2e-8 * expected);
  assert_string_equal(c.status->metric, "dual");
  CaseDestroy(&c);
}

static PetscErrorCode CopyIterate(const AbpgStatus *status, Vec x, void *copy) {
  return VecCopy(x, copy);
}

/* On PETSc's own matrices, through a kept set-up that gets new data. */
static void APartitionKeepsTheUsersOrder(void **state) {
  Case cases[2];
  VEC(seen);
  int ranks = 0;
  double distance = NAN;
  OK(MPI_Comm_size(PETSC_COMM_WORLD, &ranks));
  for (int k = 0; k < 2; k++) {
    Case *c = &cases[k];
    CaseCreate("l2", c);
    OK(VecDestroy(&seen) || VecDuplicate(c->x, &seen));
    OK(AbpgSetPartition(c->solver, k ? "always" : "none") || AbpgSetL2Penalty(c->solver, 1) ||
       AbpgSetMonitor(c->solver, CopyIterate, seen) || AbpgSetUp(c->solver, c->x));
    FillVec(c->b, 4, 1, 2, false);
    OK(AbpgSetData(c->solver, c->b));
    (void)Solve(c);
    assert_int_equal(c->status->partitioned, k && ranks > 1 && PartitionIsAvailable());
  }
  Vec others[] = {seen, cases[0].x};
  for (int k = 0; k < 2; k++) {
    OK(VecAXPY(others[k], -1, cases[1].x) || VecNorm(others[k], NORM_2, &distance));
    AT_MOST(distance, 1e-3);
  }
  for (int k = 0; k < 2; k++) CaseDestroy(&cases[k]);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(EveryPriorGoesWithEveryOperator),
                                     cmocka_unit_test(AUsersFunctionWorksOnAnyOperator),
                                     cmocka_unit_test(AnOperatorNeedsOnlyItsProducts),
                                     cmocka_unit_test(AKeptSetUpGivesTheSameAnswers),
                                     cmocka_unit_test(AKeptSetUpIsNotRepeated),
                                     cmocka_unit_test(APartitionKeepsTheUsersOrder),
                                     cmocka_unit_test(ColumnNormsScaleAMatrixFreeOperator),
                                     cmocka_unit_test(AUsersPreconditionerIsApplied),
                                     cmocka_unit_test(TheDualMetricNeedsOnlyProducts)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
