/* The penalties' gap against a search over y, and the whole gap against solved problems. */
#include "certificate/gap.h"
#include "fixtures.h"

typedef struct {
  double l1, l2, lp, p, lower, upper, factor;
} Scalar;

static double Separable(const Scalar *g, double y) {
  return g->factor * (g->l1 * fabs(y) + g->l2 * y * y / 2 + g->lp * pow(fabs(y), g->p) / g->p);
}

/* max over y of r(x) - r(y) + v (x - y), by ternary search. */
static double LargestGain(const Scalar *g, double x, double v) {
  double low = fmax(g->lower, -1e9);
  double high = fmin(g->upper, 1e9);
  for (int k = 0; k < 300; k++) {
    const double left = low + (high - low) / 3;
    const double right = high - (high - low) / 3;
    const bool leftIsLower = Separable(g, left) + v * left < Separable(g, right) + v * right;
    *(leftIsLower ? &high : &low) = leftIsLower ? right : left;
  }
  return fabs(low) > 1e8 ? INFINITY : Separable(g, x) - Separable(g, low) + v * (x - low);
}

static double GapOf(Scalar g, double x, double v) {
  SCRATCH(pool);
  Channel channel = {.comm = PETSC_COMM_SELF, .size = 1};
  Model model = {
      &pool, &channel, .columns = 1,
      .penalty = {1, &(PerEntry){&g.lower}, &(PerEntry){&g.upper}, &(PerEntry){&g.factor}}};
  TermInput input = {&channel, &pool, .width = 1, .custom = &(Custom){0}};
  const struct {
    const char *name;
    double weight;
  } terms[] = {{"l1", g.l1}, {"l2", g.l2}, {"lp", g.lp}};
  Point point;
  model.fit.function = FunctionNamed("l2");
  OK(PenaltyBegin(&model.penalty, g.l1 > 0, &input));
  for (int k = 0; k < COUNT(terms); k++) {
    FunctionKind h;
    Term *made = NULL;
    (void)FunctionComplete(FunctionNamed(terms[k].name), (Parameters){g.p}, 1, &h);
    if (!k || terms[k].weight > 0)
      OK(PenaltyAdd(&model.penalty, (Term){h.onEntries, terms[k].weight, {g.p}}, &input, &made));
  }
  OK(PenaltyFinish(&model.penalty, &input));
  OK(PointCreate(&model, &point));
  point.x[0] = x;
  point.lossGradient[0] = v;
  OK(PenaltyDifferentiate(&model.penalty, &point));
  return GapWithoutMove(&model, &point, &v);
}

static void ThePenaltysGapIsItsLargestGain(void **state) {
  for (int k = 0; k < 3200; k++) {
    const Scalar g = {.l1 = k & 1 ? 0.7 : 0,
                      .l2 = k & 2 ? 0.4 : 0,
                      .lp = k & 4 ? 0.9 : 0,
                      .p = k % 3 ? 1.3 : 3,
                      .lower = k & 8 ? -fabs(Normal(1, k, 0)) + 0.3 : -INFINITY,
                      .upper = k & 16 ? 0.3 + fabs(Normal(1, k, 1)) : INFINITY,
                      .factor = k & 32 ? 1 : 0.5 + fabs(Normal(1, k, 4))};
    const double x = fmin(fmax(k % 5 ? Normal(1, k, 2) : 0, g.lower), g.upper);
    const double v = 1.5 * Normal(1, k, 3);
    const double gap = GapOf(g, x, v);
    const double gain = LargestGain(&g, x, v);
    /* With both smooth terms one is replaced by its tangent, which gives a bound. */
    if (isinf(gain)) assert_true(gap == INFINITY);
    if (isfinite(gain)) AT_MOST(gain, gap + 1e-9 * (1 + gain));
    if (isfinite(gain) && (k & 6) != 6) NEAR(gap, gain, 1e-9 * (1 + gain));
  }
}

static void Solve(Fixture *f) {
  const Problem *p = &f->problem;
  Abpg solver = NULL;
  OK(AbpgCreate(PETSC_COMM_WORLD, &solver) || AbpgSetOperator(solver, p->loss.K) ||
     AbpgSetData(solver, p->loss.data));
  OK(AbpgSetWeights(solver, p->loss.weights) || AbpgSetBounds(solver, p->lower, p->upper));
  OK(AbpgSetLoss(solver, f->terms.loss) || AbpgSetLossPower(solver, 1.5));
  OK(AbpgSetL1Penalty(solver, f->terms.l1) || AbpgSetL2Penalty(solver, f->terms.l2) ||
     AbpgSetLpPenalty(solver, f->terms.lp, 1.5));
  OK(AbpgSetShape(solver, p->shape) || AbpgSetTotalVariation(solver, f->terms.tv, 0.1));
  OK(AbpgSetTolerances(solver, 1e-8, 0));
  OK(AbpgSolve(solver, f->x) || AbpgDestroy(&solver) || ReadVec(f->x, f->point.x));
}

static void TheGapBoundsTheErrorAndCloses(void **state) {
  static const char *const losses[] = {"l2", "kl", "poisson", "lp", "logistic"};
  static const Terms penalties[] = {{0},
                                    {.l1 = 0.8},
                                    {.l2 = 0.5, .l1 = 0.2},
                                    {.lp = 0.6},
                                    {.l1 = 0.5, .tv = 0.3, .tvEpsilon = 0.1, .shape = {2, {3, 4}}}};
  for (int k = 0; k < COUNT(losses) * COUNT(penalties); k++) {
    Terms problem = penalties[k % COUNT(penalties)];
    const double bound = k % COUNT(penalties) ? INFINITY : 0.9;
    Fixture f;
    problem.loss = losses[k / COUNT(penalties)];
    problem.p = 1.5;
    FixtureCreate(problem, -bound, bound, &f);
    assert_true(GapExists(&f.model));
    const double *start = Whole(&f, f.point.x) + f.model.op->columnLayout->rstart;
    Solve(&f);
    const double *best = Whole(&f, f.point.x) + f.model.op->columnLayout->rstart;
    const Certificate solved = Assess(&f, &f.point);
    AT_MOST(solved.gap, 1e-7 * solved.objective);
    for (int digits = 0; digits < 6; digits++) {
      for (PetscInt j = 0; j < f.model.columns; j++)
        f.point.x[j] = best[j] + pow(0.1, digits) * (start[j] - best[j]);
      const Certificate here = Assess(&f, &f.point);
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
