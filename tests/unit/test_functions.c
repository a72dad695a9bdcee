/* Every function in the table, on real and on complex rows: its slopes against differences, its ray
 * against its values, its conjugate by Fenchel's inequality, and its prox through its envelope. */
#include "fixtures.h"

enum { COUNT_OF_ROWS = 24 };

typedef struct {
  FunctionKind function;
  Rows rows;
  double z[COUNT_OF_ROWS], b[COUNT_OF_ROWS], weight[COUNT_OF_ROWS], scale[COUNT_OF_ROWS];
  double dual[COUNT_OF_ROWS], w[COUNT_OF_ROWS], u[COUNT_OF_ROWS];
} Sample;

static void Draw(Sample *s, int width) {
  const FunctionKind *h = &s->function;
  for (int i = 0; i < COUNT_OF_ROWS; i++) {
    const int block = i / width;
    s->z[i] = h->nonnegative ? 1 + fabs(Normal(1, i, 0)) : Normal(1, i, 0);
    s->b[i] = h->labels       ? copysign(1, Normal(1, i, 1))
              : h->ofResidual ? Normal(1, i, 1)
                              : (i % width == 0) * fabs(Normal(1, i, 1));
    s->weight[i] = block % 5 ? fabs(Normal(1, block, 2)) : 0;
    s->scale[i] = 0.5 + fabs(Normal(1, block, 3));
    s->dual[i] = 0.1 * Normal(1, i, 4);
    s->w[i] = 0.2 * Normal(1, i, 5);
  }
}

static void ForEachFunction(void (*check)(Sample *)) {
  static const Parameters choices[] = {
      {1.5, 0, 0.8, 0.3}, {3, 0.4, 0.2, 0.9}, {1, 0.1, 2, 0.5}, {0.5, 0.3, 1, 0.1}};
  for (int k = 0; functions[k]; k++) {
    for (int choice = 0; choice < COUNT(choices); choice++) {
      for (int width = 1; width <= (functions[k]->realOnly   ? 1
                                    : functions[k]->onBlocks ? 3
                                                             : 2);
           width++) {
        Sample s;
        assert_null(FunctionComplete(functions[k], choices[choice], width, &s.function).what);
        Draw(&s, width);
        const bool scales = s.function.ofResidual && s.function.homogeneity == 0;
        s.rows = (Rows){COUNT_OF_ROWS,   0,           s.z,   s.b,  s.weight,
                        choices[choice], &s.function, width, NULL, scales ? s.scale : NULL,
                        s.dual,          0.7};
        s.function.slope(&s.rows, s.u);
        check(&s);
      }
    }
  }
}

/* At z + tw, with the slopes there in u. An envelope is h(y) + smoothing |u|^2 / 2, where y is the
 * prox, z + smoothing (dual - u). */
static double SmoothValue(const Sample *s, double t, double u[COUNT_OF_ROWS]) {
  double z[COUNT_OF_ROWS];
  double squares = 0;
  Rows rows = s->rows;
  AddScaled(COUNT_OF_ROWS, s->z, t, s->w, z);
  rows.z = z;
  s->function.slope(&rows, u);
  for (int i = 0; s->function.nonsmooth && i < COUNT_OF_ROWS; i++) {
    if (s->weight[i] == 0) continue;
    z[i] += rows.smoothing * (s->dual[i] - u[i] / s->weight[i]);
    squares += u[i] * u[i] / s->weight[i];
  }
  /* There u is a subgradient, which is what makes y the prox. */
  if (s->function.nonsmooth) NEAR(s->function.dualGap(&rows, u), 0, 1e-13);
  return s->function.value(&rows) + rows.smoothing * squares / 2;
}

static void CheckSlopes(Sample *s) {
  double u[COUNT_OF_ROWS];
  const double slope = (SmoothValue(s, 1e-6, u) - SmoothValue(s, -1e-6, u)) / 2e-6;
  NEAR(slope, Dot(COUNT_OF_ROWS, s->u, s->w), 1e-7 * (1 + fabs(slope)));
}

static void CheckRay(Sample *s) {
  const double slope = Dot(COUNT_OF_ROWS, s->u, s->w);
  double u[COUNT_OF_ROWS];
  double terms[MOST_OUTPUTS][COUNT_OF_ROWS];
  Remainder remainder = {0};
  const double before = SmoothValue(s, 0, u);
  const double after = SmoothValue(s, 1, u);
  if (s->function.along) s->function.along(&s->rows, s->w, 1, &remainder);
  if (s->function.degree)
    s->function.expand(&s->rows, s->w, (double *[]){terms[0], terms[1], terms[2]});
  for (int k = 0; k < s->function.degree; k++) {
    remainder.smooth += Dot(COUNT_OF_ROWS, terms[k], s->w) / (k + 2);
    remainder.smoothSlope += Dot(COUNT_OF_ROWS, terms[k], s->w);
  }
  NEAR(before + slope + remainder.smooth, after, 1e-12 * (before + after));
  NEAR(slope + remainder.smoothSlope, Dot(COUNT_OF_ROWS, u, s->w), 1e-12 * (before + after));
}

/* For the slopes u at z + w, h*(u) = <u, z + w> - h(z + w). */
static void CheckConjugate(Sample *s) {
  double u[COUNT_OF_ROWS];
  if (!s->function.convex) return;
  const double value = s->function.value(&s->rows);
  const double there = SmoothValue(s, 1, u);
  AT_MOST(RowsDualExcess(&s->rows, u), 1e-15);
  if (s->function.nonsmooth) {
    NEAR(RowsEnvelope(&s->rows, NULL).mismatch, s->function.dualGap(&s->rows, s->u), 1e-12 * value);
  } else {
    NEAR(s->function.dualGap(&s->rows, u), value - there + Dot(COUNT_OF_ROWS, u, s->w),
         1e-11 * value);
  }
  if (!s->function.slopes) return;
  Scale(COUNT_OF_ROWS, 20, u, u);
  assert_true(s->function.dualGap(&s->rows, u) == INFINITY);
  Scale(COUNT_OF_ROWS, (1 - RowsDualExcess(&s->rows, u)) * (1 - 1e-14), u, u);
  assert_true(isfinite(s->function.dualGap(&s->rows, u)));
}

static void CheckCurvature(Sample *s) {
  double h[COUNT_OF_ROWS];
  s->function.curvature(&s->rows, 1, h);
  for (int i = 0; i < COUNT_OF_ROWS; i++)
    assert_true(isfinite(h[i]) && (s->weight[i] > 0 ? h[i] > 0 : h[i] == 0));
}

static void SlopesMatchDifferences(void **state) {
  ForEachFunction(CheckSlopes);
}

static void RaysMatchValues(void **state) {
  ForEachFunction(CheckRay);
}

static void ConjugatesMeetFenchelsEquality(void **state) {
  ForEachFunction(CheckConjugate);
}

static void CurvaturesArePositive(void **state) {
  ForEachFunction(CheckCurvature);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {
      cmocka_unit_test(SlopesMatchDifferences), cmocka_unit_test(RaysMatchValues),
      cmocka_unit_test(ConjugatesMeetFenchelsEquality), cmocka_unit_test(CurvaturesArePositive)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
