/* The subproblem in the quasi-Newton metric. Its solution is the separable step in the metric D + C
 * with the gradient shifted by -W alpha, where N alpha = W^T d. That is a piecewise linear equation
 * in a few unknowns, and Newton's method solves it (Becker, Fadili and Ochs, 2019): in one round
 * where g = 0, and otherwise in one more each time the set of free entries changes. A round is one
 * reduction. */
#include "base/simd.h"
#include "metric/secant.h"
#include "operator/vector.h"

/* Rounds end when the next would change y by less than this, squared and relative to d. */
static const double tolerance = 1e-3;

static int Pairs(const Secant *secant) {
  return (int)secant->memory.count;
}

static bool HasKinks(const Secant *secant) {
  return PenaltyHasKinks(&secant->base.model->penalty);
}

VECTORISED static void Weigh(PetscInt count, const double *h, const double *slope, double own,
                             double *ss, double *sy) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) {
    sy[j] = h[j] * slope[j];
    ss[j] = h[j] * (own - sy[j]);
  }
}

/* `own` is 1 to include S^T D S, and 0 for a change of slopes. */
static void AddGrams(Secant *secant, PetscInt count, const double *h, const double *slope,
                     double own, const Bundle *s, const Bundle *y) {
  double *ss = secant->work[2];
  double *sy = secant->work[3];
  Weigh(count, h, slope, own, ss, sy);
  BundleCross(count, ss, s, s, secant->sums.ss);
  BundleCross(count, sy, s, y, secant->sums.sy);
  BundleCross(count, slope, y, y, secant->sums.yy);
}

static void FlushChanges(Secant *secant) {
  SecantChanges *changes = &secant->changes;
  double *s[MOST_PAIRS];
  double *y[MOST_PAIRS];
  if (!changes->count) return;
  for (int k = 0; k < MOST_PAIRS; k++) {
    s[k] = changes->s[k];
    y[k] = changes->y[k];
  }
  const Bundle sBundle = BundleAt(Pairs(secant), s, 0);
  const Bundle yBundle = BundleAt(Pairs(secant), y, 0);
  AddGrams(secant, changes->count, changes->h, changes->change, 0, &sBundle, &yBundle);
  changes->count = 0;
}

static void NoteChanges(Secant *secant, const Chunk *part, const double *slope) {
  SecantChanges *changes = &secant->changes;
  double *earlier = secant->slope + part->at;
  if (!memcmp(slope, earlier, (size_t)part->count * sizeof *slope)) return;
  for (PetscInt j = 0; j < part->count; j++) {
    if (slope[j] == earlier[j]) continue;
    const PetscInt to = changes->count++;
    changes->h[to] = secant->h[j];
    changes->change[to] = slope[j] - earlier[j];
    earlier[j] = slope[j];
    for (int k = 0; k < Pairs(secant); k++) {
      changes->s[k][to] = secant->s[k][part->at + j];
      changes->y[k][to] = secant->y[k][part->at + j];
    }
    if (changes->count == BATCH) FlushChanges(secant);
  }
}

/* A block's term of rank one in F enters like one more entry, whose s and y are W^T radial. */
static void NoteRadial(Secant *secant, const Chunk *part, double sign) {
  SecantChanges *changes = &secant->changes;
  for (PetscInt b = 0; b < part->blocks.count; b++) {
    const PetscInt at = part->blocks.starts[b];
    const PetscInt count = part->blocks.starts[b + 1] - at;
    const double *radial = secant->radial + at;
    if (LargestMagnitude(count, radial) == 0) continue;
    const PetscInt to = changes->count++;
    Multiply(count, secant->h + (at - part->at), radial, secant->work[2]);
    changes->h[to] = 1;
    changes->change[to] = sign;
    for (int k = 0; k < Pairs(secant); k++) {
      changes->s[k][to] = Dot(count, secant->s[k] + at, secant->work[2]);
      changes->y[k][to] = Dot(count, secant->y[k] + at, radial);
    }
    if (changes->count == BATCH) FlushChanges(secant);
  }
}

static void FindSlopes(Secant *secant, const Chunk *part, Prox p, double *slope) {
  const Term *g = secant->base.model->penalty.g;
  double *radial = part->blocks.count ? secant->radial + part->at : NULL;
  if (radial) FillReals(radial, 0, part->count);
  g->kind->nonsmooth->proxSlope(g, part, p, slope, radial);
  if (Pairs(secant)) NoteRadial(secant, part, 1);
}

/* D is cheaper to compute again than to store. */
static void SetDiagonal(const Secant *secant, const Chunk *part) {
  const Model *model = secant->base.model;
  CurvatureCoupledDiagonal(model, secant->base.curvature, 1, part->at, part->count, secant->h);
  Scale(part->count, secant->memory.gamma, secant->h, secant->h);
  if (secant->shape) Multiply(part->count, secant->shape + part->at, secant->h, secant->h);
  ChunkAdmit(&model->penalty, part, secant->h);
}

/* The subproblem without the shift. */
static Prox DiagonalProx(const Secant *secant, const Point *point, const Chunk *part, double *y) {
  return (Prox){point->x + part->at, point->gradient + part->at, secant->base.step + part->at, y};
}

VECTORISED static void Shift(PetscInt count, const double *gradient, const double *h,
                             const double *sPart, double *yPart) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) yPart[j] = gradient[j] - h[j] * sPart[j] - yPart[j];
}

/* Solves a chunk's subproblem with the gradient shifted by -W alpha, and returns it. */
static Prox StepOn(Secant *secant, const Chunk *part, Prox p, const Compact *alpha) {
  const Term *g = secant->base.model->penalty.g;
  const Bundle s = BundleAt(Pairs(secant), secant->s, part->at);
  const Bundle y = BundleAt(Pairs(secant), secant->y, part->at);
  SetDiagonal(secant, part);
  BundleCombine(part->count, &s, alpha->s, secant->work[1]);
  BundleCombine(part->count, &y, alpha->y, secant->work[0]);
  Shift(part->count, p.gradient, secant->h, secant->work[1], secant->work[0]);
  p.gradient = secant->work[0];
  g->kind->nonsmooth->prox(g, part, p);
  secant->squares += WeightedSquaredDistance(part->count, secant->h, p.y, p.x);
  return p;
}

static void Measure(Secant *secant, const Chunk *part, Prox p) {
  const Bundle s = BundleAt(Pairs(secant), secant->s, part->at);
  const Bundle y = BundleAt(Pairs(secant), secant->y, part->at);
  SecantSums *sums = &secant->sums;
  double *d = secant->work[0];
  AddScaled(part->count, p.y, -1, p.x, d);
  if (HasKinks(secant)) {
    sums->decrease += ChunkDecrease(&secant->base.model->penalty, part, p.x, p.gradient, d);
    sums->diagonalCurvature += SquaresOver(part->count, d, p.step);
  }
  BundleDots(part->count, &y, d, sums->image.y);
  Multiply(part->count, d, secant->h, d);
  BundleDots(part->count, &s, d, sums->image.s);
}

void SecantFirstRound(Secant *secant, const Point *point, const Chunk *part, double *y) {
  const Penalty *penalty = &secant->base.model->penalty;
  const Prox p = DiagonalProx(secant, point, part, y);
  const int pairs = Pairs(secant);
  double *step = secant->base.step + part->at;
  SetDiagonal(secant, part);
  CopyReals(step, secant->h, part->count);
  ChunkAddCurvature(penalty, part, point, step);
  ChunkAdmit(penalty, part, step);
  Invert(part->count, 1, step, step);
  penalty->g->kind->nonsmooth->prox(penalty->g, part, p);
  if (HasKinks(secant)) FindSlopes(secant, part, p, secant->slope + part->at);
  if (!pairs) secant->squares += WeightedSquaredDistance(part->count, secant->h, p.y, p.x);
  if (!pairs) return;
  const Bundle steps = BundleAt(pairs, secant->s, part->at);
  const Bundle changes = BundleAt(pairs, secant->y, part->at);
  AddGrams(secant, part->count, secant->h, secant->slope + part->at, 1, &steps, &changes);
  BundleDots(part->count, &changes, steps.vectors[pairs - 1], secant->sums.newest);
  if (HasKinks(secant)) BundleCross(part->count, secant->h, &steps, &steps, secant->sums.sds);
  Measure(secant, part, p);
}

typedef struct {
  double *values;
  int count;
} Run;

/* The sums that are in use. Returns the count of their runs. */
static int ListSums(Secant *secant, bool first, Run runs[4 * MOST_PAIRS + 4]) {
  SecantSums *sums = &secant->sums;
  const int m = Pairs(secant);
  int count = 0;
  runs[count++] = (Run){&sums->decrease, HasKinks(secant) ? 2 : 0};
  runs[count++] = (Run){sums->image.s, m};
  runs[count++] = (Run){sums->image.y, m};
  runs[count++] = (Run){sums->newest, first ? m - 1 : 0};
  for (int i = 0; i < m; i++) {
    runs[count++] = (Run){sums->ss[i], i + 1};
    runs[count++] = (Run){sums->sy[i], m};
    runs[count++] = (Run){sums->yy[i], i + 1};
    runs[count++] = (Run){sums->sds[i], first && HasKinks(secant) ? i + 1 : 0};
  }
  return count;
}

int SecantPack(Secant *secant, bool first, double *packed) {
  Run runs[4 * MOST_PAIRS + 4];
  const int count = ListSums(secant, first, runs);
  int at = 0;
  FlushChanges(secant);
  for (int k = 0; k < count; at += runs[k++].count)
    CopyReals(packed + at, runs[k].values, runs[k].count);
  return at;
}

void SecantUnpack(Secant *secant, bool first, const double *packed) {
  Run runs[4 * MOST_PAIRS + 4];
  const int count = ListSums(secant, first, runs);
  secant->sums = (SecantSums){0};
  for (int k = 0; k < count; packed += runs[k++].count)
    CopyReals(runs[k].values, packed, runs[k].count);
}

static PetscErrorCode Reduce(Secant *secant, bool first) {
  double packed[SECANT_SUMS];
  PetscCall(ChannelSum(secant->base.model->channel, packed, SecantPack(secant, first, packed)));
  SecantUnpack(secant, first, packed);
  return PETSC_SUCCESS;
}

typedef enum { NEXT_ROUND, LAST_STEP, SOLVED } Action;

typedef struct {
  CompactMatrix n, k; /* N, and N - W^T F W */
  CompactFactor nFactor, kFactor;
  int round;
  Compact alpha, best;
  double bestMerit;
} Newton;

static void SetSymmetric(CompactMatrix matrix, int i, int k, double value) {
  matrix[i][k] = matrix[k][i] = value;
}

static void BeginSystem(Secant *secant, Newton *newton) {
  SecantMemory *memory = &secant->memory;
  const int m = Pairs(secant);
  *newton = (Newton){.bestMerit = INFINITY};
  CopyReals(memory->sy[m - 1], secant->sums.newest, m - 1);
  for (int i = 0; i < m; i++) {
    for (int j = 0; j < i; j++) SetSymmetric(newton->n, i, m + j, memory->sy[i][j]);
    newton->n[m + i][m + i] = -memory->sy[i][i];
  }
  memcpy(newton->k, newton->n, sizeof newton->k);
  if (!HasKinks(secant)) return;
  for (int i = 0; i < m; i++) {
    for (int j = 0; j <= i; j++) SetSymmetric(newton->n, i, j, secant->sums.sds[i][j]);
  }
  CompactFactorise(m, memory->sy, newton->n, &newton->nFactor);
}

static void AddToSystem(Secant *secant, Newton *newton) {
  const SecantSums *sums = &secant->sums;
  const int m = Pairs(secant);
  double(*k)[ORDER] = newton->k;
  for (int i = 0; i < m; i++) {
    for (int j = 0; j < m; j++) SetSymmetric(k, i, m + j, k[i][m + j] - sums->sy[i][j]);
    for (int j = 0; j <= i; j++) {
      SetSymmetric(k, i, j, k[i][j] + sums->ss[i][j]);
      SetSymmetric(k, m + i, m + j, k[m + i][m + j] - sums->yy[i][j]);
    }
  }
  CompactFactorise(m, secant->memory.sy, k, &newton->kFactor);
}

/* The least value of the quadratic model between x and y. */
static double Merit(const SecantSums *sums, const Newton *newton) {
  const double correction = CompactDot(sums->image, CompactSolve(&newton->nFactor, sums->image));
  const double curvature = fmax(sums->diagonalCurvature - correction, 0);
  const double t = Clip(-sums->decrease / curvature, 0, 1);
  return t * sums->decrease + t * t * curvature / 2;
}

/* Sets alpha. A round that is no better than the best so far is followed by one halfway back to it.
 */
static Action Decide(Secant *secant, Newton *newton) {
  const SecantSums *sums = &secant->sums;
  const int m = Pairs(secant);
  const Compact alpha = newton->alpha;
  AddToSystem(secant, newton);
  const Compact residual = CompactSum(sums->image, -1, CompactApply(m, newton->n, alpha));
  const Compact move = CompactSolve(&newton->kFactor, residual);
  newton->alpha = CompactSum(alpha, 1, move);
  if (!HasKinks(secant)) return LAST_STEP;
  const double merit = Merit(sums, newton);
  const bool better = merit < newton->bestMerit;
  if (better) newton->best = alpha;
  newton->bestMerit = fmin(merit, newton->bestMerit);
  const double change =
      CompactDot(move, CompactApply(m, newton->n, move)) - CompactDot(move, residual);
  const bool solved = ++newton->round > 1 && change <= tolerance * sums->diagonalCurvature;
  if (solved || newton->round >= secant->mostRounds) {
    newton->alpha = newton->best;
    return better ? SOLVED : LAST_STEP;
  }
  if (!better) newton->alpha = CompactSum(alpha, 0.5, CompactSum(newton->best, -1, alpha));
  return NEXT_ROUND;
}

static void RunRound(Secant *secant, const Point *point, const Compact *alpha, bool last,
                     double *y) {
  secant->sums = (SecantSums){0};
  secant->squares = 0;
  FOR_CHUNKS (&secant->base.model->penalty, part) {
    const Prox p = DiagonalProx(secant, point, part, y + part->at);
    const Prox shifted = StepOn(secant, part, p, alpha);
    if (last) continue;
    NoteRadial(secant, part, -1);
    FindSlopes(secant, part, shifted, secant->work[1]);
    NoteChanges(secant, part, secant->work[1]);
    Measure(secant, part, p);
  }
}

PetscErrorCode SecantSolve(Metric *metric, const Point *point, double lambda, double *y,
                           double *curvature) {
  Secant *secant = (Secant *)metric;
  Newton newton;
  if (!secant->prepared) {
    secant->sums = (SecantSums){0};
    secant->squares = 0;
    FOR_CHUNKS (&metric->model->penalty, part) SecantFirstRound(secant, point, part, y + part->at);
    if (Pairs(secant)) PetscCall(Reduce(secant, true));
  }
  secant->prepared = false;
  if (Pairs(secant)) BeginSystem(secant, &newton);
  for (Action action = Pairs(secant) ? NEXT_ROUND : SOLVED; action == NEXT_ROUND;) {
    action = Decide(secant, &newton);
    if (action != SOLVED) RunRound(secant, point, &newton.alpha, action == LAST_STEP, y);
    if (action == NEXT_ROUND) PetscCall(Reduce(secant, false));
  }
  *curvature = secant->squares; /* of D alone, for gamma */
  return PETSC_SUCCESS;
}
