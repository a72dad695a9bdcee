/* g = weight sum factor |x| for complex x. The two parts of an entry have one step. There are no
 * bounds, but an entry may be held at 0. */
#include "base/modulus.h"
#include "function/term.h"

#define FOR_PAIRS(s, j) for (PetscInt j = 0; j < (s)->count; j += 2)

static double Radius(const Term *g, const Chunk *s, PetscInt j) {
  return s->upper[j] == 0 ? INFINITY : g->weight * s->factor[j];
}

static double Value(const Term *g, const Chunk *s, At at) {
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

static void Step(const Term *g, const Chunk *s, Prox p) {
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = p.x[j] - p.step[j] * p.gradient[j];
  FOR_PAIRS (s, j) ShrinkBy(p.step[j] > 0 ? p.step[j] * Radius(g, s, j) : 0, p.y + j);
}

/* Along y the slope is the step, and across it less by |y| / (|y| + step radius). */
static void StepSlope(const Term *g, const Chunk *s, Prox p, double *slope, double *radial) {
  FOR_PAIRS (s, j) {
    const double size = Modulus(p.y + j);
    const double cut = p.step[j] * Radius(g, s, j);
    slope[j] = slope[j + 1] = cut > 0 ? p.step[j] * size / (size + cut) : p.step[j];
    for (int k = 0; radial && size > 0 && k < 2; k++)
      radial[j + k] = p.y[j + k] / size * sqrt(p.step[j] * cut / (size + cut));
  }
}

static double Slope(const Term *g, const Chunk *s, const double *x, const double *d) {
  double sum = 0;
  FOR_PAIRS (s, j) sum += s->factor[j] * ModulusAlong(x + j, d + j, 0).slope;
  return g->weight * sum;
}

static void Along(const Term *g, const Chunk *s, At at, const double *d, double t, Remainder *sum) {
  FOR_PAIRS (s, j) {
    if (at.x[j] == 0 && at.x[j + 1] == 0) continue;
    const Course course = ModulusAlong(at.x + j, d + j, t);
    sum->kink += g->weight * s->factor[j] * course.rise;
    sum->kinkSlope += g->weight * s->factor[j] * course.change;
  }
}

static bool StopsAt(const Term *g, const Chunk *s, const double *x, const double *y) {
  FOR_PAIRS (s, j) {
    if (s->factor[j] * PairDot(x + j, x + j) > 0 && PairDot(x + j, y + j) <= 0) return true;
  }
  return false;
}

static void AddSubgradient(const Term *g, const Chunk *s, const double *x, double *out) {
  for (PetscInt j = 0; j < s->count; j++)
    out[j] += x[j] != 0 ? g->weight * s->factor[j] * x[j] / Modulus(x + (j - j % 2)) : 0;
}

static void Shrink(const Term *g, const Chunk *s, double *w) {
  FOR_PAIRS (s, j) ShrinkBy(g->weight * s->factor[j], w + j);
}

/* A few roundings more, so that the moved gradient is inside and not on the edge. */
static double LeastMove(const Term *g, const Chunk *s, const double *x, const double *v,
                        DualMove move) {
  double most = 0;
  FOR_PAIRS (s, j) {
    const double size = Modulus(v + j) * (1 + 8 * DBL_EPSILON);
    if (size > Radius(g, s, j)) most = fmax(most, (1 - Radius(g, s, j) / size) / move.shrink);
  }
  return most;
}

/* A group's share of v is taken off with rounding, which may leave that much outside. */
static double Gap(const Term *g, const Chunk *s, const double *x, double *v) {
  double gap = 0;
  FOR_PAIRS (s, j) {
    if (!(Modulus(v + j) <= Radius(g, s, j) * (1 + 8 * DBL_EPSILON))) return INFINITY;
    gap += g->weight * s->factor[j] * Modulus(x + j) + PairDot(v + j, x + j);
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

const TermKind l1PairsTerm = {"l1", "|x|_1", .value = Value, .along = Along, .nonsmooth = &norm};
