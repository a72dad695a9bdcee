/* A user's part of g, on entries or on blocks, known by its values and its proximal map. Along a
 * ray its chord from t = 0 to t = 1 stands in for its tangent. */
#include "base/simd.h"
#include "function/term.h"
#include "operator/vector.h"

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

/* The intercept is not the user's. */
static PetscInt OwnCount(const UserTerm *user, const Chunk *s) {
  return PetscMin(s->count, user->layout->n - s->at);
}

/* A block's value goes in its first entry. */
static void Evaluate(const UserTerm *user, const Chunk *s, const double *x, double *values) {
  Custom *custom = user->custom;
  FillReals(values, 0, s->count);
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    CustomNote(custom, custom->block(b.to - b.from, (PetscInt)s->blocks.labels[k], x + b.from,
                                     values + b.from, custom->blockContext));
  }
  if (s->blocks.starts || OwnCount(user, s) <= 0) return;
  CustomNote(custom, custom->separable(OwnCount(user, s), user->layout->rstart + s->at, x, values,
                                       custom->separableContext));
}

static double Value(const Term *g, const Chunk *s, At at) {
  const UserTerm *user = (const UserTerm *)g;
  Evaluate(user, s, at.x, user->values);
  return Sum(s->count, user->values);
}

static double Change(const Term *g, const Chunk *s, const double *x, const double *d, double t) {
  const UserTerm *user = (const UserTerm *)g;
  AddScaled(s->count, x, t, d, g->work);
  Evaluate(user, s, x, user->before);
  Evaluate(user, s, g->work, user->values);
  AddScaled(s->count, user->values, -1, user->before, user->values);
  return Sum(s->count, user->values);
}

static double Slope(const Term *g, const Chunk *s, const double *x, const double *d) {
  return Change(g, s, x, d, 1);
}

static void Along(const Term *g, const Chunk *s, At at, const double *d, double t, Remainder *sum) {
  if (t != 1) sum->kink += Change(g, s, at.x, d, t) - t * Slope(g, s, at.x, d);
}

static bool StopsAt(const Term *g, const Chunk *s, const double *x, const double *y) {
  return true;
}

static void Step(const Term *g, const Chunk *s, Prox p) {
  const UserTerm *user = (const UserTerm *)g;
  Custom *custom = user->custom;
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = p.x[j] - p.step[j] * p.gradient[j];
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    CustomNote(custom, custom->blockProx(b.to - b.from, (PetscInt)s->blocks.labels[k],
                                         p.step[b.from], p.y + b.from, custom->blockContext));
  }
  if (!s->blocks.starts && OwnCount(user, s) > 0) {
    CustomNote(custom, custom->prox(OwnCount(user, s), user->layout->rstart + s->at, p.step, p.y,
                                    custom->separableContext));
  }
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = Clip(p.y[j], s->lower[j], s->upper[j]);
}

/* By a difference, rounded so that a piecewise linear map gives the same slope twice. */
static void StepSlope(const Term *g, const Chunk *s, Prox p, double *slope, double *radial) {
  double *nudged = g->work;
  for (PetscInt j = 0; j < s->count; j++)
    nudged[j] = p.x[j] + 1e-8 * (fabs(p.x[j]) + fabs(p.step[j] * p.gradient[j])) + DBL_MIN;
  Step(g, s, (Prox){nudged, p.gradient, p.step, slope});
  for (PetscInt j = 0; j < s->count; j++)
    slope[j] = p.step[j] * round(64 * Clip((slope[j] - p.y[j]) / (nudged[j] - p.x[j]), 0, 1)) / 64;
}

/* One slope for a block: the mean over a nudge of alternating signs. */
static void BlockSlope(const Term *g, const Chunk *s, Prox p, double *slope, double *radial) {
  double *nudged = g->work;
  CopyReals(slope, p.step, s->count);
  if (!s->blocks.count) return;
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    const double size = LargestMagnitude(b.to - b.from, p.x + b.from) +
                        p.step[b.from] * LargestMagnitude(b.to - b.from, p.gradient + b.from);
    for (PetscInt j = b.from; j < b.to; j++)
      nudged[j] = p.x[j] + ((j - b.from) % 2 ? -1 : 1) * (1e-8 * size + DBL_MIN);
  }
  Step(g, s, (Prox){nudged, p.gradient, p.step, slope});
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    double sum = 0;
    for (PetscInt j = b.from; j < b.to; j++) sum += (slope[j] - p.y[j]) / (nudged[j] - p.x[j]);
    const double mean = Clip(sum / (double)(b.to - b.from), 0, 1);
    FillReals(slope + b.from, p.step[b.from] * mean, b.to - b.from);
  }
}

static const NonsmoothKind onBlocks = {Step, BlockSlope, Slope, StopsAt, .needsOneStep = true};
static const NonsmoothKind convex = {Step, StepSlope, Slope, StopsAt};

const TermKind customSeparableTerm = {
    .size = sizeof(UserTerm), .setUp = SetUp, .value = Value, .along = Along, .nonsmooth = &convex};

const TermKind customBlockTerm = {.size = sizeof(UserTerm),
                                  .onBlocks = true,
                                  .setUp = SetUp,
                                  .value = Value,
                                  .along = Along,
                                  .nonsmooth = &onBlocks};
