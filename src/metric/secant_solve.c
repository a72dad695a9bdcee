/* The subproblem in the quasi-Newton metric. Its solution is the separable step in the metric D + C
 * with the gradient shifted by -W alpha, where N alpha = W^T d. That is a piecewise linear equation
 * in a few unknowns, and Newton's method solves it (Becker, Fadili and Ochs, 2019): in one round
 * where g = 0, and otherwise in one more each time the set of free entries changes. Rank 0
 * alone solves the small systems, since LAPACK's bits depend on the processor. */
#include "base/simd.h"
#include "metric/secant.h"
#include "operator/vector.h"

#include <petscblaslapack.h>

enum { CHUNK = 512, BATCH = 64, ORDER = 2 * MOST_PAIRS };
/* Rounds end when the next would change y by less than this, squared and relative to d. */
static const double tolerance = 1e-3;

/* A vector in the space of W's columns. */
typedef struct {
  double s[MOST_PAIRS], y[MOST_PAIRS];
} Compact;

/* What a round adds up. F is the diagonal matrix of the prox's slopes. */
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
  const Point *point;
  int pairs;
  bool kinks;
  double *y;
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
static void AddGrams(PetscInt count, const double *h, const double *slope, double own,
                     const Bundle *s, const Bundle *y, Sums *sums) {
  double ss[CHUNK];
  double sy[CHUNK];
  Weigh(count, h, slope, own, ss, sy);
  BundleCross(count, ss, s, s, sums->ss);
  BundleCross(count, sy, s, y, sums->sy);
  BundleCross(count, slope, y, y, sums->yy);
}

static void FlushChanges(int pairs, Changes *changes, Sums *sums) {
  double *s[MOST_PAIRS];
  double *y[MOST_PAIRS];
  for (int k = 0; k < MOST_PAIRS; k++) {
    s[k] = changes->s[k];
    y[k] = changes->y[k];
  }
  const Bundle sBundle = BundleAt(pairs, s, 0);
  const Bundle yBundle = BundleAt(pairs, y, 0);
  AddGrams(changes->count, changes->h, changes->change, 0, &sBundle, &yBundle, sums);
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
    if (changes->count == BATCH) FlushChanges(problem->pairs, changes, sums);
  }
}

VECTORISED static void Shift(PetscInt count, const double *gradient, const double *h,
                             const double *sPart, double *yPart) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) yPart[j] = gradient[j] - h[j] * sPart[j] - yPart[j];
}

/* Sets a chunk of y, and gives the shifted gradient that it came from. */
static void StepChunk(const Subproblem *problem, const Compact *alpha, PetscInt at, PetscInt count,
                      double *shifted) {
  const Secant *secant = problem->secant;
  const Penalty part = PenaltyPart(&secant->base.model->penalty, at, count);
  const Bundle s = BundleAt(problem->pairs, secant->s, at);
  const Bundle y = BundleAt(problem->pairs, secant->y, at);
  double sPart[CHUNK];
  BundleCombine(count, &s, alpha->s, sPart);
  BundleCombine(count, &y, alpha->y, shifted);
  Shift(count, problem->point->gradient + at, secant->base.h + at, sPart, shifted);
  PenaltyProx(&part, problem->point->x + at, shifted, secant->base.step + at, problem->y + at);
}

static void Step(const Subproblem *problem, const Compact *alpha) {
  const PetscInt n = problem->secant->base.model->columns;
  double shifted[CHUNK];
  for (PetscInt at = 0; at < n; at += CHUNK) {
    StepChunk(problem, alpha, at, PetscMin(CHUNK, n - at), shifted);
  }
}

VECTORISED static double SquaresOver(PetscInt count, const double *d, const double *step) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += d[j] * d[j] / step[j];
  return sum;
}

static void MeasureChunk(const Subproblem *problem, const Penalty *part, PetscInt at,
                         const Bundle *s, const Bundle *y, Sums *sums) {
  const Metric *metric = &problem->secant->base;
  const Point *point = problem->point;
  double d[CHUNK];
  AddScaled(part->count, problem->y + at, -1, point->x + at, d);
  if (problem->kinks) {
    sums->decrease += PenaltyDecrease(part, point->x + at, point->gradient + at, d);
    sums->diagonalCurvature += SquaresOver(part->count, d, metric->step + at);
  }
  BundleDots(part->count, y, d, sums->image.y);
  Multiply(part->count, d, metric->h + at, d);
  BundleDots(part->count, s, d, sums->image.s);
}

/* Also sets the metric's diagonals, while the chunk is in cache. */
static void FirstChunk(const Subproblem *problem, PetscInt at, PetscInt count, Sums *sums) {
  const Secant *secant = problem->secant;
  const Model *model = secant->base.model;
  const Penalty part = PenaltyPart(&model->penalty, at, count);
  const Point point = PointPart(problem->point, at);
  double *h = secant->base.h + at;
  double *step = secant->base.step + at;
  ModelCoupledDiagonal(model, 1, at, count, h);
  Scale(count, secant->memory.gamma, h, h);
  PenaltyCurvature(&part, &point, h, step);
  Invert(count, 1, step, step);
  PenaltyProx(&part, point.x, point.gradient, step, problem->y + at);
  PenaltyProxSlope(&part, point.x, point.gradient, step, problem->y + at, secant->slope + at);
  if (!problem->pairs) return;
  const Bundle s = BundleAt(problem->pairs, secant->s, at);
  const Bundle y = BundleAt(problem->pairs, secant->y, at);
  AddGrams(count, h, secant->slope + at, 1, &s, &y, sums);
  BundleDots(count, &y, s.vectors[problem->pairs - 1], sums->newest);
  if (problem->kinks) BundleCross(count, h, &s, &s, sums->sds);
  MeasureChunk(problem, &part, at, &s, &y, sums);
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

static PetscErrorCode FirstRound(Subproblem *problem, Sums *sums) {
  Model *model = problem->secant->base.model;
  SecantMemory *memory = &problem->secant->memory;
  const int m = problem->pairs;
  for (PetscInt at = 0; at < model->columns; at += CHUNK) {
    FirstChunk(problem, at, PetscMin(CHUNK, model->columns - at), sums);
  }
  if (!m) return PETSC_SUCCESS;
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
  Model *model = secant->base.model;
  Changes changes;
  changes.count = 0;
  *sums = (Sums){0};
  for (PetscInt at = 0; at < model->columns; at += CHUNK) {
    const Penalty part = PenaltyPart(&model->penalty, at, PetscMin(CHUNK, model->columns - at));
    const Bundle s = BundleAt(problem->pairs, secant->s, at);
    const Bundle y = BundleAt(problem->pairs, secant->y, at);
    double shifted[CHUNK];
    double slope[CHUNK];
    StepChunk(problem, alpha, at, part.count, shifted);
    PenaltyProxSlope(&part, problem->point->x + at, shifted, secant->base.step + at,
                     problem->y + at, slope);
    NoteChanges(problem, at, part.count, slope, &changes, sums);
    MeasureChunk(problem, &part, at, &s, &y, sums);
  }
  FlushChanges(problem->pairs, &changes, sums);
  PetscCall(
      ChannelSumAtRoot(model->channel, &sums->decrease, offsetof(Sums, newest) / sizeof(double)));
  AddToSystem(problem, sums);
  return PETSC_SUCCESS;
}

static double *At(Compact *v, int pairs, int i) {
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
    *At(&out, pairs, i) = Dot(pairs, matrix[i], v.s) + Dot(pairs, matrix[i] + pairs, v.y);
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
    x[i] = scales[i] * *At(&v, m, i);
  }
  LAPACKgesv_(&order, &one, scaled[0], &stride, pivots, x, &stride, &info);
  Compact out = {{0}, {0}};
  for (int i = 0; !info && i < order; i++) *At(&out, m, i) = scales[i] * x[i];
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
                        .point = point,
                        .pairs = (int)secant->memory.count,
                        .kinks = PenaltyHasKinks(&metric->model->penalty),
                        .y = y};
  Sums sums = {0};
  *curvature = 0; /* this metric's line search does without */
  PetscCall(FirstRound(&problem, &sums));
  Channel *channel = metric->model->channel;
  Newton newton = {.bestMerit = INFINITY};
  for (Order order = {problem.pairs ? NEXT_ROUND : SOLVED}; order.action == NEXT_ROUND;) {
    if (channel->rank == 0) order = Decide(&problem, &sums, &newton);
    PetscCall(ChannelBroadcast(channel, &order, sizeof order));
    if (order.action == NEXT_ROUND) PetscCall(NextRound(&problem, &order.alpha, &sums));
    if (order.action == LAST_STEP) Step(&problem, &order.alpha);
  }
  return PETSC_SUCCESS;
}
