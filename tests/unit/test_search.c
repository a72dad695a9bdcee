/* The line searches on functions of one variable, against the printed algorithm run plainly. */
#include "fixtures.h"
#include "solver/search.h"

/* -t + a t^power + wave (1 - cos t), and infinite from `edge` on. */
typedef struct {
  double a, power, wave, edge, maxStep, curvature;
} Curve;

static Trial Try(Curve c, double t) {
  if (t >= c.edge) return (Trial){t, {.smooth = INFINITY}};
  return (Trial){t,
                 {c.a * pow(t, c.power) + c.wave * (1 - cos(t)),
                  c.a * c.power * pow(t, c.power - 1) + c.wave * sin(t), 0, 0}};
}

static Plan RecordSearch(Curve c, SearchRule rule, Search *search) {
  Plan plan = {.count = 1, .steps = {1}};
  *search = (Search){.rule = rule, .slope = -1, .curvature = c.curvature, .maxStep = c.maxStep};
  while (plan.count) {
    assert_true(++search->rounds <= SEARCH_ROUNDS);
    for (int k = 0; k < plan.count; k++) search->trials[search->count++] = Try(c, plan.steps[k]);
    plan = rule.next(search);
  }
  return plan;
}

static Plan RunSearch(Curve c, SearchRule rule, int *rounds) {
  Search search;
  const Plan plan = RecordSearch(c, rule, &search);
  *rounds += search.rounds;
  return plan;
}

static double Change(Curve c, double t) {
  return -t + Try(c, t).remainder.smooth;
}

static bool Armijo(Curve c, SearchRule rule, double t) {
  return Change(c, t) < rule.c1 * t * (c.curvature - 1);
}

/* Adds the steps that it tries to `trials`. */
static double Printed(Curve c, SearchRule rule, int *trials) {
  const bool growing = Armijo(c, rule, 1);
  double q1 = 1;
  double q2 = 1;
  for (++*trials; Armijo(c, rule, q1) == growing; ++*trials) {
    q2 = q1;
    q1 *= growing ? rule.eta : rule.mu;
  }
  double alpha = fmin(q1, q2);
  double beta = fmax(q1, q2);
  for (int k = 0; k < 40; k++) {
    const double t = (alpha + beta) / 2;
    ++*trials;
    if (Armijo(c, rule, t) && -1 + Try(c, t).remainder.smoothSlope > -rule.c2) return t;
    *(Armijo(c, rule, t) ? &alpha : &beta) = t;
  }
  return NAN;
}

static Curve RandomCurve(int k, bool convex) {
  return (Curve){exp(2 * Normal(0, k, 0)),
                 1.5 + fabs(Normal(0, k, 1)),
                 convex ? 0 : fabs(Normal(0, k, 2)),
                 INFINITY,
                 INFINITY,
                 0.5};
}

static const SearchRule paper = {ArmijoWolfeNext, 0.99, 0.999, 0.9, 2, .convex = true};

static void TheBatchedSearchGivesThePrintedStep(void **state) {
  enum { CURVES = 4000 };
  int rounds = 0;
  for (int k = 0; k < CURVES; k++) {
    SearchRule rule = paper;
    rule.convex = k % 4 != 0;
    rule.hedged = k % 2;
    const Curve c = RandomCurve(k, rule.convex);
    int ignored = 0;
    const Plan plan = RunSearch(c, rule, rule.convex ? &rounds : &ignored);
    assert_false(plan.fallback);
    NEAR(plan.t, Printed(c, rule, &ignored), 0);
    AT_MOST(Change(c, plan.taken), Change(c, 1));
  }
  AT_MOST(rounds / (0.75 * CURVES), 2.1);
}

/* The trial that is lowest among those that meet the Armijo condition, or 0. */
static double BestTrial(Curve c, const Search *search) {
  double best = 0;
  for (int k = 0; k < search->count; k++) {
    const double t = search->trials[k].t;
    if (Armijo(c, search->rule, t) && Change(c, t) < Change(c, best)) best = t;
  }
  return best;
}

/* Without convexity each of the printed algorithm's steps must be tried, so curves whose scales
 * span many decades can use up the rounds. */
static void ALongSearchFallsBackToItsBestTrial(void **state) {
  enum { CURVES = 4000 };
  int fallbacks = 0;
  int steps = 0;
  for (int k = 0; k < CURVES; k++) {
    SearchRule rule = paper;
    Search search;
    Curve c = RandomCurve(k, false);
    int trials = 0;
    rule.convex = false;
    rule.hedged = k % 2;
    c.a = pow(c.a, 6);
    const Plan plan = RecordSearch(c, rule, &search);
    const double printed = Printed(c, rule, &trials);
    NEAR(plan.t, plan.fallback ? BestTrial(c, &search) : printed, 0);
    NEAR(plan.taken, plan.t > 0 && Change(c, 1) < Change(c, plan.t) ? 1 : plan.t, 0);
    if (!plan.fallback) continue;
    fallbacks++;
    steps += plan.t > 0;
    assert_int_equal(search.rounds, SEARCH_ROUNDS);
    /* A round settles at least one step, and a whole batch while the steps shrink. */
    assert_true(trials > (printed < 1 ? SEARCH_BATCH * (SEARCH_ROUNDS - 1) : SEARCH_ROUNDS));
  }
  assert_true(steps > 0);
  AT_MOST(fallbacks, 0.07 * CURVES);
}

static void BacktrackingGivesTheFirstStepThatDescends(void **state) {
  for (int k = 0; k < 1000; k++) {
    SearchRule rule = paper;
    Curve c = RandomCurve(k, true);
    int rounds = 0;
    double t = 1;
    rule.next = BacktrackingNext;
    c.curvature = 0;
    while (!Armijo(c, rule, t)) t *= rule.mu;
    NEAR(RunSearch(c, rule, &rounds).taken, t, 0);
  }
}

static void TheNearExactSearchMeetsBothConditions(void **state) {
  for (int k = 0; k < 4000; k++) {
    const SearchRule rule = {NearExactNext, .c1 = 1e-4, .c2 = 0.1};
    Curve c = RandomCurve(k, true);
    int rounds = 0;
    c.curvature = 0;
    const Plan plan = RunSearch(c, rule, &rounds);
    assert_true(Armijo(c, rule, plan.t));
    NEAR(Try(c, plan.t).remainder.smoothSlope, 1, 0.1);
  }
}

static void ASearchThatCannotEndFallsBack(void **state) {
  int rounds = 0;
  const Plan bounded = RunSearch((Curve){1e-9, 2, 0, INFINITY, 1, 0.5}, paper, &rounds);
  const Plan cliff = RunSearch((Curve){1e-9, 2, 0, 0.3, INFINITY, 0.5}, paper, &rounds);
  assert_true(bounded.fallback && bounded.taken == 1);
  assert_true(cliff.fallback && cliff.taken > 0.25 && cliff.taken < 0.3);
}

static void AStepPastYIsTriedWhereAKinkMayLie(void **state) {
  Search search = {.rule = {NearExactNext, .c1 = 1e-4, .c2 = 0.1, .quadratic = true},
                   .slope = -1,
                   .maxStep = INFINITY,
                   .rounds = 1,
                   .count = 1};
  search.trials[0] = Try((Curve){0.01, 2, 0, INFINITY}, 1);
  NEAR(NearExactNext(&search).taken, 50, 1e-12);
  search.rule.nonsmooth = true;
  assert_int_equal(NearExactNext(&search).count, 1);
}

static void NoStepIsTakenOnNaN(void **state) {
  Plan (*const rules[])(const Search *) = {ArmijoWolfeNext, BacktrackingNext, NearExactNext};
  for (int k = 0; k < COUNT(rules); k++) {
    SearchRule rule = paper;
    int rounds = 0;
    rule.next = rules[k];
    assert_true(RunSearch((Curve){NAN, 2, 0, INFINITY, INFINITY, 0.5}, rule, &rounds).taken == 0);
  }
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(TheBatchedSearchGivesThePrintedStep),
                                     cmocka_unit_test(ALongSearchFallsBackToItsBestTrial),
                                     cmocka_unit_test(BacktrackingGivesTheFirstStepThatDescends),
                                     cmocka_unit_test(TheNearExactSearchMeetsBothConditions),
                                     cmocka_unit_test(ASearchThatCannotEndFallsBack),
                                     cmocka_unit_test(AStepPastYIsTriedWhereAKinkMayLie),
                                     cmocka_unit_test(NoStepIsTakenOnNaN)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
