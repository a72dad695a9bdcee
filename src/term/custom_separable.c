/* A user's part of g, known by its values and its proximal map. Along a ray its chord from t = 0 to
 * t = 1 stands in for its tangent. */
#include "base/simd.h"
#include "operator/vector.h"
#include "term/term.h"

typedef struct {
  Term base;
  Custom *custom;
  PetscLayout layout;
  double *values, *before;
} UserTerm;

static PetscErrorCode SetUp(Term *g, const TermInput *input) {
  UserTerm *user = (UserTerm *)g;
  user->custom = input->custom;
  user->layout = input->layout;
  PetscCall(TermNew(input, input->longest, &user->before));
  return TermNew(input, input->longest, &user->values);
}

static void Evaluate(const UserTerm *user, const Stretch *s, const double *x, double *values) {
  Custom *custom = user->custom;
  FillReals(values, 0, s->count);
  CustomNote(custom, custom->separable(s->count, user->layout->rstart + s->at, x, values,
                                       custom->separableContext));
}

static double Value(const Term *g, const Stretch *s, At at) {
  const UserTerm *user = (const UserTerm *)g;
  Evaluate(user, s, at.x, user->values);
  return Sum(s->count, user->values);
}

static double Change(const Term *g, const Stretch *s, const double *x, const double *d, double t) {
  const UserTerm *user = (const UserTerm *)g;
  AddScaled(s->count, x, t, d, g->work);
  Evaluate(user, s, x, user->before);
  Evaluate(user, s, g->work, user->values);
  AddScaled(s->count, user->values, -1, user->before, user->values);
  return Sum(s->count, user->values);
}

static double Slope(const Term *g, const Stretch *s, const double *x, const double *d) {
  return Change(g, s, x, d, 1);
}

static void Along(const Term *g, const Stretch *s, At at, const double *d, double t,
                  Remainder *sum) {
  if (t != 1) sum->kink += Change(g, s, at.x, d, t) - t * Slope(g, s, at.x, d);
}

static bool StopsAt(const Term *g, const Stretch *s, const double *x, const double *y) {
  return true;
}

static void Step(const Term *g, const Stretch *s, Prox p) {
  const UserTerm *user = (const UserTerm *)g;
  Custom *custom = user->custom;
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = p.x[j] - p.step[j] * p.gradient[j];
  CustomNote(custom, custom->prox(s->count, user->layout->rstart + s->at, p.step, p.y,
                                  custom->separableContext));
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = Clip(p.y[j], s->lower[j], s->upper[j]);
}

/* By a difference, rounded so that a piecewise linear map gives the same slope twice. */
static void StepSlope(const Term *g, const Stretch *s, Prox p, double *slope, double *radial) {
  double *nudged = g->work;
  for (PetscInt j = 0; j < s->count; j++)
    nudged[j] = p.x[j] + 1e-8 * (fabs(p.x[j]) + fabs(p.step[j] * p.gradient[j])) + DBL_MIN;
  Step(g, s, (Prox){nudged, p.gradient, p.step, slope});
  for (PetscInt j = 0; j < s->count; j++)
    slope[j] = p.step[j] * round(64 * Clip((slope[j] - p.y[j]) / (nudged[j] - p.x[j]), 0, 1)) / 64;
}

static const NonsmoothKind convex = {Step, StepSlope, Slope, StopsAt};

const TermKind customSeparableTerm = {
    "custom",       "g(x)",         .size = sizeof(UserTerm), .setUp = SetUp,
    .value = Value, .along = Along, .nonsmooth = &convex};
