/* The penalties' gap against a search over y, and the whole gap against solved problems. */
#include "fixtures.h"

static double Separable(const Penalty *g, double y) {
  return g->l1 * fabs(y) + g->l2 * y * y / 2 + g->lp * pow(fabs(y), g->p) / g->p;
}

/* max over y of r(x) - r(y) + v (x - y), by ternary search. */
static double LargestGain(const Penalty *g, double x, double v) {
  double low = fmax(*g->lower, -1e9);
  double high = fmin(*g->upper, 1e9);
  for (int k = 0; k < 300; k++) {
    const double left = low + (high - low) / 3;
    const double right = high - (high - low) / 3;
    const bool leftIsLower = Separable(g, left) + v * left < Separable(g, right) + v * right;
    *(leftIsLower ? &high : &low) = leftIsLower ? right : left;
  }
  return fabs(low) > 1e8 ? INFINITY : Separable(g, x) - Separable(g, low) + v * (x - low);
}

static void ThePenaltysGapIsItsLargestGain(void **state) {
  for (int k = 0; k < 3200; k++) {
    double lower = k & 8 ? -fabs(Normal(1, k, 0)) + 0.3 : -INFINITY;
    double upper = k & 16 ? 0.3 + fabs(Normal(1, k, 1)) : INFINITY;
    const Penalty g = {.count = 1,
                       .l1 = k & 1 ? 0.7 : 0,
                       .l2 = k & 2 ? 0.4 : 0,
                       .lp = k & 4 ? 0.9 : 0,
                       .p = k % 3 ? 1.3 : 3,
                       .lower = &lower,
                       .upper = &upper,
                       .bounded = k & 24};
    double x = fmin(fmax(k % 5 ? Normal(1, k, 2) : 0, lower), upper);
    double v = 1.5 * Normal(1, k, 3);
    double slopes[2] = {0};
    Point point = {
        .x = &x, .coupled = &v, .lpGradient = g.lp > 0 ? slopes : NULL, .gradient = slopes + 1};
    PenaltyDifferentiate(&g, &point);
    const double gap = PenaltyGap(&g, &point, &v);
    const double gain = LargestGain(&g, x, v);
    /* With both smooth terms one is replaced by its tangent, which gives a bound. */
    if (isinf(gain)) assert_true(gap == INFINITY);
    if (isfinite(gain)) AT_MOST(gain, gap + 1e-9 * (1 + gain));
    if (isfinite(gain) && (k & 6) != 6) NEAR(gap, gain, 1e-9 * (1 + gain));
  }
}

static Optimality Assess(Fixture *f) {
  Optimality optimality;
  OK(PointRefresh(&f->model, &f->point));
  OK(ModelAssess(&f->model, &f->point, true, false, &(Piggyback){0}, &optimality));
  return optimality;
}

static void Solve(Fixture *f) {
  const Problem *p = &f->problem;
  Abpg solver = NULL;
  OK(AbpgCreate(PETSC_COMM_WORLD, &solver) || AbpgSetOperator(solver, p->A) ||
     AbpgSetData(solver, p->b));
  OK(AbpgSetWeights(solver, p->weights) || AbpgSetBounds(solver, p->lower, p->upper));
  OK(AbpgSetLoss(solver, p->loss->name) || AbpgSetLossPower(solver, p->lossPower));
  OK(AbpgSetL1Penalty(solver, p->l1) || AbpgSetL2Penalty(solver, p->l2) ||
     AbpgSetLpPenalty(solver, p->lp, 1.5));
  OK(AbpgSetShape(solver, p->shape) || AbpgSetTotalVariation(solver, p->tv, 0.1));
  OK(AbpgSetTolerances(solver, 1e-8, 0));
  OK(AbpgSolve(solver, f->x) || AbpgDestroy(&solver) || ReadVec(f->x, f->point.x));
}

static void TheGapBoundsTheErrorAndCloses(void **state) {
  static const Loss *const losses[] = {&leastSquaresLoss, &klLoss, &poissonLoss, &lpLoss,
                                       &logisticLoss};
  static const Problem penalties[] = {
      {0},
      {.l1 = 0.8},
      {.l2 = 0.5, .l1 = 0.2},
      {.lp = 0.6},
      {.l1 = 0.5, .tv = 0.3, .tvEpsilon = 0.1, .shape = {2, {3, 4}}}};
  for (int k = 0; k < COUNT(losses) * COUNT(penalties); k++) {
    Problem problem = penalties[k % COUNT(penalties)];
    const double bound = k % COUNT(penalties) ? INFINITY : 0.9;
    Fixture f;
    problem.loss = losses[k / COUNT(penalties)];
    problem.lossPower = problem.p = 1.5;
    FixtureCreate(problem, -bound, bound, &f);
    assert_true(ModelHasGap(&f.model));
    const double *start = Whole(&f, f.point.x) + f.model.firstColumn;
    Solve(&f);
    const double *best = Whole(&f, f.point.x) + f.model.firstColumn;
    const Optimality solved = Assess(&f);
    AT_MOST(solved.gap, 1e-7 * solved.objective);
    for (int digits = 0; digits < 6; digits++) {
      for (PetscInt j = 0; j < f.model.columns; j++)
        f.point.x[j] = best[j] + pow(0.1, digits) * (start[j] - best[j]);
      const Optimality here = Assess(&f);
      AT_MOST(here.objective - solved.objective, here.gap + 1e-13 * here.objective);
    }
    FixtureDestroy(&f);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(ThePenaltysGapIsItsLargestGain),
                                     cmocka_unit_test(TheGapBoundsTheErrorAndCloses)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
