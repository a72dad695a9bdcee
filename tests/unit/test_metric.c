/* Each kernel's step against its optimality condition, with H written out from its formula. */
#include "fixtures.h"
#include "metric/secant.h"
#include "metric/working_set.h"

typedef double Matrix[COLUMNS][COLUMNS];

static const double lambda = 0.03;

static const struct {
  double l1, lower, upper;
} kinks[] = {{0, -INFINITY, INFINITY}, {15, -INFINITY, INFINITY}, {0, -0.2, 0.3}, {4, 0, 0.6}};

/* `slopes` is the gradient at y of the subproblem's smooth part. */
static void CheckOptimal(const Fixture *f, const double *slopes, const double *y,
                         double tolerance) {
  const Penalty *g = &f->model.penalty;
  for (PetscInt j = 0; j < g->count; j++) {
    const double slope = slopes[f->model.op->columnLayout->rstart + j];
    assert_true(y[j] >= Nth(g->lower, j) && y[j] <= Nth(g->upper, j));
    if (y[j] < Nth(g->upper, j))
      AT_MOST(-(slope + (y[j] >= 0 ? f->terms.l1 : -f->terms.l1)), tolerance);
    if (y[j] > Nth(g->lower, j))
      AT_MOST(slope + (y[j] > 0 ? f->terms.l1 : -f->terms.l1), tolerance);
  }
}

/* Returns <Hd, d>. */
static double CheckSubproblem(Fixture *f, Matrix h, double step, const double *y,
                              double tolerance) {
  double *slopes = Whole(f, f->point.gradient);
  double *d = Whole(f, y);
  double curvature = 0;
  const double size = LargestMagnitude(COLUMNS, slopes);
  AddScaled(COLUMNS, d, -1, Whole(f, f->point.x), d);
  for (int i = 0; i < COLUMNS; i++) {
    slopes[i] += Dot(COLUMNS, h[i], d) / step;
    curvature += d[i] * Dot(COLUMNS, h[i], d);
  }
  CheckOptimal(f, slopes, y, tolerance * size);
  return curvature;
}

static double Tridiagonal(PetscInt i, PetscInt j, const void *context) {
  return i == j ? 2.5 : -(double)(i == j + 1 || j == i + 1);
}

static double HessianEntry(const Kernel *kernel, const double *x, int i, int j) {
  if (kernel == &mahalanobisKernel) return Tridiagonal(i, j, NULL);
  if (kernel == &quarticKernel) return (i == j) * (1 + Dot(COLUMNS, x, x)) + 2 * x[i] * x[j];
  if (kernel == &hessianKernel) {
    double sum = i == j ? 0.25 : 0;
    for (int r = 0; r < ROWS; r++)
      sum += (0.5 + fabs(Normal(2, -1, r))) * Normal(0, r, i) * Normal(0, r, j);
    return sum;
  }
  if (i != j) return 0;
  if (kernel == &lpKernel) return 1 + 0.3 * pow(fabs(x[i]), -0.7);
  return kernel == &entropyKernel ? 1 + 1 / x[i] : kernel == &burgKernel ? 1 / (x[i] * x[i]) : 1;
}

/* The gradient of the kernel of the exact step. */
static double KernelSlope(const Kernel *kernel, const double *x, int i) {
  if (kernel == &quarticKernel) return (1 + Dot(COLUMNS, x, x)) * x[i];
  return kernel == &entropyKernel ? log(x[i]) : -1 / x[i];
}

static void CheckExactStep(Fixture *f, Metric *metric, double *y) {
  OK(metric->kernel->exactStep(metric, &f->point, lambda / 10, y));
  double *slopes = Whole(f, f->point.gradient);
  const double *from = Whole(f, f->point.x);
  const double *to = Whole(f, y);
  for (int i = 0; i < COLUMNS; i++) {
    slopes[i] +=
        (KernelSlope(metric->kernel, to, i) - KernelSlope(metric->kernel, from, i)) * 10 / lambda;
  }
  CheckOptimal(f, slopes, y, 1e-9);
}

static void CheckKernel(const Kernel *kernel, int kink) {
  Fixture f;
  Metric *metric = NULL;
  Matrix h;
  double y[COLUMNS];
  double curvature = 0;
  const double step = kernel == &hessianKernel ? 1 : lambda;
  Mat matrix = MakeMatrix(PETSC_COMM_WORLD, NULL, COLUMNS, COLUMNS, kink % 2 ? MATAIJ : MATDENSE,
                          Tridiagonal, NULL);
  const Terms problem = {
      .loss = "l2", .l1 = kinks[kink].l1, .l2 = 0.25, .lp = kernel == &lpKernel, .p = 1.3};
  FixtureCreate(problem, kinks[kink].lower, kinks[kink].upper, &f);
  const double *x = Whole(&f, f.point.x);
  for (int k = 0; k < COLUMNS * COLUMNS; k++)
    h[k / COLUMNS][k % COLUMNS] = HessianEntry(kernel, x, k / COLUMNS, k % COLUMNS);
  OK(MetricCreate(kernel, (KernelInput){.matrix = matrix}, &f.model, &f.curvature, &f.point,
                  &metric));
  OK(kernel->solve(metric, &f.point, step, y, &curvature));
  const double expected = CheckSubproblem(&f, h, step, y, kernel->size ? 1e-4 : 1e-11);
  NEAR(GlobalSum(curvature), expected, 1e-9 * expected);
  if (kernel->exactStep && kernel->exactStep != MetricStep) CheckExactStep(&f, metric, y);
  OK(MetricDestroy(&metric));
  OK(MatDestroy(&matrix));
  FixtureDestroy(&f);
}

static void EveryKernelSolvesItsSubproblem(void **state) {
  const Kernel *kernels[] = {&euclideanKernel, &lpKernel, &quarticKernel, &mahalanobisKernel,
                             &hessianKernel};
  for (int k = 0; k < COUNT(kernels) * COUNT(kinks); k++)
    CheckKernel(kernels[k / COUNT(kinks)], k % COUNT(kinks));
  CheckKernel(&entropyKernel, COUNT(kinks) - 1);
  CheckKernel(&burgKernel, COUNT(kinks) - 1);
}

static void UpdateBfgs(Matrix b, const double *s, const double *y) {
  double bs[COLUMNS];
  for (int i = 0; i < COLUMNS; i++) bs[i] = Dot(COLUMNS, b[i], s);
  for (int i = 0; i < COLUMNS; i++) {
    for (int j = 0; j < COLUMNS; j++)
      b[i][j] += y[i] * y[j] / Dot(COLUMNS, s, y) - bs[i] * bs[j] / Dot(COLUMNS, s, bs);
  }
}

/* Short steps, so that the memory fills and turns over before the solution is reached. */
static void TheQuasiNewtonStepIsThatOfTheBfgsMatrix(void **state) {
  for (int kink = 0; kink < COUNT(kinks); kink++) {
    Fixture f;
    Metric *metric = NULL;
    Ray ray;
    FixtureCreate((Terms){.loss = "l2", .l1 = kinks[kink].l1, .l2 = 0.25}, kinks[kink].lower,
                  kinks[kink].upper, &f);
    OK(MetricCreate(&secantKernel, (KernelInput){0}, &f.model, &f.curvature, &f.point, &metric));
    OK(RayCreate(&f.model, &ray));
    Secant *secant = (Secant *)metric;
    for (int iteration = 0; iteration < MOST_PAIRS + 3; iteration++) {
      Matrix h = {{0}};
      double sums[SECANT_SUMS];
      OK(MetricStep(metric, &f.point, 1, ray.y));
      const double *diagonal = Whole(&f, f.curvature.diagonal);
      for (int i = 0; i < COLUMNS; i++) h[i][i] = secant->memory.gamma * diagonal[i];
      for (int k = 0; k < (int)secant->memory.count; k++)
        UpdateBfgs(h, Whole(&f, secant->s[k]), Whole(&f, secant->y[k]));
      for (int i = 0; i < COLUMNS; i++) h[i][i] += 0.25;
      (void)CheckSubproblem(&f, h, 1, ray.y, kink ? 2e-2 : 1e-9);
      OK(RayAim(&ray, &f.point, true));
      int count = 0;
      OK(SecantMove(secant, &ray, 0.2, iteration % 2 ? 1.5 : 0.6, &f.point, sums, &count));
      OK(ChannelSum(&f.channel, sums, count));
      SecantAbsorb(secant, sums);
    }
    assert_int_equal((int)secant->memory.count, MOST_PAIRS);
    FixtureDestroy(&f);
  }
}

/* The second step starts from the first one's factor, at another point. */
static void TheWorkingSetsStepIsNewtons(void **state) {
  for (int kink = 1; kink < COUNT(kinks); kink++) {
    Fixture f;
    WorkingSet *set = NULL;
    Matrix h;
    double y[COLUMNS];
    FixtureCreate((Terms){.loss = "l2", .l1 = kinks[kink].l1, .l2 = 0.25}, kinks[kink].lower,
                  kinks[kink].upper, &f);
    for (int k = 0; k < COLUMNS * COLUMNS; k++)
      h[k / COLUMNS][k % COLUMNS] = HessianEntry(&hessianKernel, NULL, k / COLUMNS, k % COLUMNS);
    OK(CurvatureMeasure(&f.model, &f.point, &f.curvature));
    OK(WorkingSetCreate(&f.model, &f.curvature, 0, &set));
    for (int step = 0; step < 2; step++) {
      OK(WorkingSetSurvey(set, &f.point) || WorkingSetStep(set, &f.point, INFINITY, y));
      (void)CheckSubproblem(&f, h, 1, y, 1e-9);
      for (PetscInt j = 0; j < f.model.columns; j++) f.point.x[j] = y[j] == 0 ? 0.1 : 0;
      OK(PointRefresh(&f.model, &f.point));
    }
    WorkingSetDestroy(set);
    FixtureDestroy(&f);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(TheWorkingSetsStepIsNewtons),
                                     cmocka_unit_test(EveryKernelSolvesItsSubproblem),
                                     cmocka_unit_test(TheQuasiNewtonStepIsThatOfTheBfgsMatrix)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
