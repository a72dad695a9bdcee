/* The subproblem in the quasi-Newton metric. Its solution is the separable step in the metric D + C
 * with the gradient shifted by -W alpha, where N alpha = W^T d. That is a piecewise linear equation
 * in a few unknowns, and Newton's method solves it (Becker, Fadili and Ochs, 2019): in one round
 * where g = 0, and otherwise in one more each time the set of free entries changes. Rank 0
 * alone solves the small systems, since LAPACK's bits depend on the processor. */
#include "base/simd.h"
#include "metric/secant.h"
#include "operator/vector.h"

#include <petscblaslapack.h>

enum { ORDER = 2 * MOST_PAIRS };
/* Rounds end when the next would change y by less than this, squared and relative to d. */
static const double tolerance = 1e-3;

/* A vector in the space of W's columns. */
typedef struct {
  double s[MOST_PAIRS], y[MOST_PAIRS];
} Compact;

/* What a round adds up. F is the matrix of the prox's slopes. */
typedef struct {
  double decrease; /* <grad f, d> + g(y) - g(x) */
  double diagonalCurvature;
  Compact image;   /* W^T d */
  Gram ss, sy, yy; /* the change in S^T (D - DFD) S, S^T DF Y and Y^T F Y */
  /* In the first round only. */
  double newest[MOST_PAIRS];
  Gram sds;
} Sums;

typedef struct {
  Secant *secant;
  Prox whole; /* without the shift */
  int pairs;
  bool kinks;
  double n[ORDER][ORDER], k[ORDER][ORDER]; /* N, and N - W^T F W */
} Subproblem;

/* Entries whose slope changed, packed. */
typedef struct {
  PetscInt count;
  double h[BATCH], change[BATCH];
  double s[MOST_PAIRS][BATCH], y[MOST_PAIRS][BATCH];
} Changes;

VECTORISED static void Weigh(PetscInt count, const double *h, const double *slope, double own,
                             double *ss, double *sy) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) {
    sy[j] = h[j] * slope[j];
    ss[j] = h[j] * (own - sy[j]);
  }
}

/* `own` is 1 to include S^T D S, and 0 for a change of slopes. */
static void AddGrams(const Secant *secant, PetscInt count, const double *h, const double *slope,
                     double own, const Bundle *s, const Bundle *y, Sums *sums) {
  double *ss = secant->work[2];
  double *sy = secant->work[3];
  Weigh(count, h, slope, own, ss, sy);
  BundleCross(count, ss, s, s, sums->ss);
  BundleCross(count, sy, s, y, sums->sy);
  BundleCross(count, slope, y, y, sums->yy);
}

static void FlushChanges(const Subproblem *problem, Changes *changes, Sums *sums) {
  double *s[MOST_PAIRS];
  double *y[MOST_PAIRS];
  for (int k = 0; k < MOST_PAIRS; k++) {
    s[k] = changes->s[k];
    y[k] = changes->y[k];
  }
  const Bundle sBundle = BundleAt(problem->pairs, s, 0);
  const Bundle yBundle = BundleAt(problem->pairs, y, 0);
  AddGrams(problem->secant, changes->count, changes->h, changes->change, 0, &sBundle, &yBundle,
           sums);
  changes->count = 0;
}

static void NoteChanges(const Subproblem *problem, PetscInt at, PetscInt count, const double *slope,
                        Changes *changes, Sums *sums) {
  const Secant *secant = problem->secant;
  for (PetscInt j = at; j < at + count; j++) {
    if (slope[j - at] == secant->slope[j]) continue;
    const PetscInt to = changes->count++;
    changes->h[to] = secant->base.h[j];
    changes->change[to] = slope[j - at] - secant->slope[j];
    secant->slope[j] = slope[j - at];
    for (int k = 0; k < problem->pairs; k++) {
      changes->s[k][to] = secant->s[k][j];
      changes->y[k][to] = secant->y[k][j];
    }
    if (changes->count == BATCH) FlushChanges(problem, changes, sums);
  }
}

/* A block's term of rank one in F enters like one more entry, whose s and y are W^T radial. */
static void NoteRadial(const Subproblem *problem, const Stretch *part, double sign,
                       Changes *changes, Sums *sums) {
  const Secant *secant = problem->secant;
  for (PetscInt b = 0; b < part->blocks.count; b++) {
    const PetscInt at = part->blocks.starts[b];
    const PetscInt count = part->blocks.starts[b + 1] - at;
    const double *radial = secant->radial + at;
    if (LargestMagnitude(count, radial) == 0) continue;
    const PetscInt to = changes->count++;
    Multiply(count, secant->base.h + at, radial, secant->work[2]);
    changes->h[to] = 1;
    changes->change[to] = sign;
    for (int k = 0; k < problem->pairs; k++) {
      changes->s[k][to] = Dot(count, secant->s[k] + at, secant->work[2]);
      changes->y[k][to] = Dot(count, secant->y[k] + at, radial);
    }
    if (changes->count == BATCH) FlushChanges(problem, changes, sums);
  }
}

static void FindSlopes(const Subproblem *problem, const Stretch *part, Prox p, double *slope,
                       Changes *changes, Sums *sums) {
  const Term *g = problem->secant->base.model->penalty.g;
  double *radial = part->blocks.count ? problem->secant->radial + part->at : NULL;
  if (radial) FillReals(radial, 0, part->count);
  g->kind->nonsmooth->proxSlope(g, part, p, slope, radial);
  if (problem->pairs) NoteRadial(problem, part, 1, changes, sums);
}

VECTORISED static void Shift(PetscInt count, const double *gradient, const double *h,
                             const double *sPart, double *yPart) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) yPart[j] = gradient[j] - h[j] * sPart[j] - yPart[j];
}

/* Sets a stretch of y, and returns its subproblem, whose gradient is shifted by -W alpha. */
static Prox StepOn(const Subproblem *problem, const Stretch *part, const Compact *alpha) {
  const Secant *secant = problem->secant;
  const Term *g = secant->base.model->penalty.g;
  const Bundle s = BundleAt(problem->pairs, secant->s, part->at);
  const Bundle y = BundleAt(problem->pairs, secant->y, part->at);
  Prox p = ProxOn(part, problem->whole);
  BundleCombine(part->count, &s, alpha->s, secant->work[1]);
  BundleCombine(part->count, &y, alpha->y, secant->work[0]);
  Shift(part->count, p.gradient, secant->base.h + part->at, secant->work[1], secant->work[0]);
  p.gradient = secant->work[0];
  g->kind->nonsmooth->prox(g, part, p);
  return p;
}

static void Measure(const Subproblem *problem, const Stretch *part, Sums *sums) {
  const Secant *secant = problem->secant;
  const Bundle s = BundleAt(problem->pairs, secant->s, part->at);
  const Bundle y = BundleAt(problem->pairs, secant->y, part->at);
  const Prox p = ProxOn(part, problem->whole);
  double *d = secant->work[0];
  AddScaled(part->count, p.y, -1, p.x, d);
  if (problem->kinks) {
    sums->decrease += StretchDecrease(&secant->base.model->penalty, part, p.x, p.gradient, d);
    sums->diagonalCurvature += SquaresOver(part->count, d, p.step);
  }
  BundleDots(part->count, &y, d, sums->image.y);
  Multiply(part->count, d, secant->base.h + part->at, d);
  BundleDots(part->count, &s, d, sums->image.s);
}

/* Also sets the metric's diagonals, while the stretch is in cache. */
static void FirstStep(const Subproblem *problem, const Point *point, const Stretch *part,
                      Changes *changes, Sums *sums) {
  const Secant *secant = problem->secant;
  const Model *model = secant->base.model;
  const Term *g = model->penalty.g;
  const Prox p = ProxOn(part, problem->whole);
  double *h = secant->base.h + part->at;
  double *step = secant->base.step + part->at;
  CurvatureCoupledDiagonal(model, secant->base.curvature, 1, part->at, part->count, h);
  Scale(part->count, secant->memory.gamma, h, h);
  StretchAdmit(&model->penalty, part, h);
  CopyReals(step, h, part->count);
  StretchAddCurvature(&model->penalty, part, point, step);
  StretchAdmit(&model->penalty, part, step);
  Invert(part->count, 1, step, step);
  g->kind->nonsmooth->prox(g, part, p);
  FindSlopes(problem, part, p, secant->slope + part->at, changes, sums);
  if (!problem->pairs) return;
  const Bundle s = BundleAt(problem->pairs, secant->s, part->at);
  const Bundle y = BundleAt(problem->pairs, secant->y, part->at);
  AddGrams(secant, part->count, h, secant->slope + part->at, 1, &s, &y, sums);
  BundleDots(part->count, &y, s.vectors[problem->pairs - 1], sums->newest);
  if (problem->kinks) BundleCross(part->count, h, &s, &s, sums->sds);
  Measure(problem, part, sums);
}

static void SetSymmetric(double matrix[ORDER][ORDER], int i, int k, double value) {
  matrix[i][k] = matrix[k][i] = value;
}

static void AddToSystem(Subproblem *problem, const Sums *sums) {
  const int m = problem->pairs;
  double(*k)[ORDER] = problem->k;
  for (int i = 0; i < m; i++) {
    for (int j = 0; j < m; j++) SetSymmetric(k, i, m + j, k[i][m + j] - sums->sy[i][j]);
    for (int j = 0; j <= i; j++) {
      SetSymmetric(k, i, j, k[i][j] + sums->ss[i][j]);
      SetSymmetric(k, m + i, m + j, k[m + i][m + j] - sums->yy[i][j]);
    }
  }
}

static PetscErrorCode FirstRound(Subproblem *problem, const Point *point, Sums *sums) {
  const Model *model = problem->secant->base.model;
  SecantMemory *memory = &problem->secant->memory;
  const int m = problem->pairs;
  Changes changes;
  changes.count = 0;
  FOR_STRETCHES (&model->penalty, part) FirstStep(problem, point, part, &changes, sums);
  if (!m) return PETSC_SUCCESS;
  if (changes.count) FlushChanges(problem, &changes, sums);
  PetscCall(ChannelSumAtRoot(model->channel, &sums->decrease, sizeof *sums / sizeof(double)));
  CopyReals(memory->sy[m - 1], sums->newest, m - 1);
  for (int i = 0; i < m; i++) {
    for (int j = 0; j < i; j++) SetSymmetric(problem->n, i, m + j, memory->sy[i][j]);
    problem->n[m + i][m + i] = -memory->sy[i][i];
  }
  memcpy(problem->k, problem->n, sizeof problem->k);
  for (int i = 0; i < m; i++) {
    for (int j = 0; j <= i; j++) SetSymmetric(problem->n, i, j, sums->sds[i][j]);
  }
  AddToSystem(problem, sums);
  return PETSC_SUCCESS;
}

static PetscErrorCode NextRound(Subproblem *problem, const Compact *alpha, Sums *sums) {
  const Secant *secant = problem->secant;
  const Model *model = secant->base.model;
  Changes changes;
  changes.count = 0;
  *sums = (Sums){0};
  FOR_STRETCHES (&model->penalty, part) {
    NoteRadial(problem, part, -1, &changes, sums);
    FindSlopes(problem, part, StepOn(problem, part, alpha), secant->work[1], &changes, sums);
    NoteChanges(problem, part->at, part->count, secant->work[1], &changes, sums);
    Measure(problem, part, sums);
  }
  FlushChanges(problem, &changes, sums);
  PetscCall(
      ChannelSumAtRoot(model->channel, &sums->decrease, offsetof(Sums, newest) / sizeof(double)));
  AddToSystem(problem, sums);
  return PETSC_SUCCESS;
}

static double *Component(Compact *v, int pairs, int i) {
  return i < pairs ? &v->s[i] : &v->y[i - pairs];
}

static double CompactDot(Compact a, Compact b) {
  return Dot(MOST_PAIRS, a.s, b.s) + Dot(MOST_PAIRS, a.y, b.y);
}

static Compact CompactSum(Compact a, double factor, Compact b) {
  AddScaled(MOST_PAIRS, a.s, factor, b.s, a.s);
  AddScaled(MOST_PAIRS, a.y, factor, b.y, a.y);
  return a;
}

static Compact Apply(int pairs, double matrix[ORDER][ORDER], Compact v) {
  Compact out = {{0}, {0}};
  for (int i = 0; i < 2 * pairs; i++) {
    *Component(&out, pairs, i) = Dot(pairs, matrix[i], v.s) + Dot(pairs, matrix[i] + pairs, v.y);
  }
  return out;
}

/* Each pair is scaled to s^T y = 1 first. A singular matrix gives 0. */
static Compact SolveCompact(const Subproblem *problem, double matrix[ORDER][ORDER], Compact v) {
  const int m = problem->pairs;
  const PetscBLASInt order = 2 * m;
  const PetscBLASInt stride = ORDER;
  const PetscBLASInt one = 1;
  PetscBLASInt pivots[ORDER];
  PetscBLASInt info = 0;
  double scales[ORDER];
  double scaled[ORDER][ORDER];
  double x[ORDER];
  for (int i = 0; i < order; i++) scales[i] = 1 / sqrt(problem->secant->memory.sy[i % m][i % m]);
  for (int i = 0; i < order; i++) {
    for (int j = 0; j < order; j++) scaled[i][j] = scales[i] * matrix[i][j] * scales[j];
    x[i] = scales[i] * *Component(&v, m, i);
  }
  LAPACKgesv_(&order, &one, scaled[0], &stride, pivots, x, &stride, &info);
  Compact out = {{0}, {0}};
  for (int i = 0; !info && i < order; i++) *Component(&out, m, i) = scales[i] * x[i];
  return isfinite(CompactDot(out, out)) ? out : (Compact){{0}, {0}};
}

/* The least value of the quadratic model between x and y. */
static double Merit(Subproblem *problem, const Sums *sums) {
  const double correction = CompactDot(sums->image, SolveCompact(problem, problem->n, sums->image));
  const double curvature = fmax(sums->diagonalCurvature - correction, 0);
  const double t = Clip(-sums->decrease / curvature, 0, 1);
  return t * sums->decrease + t * t * curvature / 2;
}

/* What rank 0 tells the others after a round. */
typedef struct {
  enum { NEXT_ROUND, LAST_STEP, SOLVED } action;
  Compact alpha;
} Order;

typedef struct {
  int round;
  Compact alpha, best;
  double bestMerit;
} Newton;

/* A round that is no better than the best so far is followed by one halfway back to it. */
static Order Decide(Subproblem *problem, const Sums *sums, Newton *newton) {
  if (!problem->kinks) return (Order){LAST_STEP, SolveCompact(problem, problem->k, sums->image)};
  const int m = problem->pairs;
  const Compact alpha = newton->alpha;
  const double merit = Merit(problem, sums);
  const bool better = merit < newton->bestMerit;
  if (better) newton->best = alpha;
  newton->bestMerit = fmin(merit, newton->bestMerit);
  const Compact residual = CompactSum(sums->image, -1, Apply(m, problem->n, alpha));
  const Compact move = SolveCompact(problem, problem->k, residual);
  const double change = CompactDot(move, Apply(m, problem->n, move)) - CompactDot(move, residual);
  const bool solved = ++newton->round > 1 && change <= tolerance * sums->diagonalCurvature;
  if (solved || newton->round >= problem->secant->mostRounds)
    return (Order){better ? SOLVED : LAST_STEP, newton->best};
  newton->alpha = better ? CompactSum(alpha, 1, move)
                         : CompactSum(alpha, 0.5, CompactSum(newton->best, -1, alpha));
  return (Order){NEXT_ROUND, newton->alpha};
}

PetscErrorCode SecantSolve(Metric *metric, const Point *point, double lambda, double *y,
                           double *curvature) {
  Secant *secant = (Secant *)metric;
  Subproblem problem = {.secant = secant,
                        .whole = {point->x, point->gradient, metric->step, y},
                        .pairs = (int)secant->memory.count,
                        .kinks = PenaltyHasKinks(&metric->model->penalty)};
  Sums sums = {0};
  *curvature = 0; /* this metric's line search does without */
  PetscCall(FirstRound(&problem, point, &sums));
  Channel *channel = metric->model->channel;
  Newton newton = {.bestMerit = INFINITY};
  for (Order order = {problem.pairs ? NEXT_ROUND : SOLVED}; order.action == NEXT_ROUND;) {
    if (channel->rank == 0) order = Decide(&problem, &sums, &newton);
    PetscCall(ChannelBroadcast(channel, &order, sizeof order));
    if (order.action == NEXT_ROUND) PetscCall(NextRound(&problem, &order.alpha, &sums));
    if (order.action != LAST_STEP) continue;
    FOR_STRETCHES (&metric->model->penalty, part) (void)StepOn(&problem, part, &order.alpha);
  }
  return PETSC_SUCCESS;
}
