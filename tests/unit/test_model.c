/* Every loss with every penalty: the gradient against finite differences, and the ray against the
 * objective computed afresh. */
#include "fixtures.h"

static const char *const losses[] = {"l2", "kl", "phase", "poisson", "lp", "logistic"};

static const Terms penalties[] = {
    {0},
    {.lp = 0.7, .p = 1.2},
    {.lp = 0.3, .p = 3, .l2 = 0.4, .l1 = 0.5},
    {.tv = 0.6, .tvEpsilon = 0.05, .shape = {1, {COLUMNS}}},
    {.tv = 0.6, .tvEpsilon = 0.05, .shape = {2, {3, 4}}, .l1 = 0.2},
    {.tv = 0.6, .tvEpsilon = 0.05, .shape = {3, {2, 3, 2}}},
};

static void ForEachModel(void (*check)(Fixture *)) {
  for (int k = 0; k < COUNT(losses) * COUNT(penalties); k++) {
    Terms problem = penalties[k % COUNT(penalties)];
    Fixture fixture;
    problem.loss = losses[k / COUNT(penalties)];
    FixtureCreate(problem, -INFINITY, INFINITY, &fixture);
    check(&fixture);
    FixtureDestroy(&fixture);
  }
}

static void CheckGradient(Fixture *f) {
  Model *model = &f->model;
  const double *gradient = Whole(f, f->point.gradient);
  const double *x = Whole(f, f->point.x);
  for (PetscInt k = 0; k < COLUMNS; k++) {
    double values[2];
    for (int side = 0; side < 2; side++) {
      for (PetscInt j = 0; j < model->columns; j++) {
        f->point.x[j] = x[model->op->columnLayout->rstart + j] +
                        (model->op->columnLayout->rstart + j == k) * (side ? 1e-6 : -1e-6);
      }
      values[side] = Assess(f, &f->point).objective;
    }
    const double slope = gradient[k] + copysign(f->terms.l1, x[k]);
    NEAR((values[1] - values[0]) / 2e-6, slope, 1e-6 * (1 + fabs(slope)));
  }
}

static void CheckRay(Fixture *f) {
  static const double steps[] = {1e-3, 0.4, 1, 1.7};
  Model *model = &f->model;
  Ray ray;
  Point moved;
  OK(RayCreate(model, &ray));
  OK(PointCreate(model, &moved));
  for (int k = 0; k < COUNT(steps); k++) {
    const double t = steps[k];
    const double before = Assess(f, &f->point).objective;
    Remainder remainder;
    for (PetscInt j = 0; j < model->columns; j++) {
      const double draw = Normal(7, 0, model->op->columnLayout->rstart + j);
      ray.y[j] = model->nonnegative ? f->point.x[j] * (0.5 + fabs(draw)) : draw;
    }
    OK(RayAim(&ray, &f->point, true));
    OK(RayEvaluate(&ray, t, &remainder));
    OK(RayMove(&ray, t, &moved));
    const double *updated = Whole(f, moved.gradient);
    const double after = Assess(f, &moved).objective;
    const double *fresh = Whole(f, moved.gradient);
    const double slope =
        GlobalSum(model->columns ? ChunkSlope(&model->penalty, model->penalty.chunks, moved.x,
                                              moved.gradient, ray.d)
                                 : 0);
    NEAR(GlobalSum(t * ray.slope + remainder.smooth + remainder.kink), after - before,
         1e-12 * (after + before));
    NEAR(GlobalSum(ray.slope + remainder.smoothSlope + remainder.kinkSlope), slope,
         1e-11 * (after + before));
    for (PetscInt j = 0; j < COLUMNS; j++) NEAR(updated[j], fresh[j], 1e-12 * (after + before));
  }
}

/* Differences of objectives would be all rounding here. */
static void CheckTinySteps(Fixture *f) {
  Ray ray;
  Remainder small;
  Remainder tiny;
  OK(RayCreate(&f->model, &ray));
  Scale(f->model.columns, 1.5, f->point.x, ray.y);
  OK(RayAim(&ray, &f->point, false));
  OK(RayEvaluate(&ray, 1e-6, &small));
  OK(RayEvaluate(&ray, 1e-10, &tiny));
  NEAR(1e8 * GlobalSum(tiny.smooth) / GlobalSum(small.smooth), 1, 1e-3);
}

static void GradientsMatchFiniteDifferences(void **state) {
  ForEachModel(CheckGradient);
}

static void RaysMatchTheObjective(void **state) {
  ForEachModel(CheckRay);
}

static void TinyStepsDoNotCancel(void **state) {
  ForEachModel(CheckTinySteps);
}

static void ATrialOutsideTheDomainIsInfinite(void **state) {
  for (int k = 0; k < 2; k++) {
    Fixture f;
    Ray ray;
    Remainder remainder;
    FixtureCreate((Terms){.loss = k ? "kl" : "poisson"}, -INFINITY, INFINITY, &f);
    OK(RayCreate(&f.model, &ray));
    OK(RayAim(&ray, &f.point, true));
    for (int t = 1; t <= 2; t++) {
      OK(RayEvaluate(&ray, t, &remainder));
      assert_true(GlobalSum(remainder.smooth) == INFINITY);
    }
    FixtureDestroy(&f);
  }
}

static void AStepThatEndsAtZeroCrossesNoKink(void **state) {
  const Term g = {&l1Term, 1};
  const Chunk one = {.count = 1, .factor = (double[]){1}};
  for (int k = 0; k < 200; k++) {
    double x = fabs(Normal(1, k, 0));
    const double d = -fabs(Normal(1, k, 1));
    Remainder remainder = {0};
    l1Term.along(&g, &one, (At){&x}, &d, -x / d, &remainder);
    NEAR(remainder.kinkSlope, 0, 0);
    l1Term.along(&g, &one, (At){&x}, &d, -1.001 * x / d, &remainder);
    NEAR(remainder.kinkSlope, -2 * d, 0);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(GradientsMatchFiniteDifferences), cmocka_unit_test(RaysMatchTheObjective),
      cmocka_unit_test(TinyStepsDoNotCancel), cmocka_unit_test(ATrialOutsideTheDomainIsInfinite),
      cmocka_unit_test(AStepThatEndsAtZeroCrossesNoKink)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
