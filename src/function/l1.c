/* |r|. On the entries of x it is a part of g, within the bounds. */
#include "base/modulus.h"
#include "function/norm.h"

VECTORISED static double Value(const Term *g, const Chunk *chunk, At at) {
  const Chunk s = *chunk;
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
  for (PetscInt j = 0; j < s.count; j++) sum += s.factor[j] * fabs(at.x[j]);
  return g->weight * sum;
}

VECTORISED static void Step(const Term *g, const Chunk *chunk, Prox p) {
  const Chunk s = *chunk;
  const double weight = g->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    /* The gradient and the weight nearly cancel at a solution, so they meet before x does. */
    const double ifPositive = p.x[j] - p.step[j] * (p.gradient[j] + weight * s.factor[j]);
    const double ifNegative = p.x[j] - p.step[j] * (p.gradient[j] - weight * s.factor[j]);
    p.y[j] = Clip(Smaller(Larger(0, ifPositive), ifNegative), s.lower[j], s.upper[j]);
  }
}

VECTORISED static void StepSlope(const Term *g, const Chunk *chunk, Prox p, double *slope,
                                 double *radial) {
  const Chunk s = *chunk;
  const double weight = g->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    const double own = p.step[j];
    const bool onKink = (p.y[j] == 0) & (weight * s.factor[j] > 0);
    slope[j] = ((p.y[j] > s.lower[j]) & (p.y[j] < s.upper[j]) & !onKink) ? own : 0;
  }
}

/* The sign that x + td has for small t > 0. */
INLINE double SignAhead(double x, double d) {
  return copysign(1, x != 0 ? x : d);
}

VECTORISED static double Slope(const Term *g, const Chunk *chunk, const double *x,
                               const double *d) {
  const Chunk s = *chunk;
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(8)
  for (PetscInt j = 0; j < s.count; j++) sum += s.factor[j] * SignAhead(x[j], d[j]) * d[j];
  return g->weight * sum;
}

/* |x| leaves its tangent only where an entry has crossed 0. A step that ends at 0 may round to
 * either side, and has not crossed. */
VECTORISED static void Along(const Term *g, const Chunk *chunk, At at, const double *d, double t,
                             Remainder *sum) {
  const Chunk s = *chunk;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < s.count; j++) {
    const double beyond = -SignAhead(at.x[j], d[j]) * (at.x[j] + t * d[j]);
    const double rate = s.factor[j] * fabs(d[j]);
    value += s.factor[j] * Larger(beyond, 0);
    slope += beyond > 4 * DBL_EPSILON * fabs(at.x[j]) ? rate : 0;
  }
  sum->kink += 2 * g->weight * value;
  sum->kinkSlope += 2 * g->weight * slope;
}

VECTORISED static bool StopsAt(const Term *g, const Chunk *chunk, const double *x,
                               const double *y) {
  const Chunk s = *chunk;
  int64_t reaching = 0;
#pragma omp simd reduction(+ : reaching)
  for (PetscInt j = 0; j < s.count; j++) reaching += (s.factor[j] * x[j] != 0) & (x[j] * y[j] <= 0);
  return reaching > 0;
}

VECTORISED static void AddSubgradient(const Term *g, const Chunk *chunk, const double *x,
                                      double *out) {
  const Chunk s = *chunk;
  const double weight = g->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++)
    out[j] += s.factor[j] * (x[j] != 0 ? copysign(weight, x[j]) : 0);
}

VECTORISED static void Shrink(const Term *g, const Chunk *chunk, double *w) {
  const Chunk s = *chunk;
  const double weight = g->weight;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) w[j] = SoftThreshold(w[j], weight * s.factor[j]);
}

/* An entry whose gradient outweighs the term would run to its bound. If that is far away, the
 * gradient must move until it no longer does. A shift helps negative entries only. */
VECTORISED static double LeastMove(const Term *g, const Chunk *chunk, const double *x,
                                   const double *v, DualMove move) {
  const Chunk s = *chunk;
  const double weight = g->weight;
  const double shifts = move.shift != NULL;
  const double *shift = move.shift ? move.shift : x;
  double most = 0;
#pragma omp simd reduction(max : most)
  for (PetscInt j = 0; j < s.count; j++) {
    const double lower = s.lower[j];
    const double upper = s.upper[j];
    const double relief = move.shrink * fabs(v[j]) + shifts * shift[j];
    /* A few roundings more, so that the moved gradient is inside and not on the edge. */
    const double excess = fabs(v[j]) * (1 + 4 * DBL_EPSILON) - weight * s.factor[j];
    const bool helped = (v[j] < 0) | (shifts == 0);
    most = Larger((IsFar(v[j] < 0 ? upper : lower, x[j]) & helped & (excess > 0)) ? excess / relief
                                                                                  : 0,
                  most);
  }
  return most;
}

/* max over y of g(x) - g(y) + <v, x - y>, which lies at a bound or nearest to 0. */
VECTORISED static double Gap(const Term *g, const Chunk *chunk, const double *x, double *v) {
  const Chunk s = *chunk;
  const double weight = g->weight;
  double gap = 0;
#pragma omp simd reduction(+ : gap)
  for (PetscInt j = 0; j < s.count; j++) {
    const double lower = s.lower[j];
    const double upper = s.upper[j];
    const double own = weight * s.factor[j];
    const double inner = v[j] > own ? lower : Clip(0, lower, upper);
    const double y = -v[j] > own ? upper : inner;
    gap += fabs(y) <= DBL_MAX ? own * (fabs(x[j]) - fabs(y)) + v[j] * (x[j] - y) : INFINITY;
  }
  return gap;
}

static const NonsmoothKind norm = {.prox = Step,
                                   .proxSlope = StepSlope,
                                   .slope = Slope,
                                   .stopsAt = StopsAt,
                                   .addSubgradient = AddSubgradient,
                                   .shrink = Shrink,
                                   .leastMove = LeastMove,
                                   .gap = Gap};

const TermKind l1Term = {.value = Value, .along = Along, .nonsmooth = &norm};

/* For complex x. The two parts of an entry have one step. There are no bounds, but an entry may be
 * held at 0. */

#define FOR_PAIRS(s, j) for (PetscInt j = 0; j < (s)->count; j += 2)

static double Radius(const Term *g, const Chunk *s, PetscInt j) {
  return s->upper[j] == 0 ? INFINITY : g->weight * s->factor[j];
}

static double PairValue(const Term *g, const Chunk *s, At at) {
  double sum = 0;
  FOR_PAIRS (s, j) sum += s->factor[j] * Modulus(at.x + j);
  return g->weight * sum;
}

static void ShrinkBy(double radius, double *w) {
  const double size = Modulus(w);
  const double left = size > radius ? (size - radius) / size : 0;
  w[0] *= left;
  w[1] *= left;
}

static void PairStep(const Term *g, const Chunk *s, Prox p) {
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = p.x[j] - p.step[j] * p.gradient[j];
  FOR_PAIRS (s, j) ShrinkBy(p.step[j] > 0 ? p.step[j] * Radius(g, s, j) : 0, p.y + j);
}

/* PairAlong y the slope is the step, and across it less by |y| / (|y| + step radius). */
static void PairStepSlope(const Term *g, const Chunk *s, Prox p, double *slope, double *radial) {
  FOR_PAIRS (s, j) {
    const double size = Modulus(p.y + j);
    const double cut = p.step[j] * Radius(g, s, j);
    slope[j] = slope[j + 1] = cut > 0 ? p.step[j] * size / (size + cut) : p.step[j];
    for (int k = 0; radial && size > 0 && k < 2; k++)
      radial[j + k] = p.y[j + k] / size * sqrt(p.step[j] * cut / (size + cut));
  }
}

static double PairSlope(const Term *g, const Chunk *s, const double *x, const double *d) {
  double sum = 0;
  FOR_PAIRS (s, j) sum += s->factor[j] * ModulusAlong(x + j, d + j, 0).slope;
  return g->weight * sum;
}

static void PairAlong(const Term *g, const Chunk *s, At at, const double *d, double t,
                      Remainder *sum) {
  FOR_PAIRS (s, j) {
    if (at.x[j] == 0 && at.x[j + 1] == 0) continue;
    const Course course = ModulusAlong(at.x + j, d + j, t);
    sum->kink += g->weight * s->factor[j] * course.rise;
    sum->kinkSlope += g->weight * s->factor[j] * course.change;
  }
}

static bool PairStopsAt(const Term *g, const Chunk *s, const double *x, const double *y) {
  FOR_PAIRS (s, j) {
    if (s->factor[j] * PairDot(x + j, x + j) > 0 && PairDot(x + j, y + j) <= 0) return true;
  }
  return false;
}

static void PairAddSubgradient(const Term *g, const Chunk *s, const double *x, double *out) {
  for (PetscInt j = 0; j < s->count; j++)
    out[j] += x[j] != 0 ? g->weight * s->factor[j] * x[j] / Modulus(x + (j - j % 2)) : 0;
}

static void PairShrink(const Term *g, const Chunk *s, double *w) {
  FOR_PAIRS (s, j) ShrinkBy(g->weight * s->factor[j], w + j);
}

/* A few roundings more, so that the moved gradient is inside and not on the edge. */
static double PairLeastMove(const Term *g, const Chunk *s, const double *x, const double *v,
                            DualMove move) {
  double most = 0;
  FOR_PAIRS (s, j) {
    const double size = Modulus(v + j) * (1 + 8 * DBL_EPSILON);
    if (size > Radius(g, s, j)) most = fmax(most, (1 - Radius(g, s, j) / size) / move.shrink);
  }
  return most;
}

/* A group's share of v is taken off with rounding, which may leave that much outside. */
static double PairGap(const Term *g, const Chunk *s, const double *x, double *v) {
  double gap = 0;
  FOR_PAIRS (s, j) {
    if (!(Modulus(v + j) <= Radius(g, s, j) * (1 + 8 * DBL_EPSILON))) return INFINITY;
    gap += g->weight * s->factor[j] * Modulus(x + j) + PairDot(v + j, x + j);
  }
  return gap;
}

static const NonsmoothKind pairNorm = {.prox = PairStep,
                                       .proxSlope = PairStepSlope,
                                       .slope = PairSlope,
                                       .stopsAt = PairStopsAt,
                                       .addSubgradient = PairAddSubgradient,
                                       .shrink = PairShrink,
                                       .leastMove = PairLeastMove,
                                       .gap = PairGap};

static const TermKind pairTerm = {.value = PairValue, .along = PairAlong, .nonsmooth = &pairNorm};

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  function->onEntries = width == 2 ? &pairTerm : &l1Term;
  return (Lack){0};
}

const FunctionKind l1Function = {.name = "l1", .formula = "|Ax - b|_1", NORM_SLOTS, .adapt = Adapt};
