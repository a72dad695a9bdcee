/* The penalty of the paper's problem (5.1): weight sum factor |x|^p / p, for p > 1. */
#include "base/fault.h"
#include "base/modulus.h"
#include "function/term.h"
#include "operator/vector.h"

static PetscErrorCode SetUp(Term *r, const TermInput *input) {
  Require(input->channel->comm, input->p > 1, "-lp needs its power, -p P");
  r->power = input->p;
  return PETSC_SUCCESS;
}

static double Value(const Term *r, const Chunk *s, At at) {
  return Dot(s->count, at.x, at.kept) / r->power;
}

VECTORISED static void KeepGradient(const Term *term, const Chunk *chunk, const double *x,
                                    double *kept) {
  const Term r = *term;
  const Chunk s = *chunk;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++)
    kept[j] = PowerSlope(x[j], r.weight * s.factor[j], r.power);
}

static void AddGradient(const Term *r, const Chunk *s, At at, const double *sum, double *out) {
  AddScaled(s->count, sum, 1, at.kept, out);
}

VECTORISED static void Along(const Term *term, const Chunk *chunk, At at, const double *d, double t,
                             Remainder *sum) {
  const Term r = *term;
  const Chunk s = *chunk;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < s.count; j++) {
    const PowerRemainder own =
        PowerAlong(at.x[j], at.kept[j], t * d[j], r.weight * s.factor[j], r.power);
    value += own.value;
    slope += own.slope * d[j];
  }
  sum->smooth += value;
  sum->smoothSlope += slope;
}

/* The minimiser's size a solves h a + lp a^(p-1) = |pull|. In logarithms the left side is convex,
 * so one Newton step gives an upper bound that is exact in the limit. It starts from |x| when x
 * has the right sign, and otherwise from the lp term alone. */
INLINE double Secant(double x, double slope, double pull, double h, double lp, double p) {
  const bool sameSide = (copysign(1, x) * pull > 0) & (fabs(x) > 1e-200);
  const double size = sameSide ? fabs(x) : 1;
  const double power = sameSide ? fabs(slope) : lp;
  const double linear = sameSide ? h * size : 0;
  const double total = linear + power;
  const double newton = Log(fabs(pull) / total) * total / (linear + (p - 1) * power);
  const double logGrowth = Smaller(newton, Log(fabs(pull) / (h * size)));
  /* The quotient below is 0 / 0 at the minimiser, and its limit is the tangent. */
  const double r = fabs(logGrowth) < 1e-8 ? 1e-8 : logGrowth;
  const Exponential a = SplitExponential(r);
  const Exponential g = SplitExponential((p - 1) * r);
  const double offset = sameSide ? 1 : 0;
  const double rise = power * ((g.scale - offset) + g.scale * g.fraction);
  const double run = size * ((a.scale - offset) + a.scale * a.fraction);
  const double secant = (rise + (1 - offset) * fabs(slope)) / (run + (1 - offset) * fabs(x));
  return Smaller(secant, 1e250);
}

/* The secant from x to the entry's minimiser: unlike the tangent it is finite at 0, and it does not
 * overshoot. */
VECTORISED static void AddCurvature(const Term *term, const Chunk *chunk, At at, const double *pull,
                                    double *h) {
  const Term r = *term;
  const Chunk s = *chunk;
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    const double secant =
        Secant(at.x[j], at.kept[j], pull[j], h[j], r.weight * s.factor[j], r.power);
    h[j] += s.factor[j] > 0 ? secant : 0;
  }
}

/* A bound changes r'(y), which costs a second power; so that is left to a pass of its own. */
VECTORISED static double Gain(const Term *term, const Chunk *chunk, At at, const double *v,
                              double *y) {
  const Term r = *term;
  const Chunk s = *chunk;
  double powers = 0;
  double linear = 0;
  int64_t clipped = 0;
#pragma omp simd reduction(+ : powers, linear, clipped)
  for (PetscInt j = 0; j < s.count; j++) {
    const double slope = y[j];
    const double size =
        AbsPower(slope / Larger(r.weight * s.factor[j], DBL_MIN), 1 / (r.power - 1));
    const double free = copysign(((s.factor[j] > 0) | (slope == 0)) ? size : INFINITY, slope);
    y[j] = Clip(free, s.lower[j], s.upper[j]);
    clipped += y[j] != free;
    powers += at.kept[j] * at.x[j] - slope * y[j];
    linear += v[j] * (at.x[j] - y[j]);
  }
  if (!clipped) return linear + powers / r.power;
  KeepGradient(term, chunk, y, r.work);
  return linear + Value(term, chunk, at) - Value(term, chunk, (At){y, r.work});
}

static const SeparableKind power = {false, KeepGradient, AddGradient, AddCurvature, Gain};

/* For complex x the same holds of its modulus. */

VECTORISED static void KeepPairGradient(const Term *term, const Chunk *chunk, const double *x,
                                        double *kept) {
  const Term r = *term;
  const Chunk s = *chunk;
#pragma omp simd
  for (PetscInt j = 0; j < s.count / 2; j++) {
    const double ratio = PairPowerRatio(x + 2 * j, r.weight * s.factor[2 * j], r.power);
    kept[2 * j] = ratio * x[2 * j];
    kept[2 * j + 1] = ratio * x[2 * j + 1];
  }
}

VECTORISED static void PairAlong(const Term *term, const Chunk *chunk, At at, const double *d,
                                 double t, Remainder *sum) {
  const Term r = *term;
  const Chunk s = *chunk;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < s.count / 2; j++) {
    const double *x = at.x + 2 * j;
    const double ratio = PairDot(at.kept + 2 * j, x) / Larger(PairDot(x, x), DBL_MIN);
    const PowerRemainder own =
        PairPowerAlong(x, ratio, d + 2 * j, t, r.weight * s.factor[2 * j], r.power);
    value += own.value;
    slope += own.slope;
  }
  sum->smooth += value;
  sum->smoothSlope += slope;
}

static void AddPairCurvature(const Term *r, const Chunk *s, At at, const double *pull, double *h) {
  for (PetscInt j = 0; j < s->count; j += 2) {
    const double size = Modulus(at.x + j);
    const double side = PairDot(at.x + j, pull + j) > 0 ? 1 : -1;
    const double secant = Secant(size, Modulus(at.kept + j), side * Modulus(pull + j), h[j],
                                 r->weight * s->factor[j], r->power);
    for (int k = 0; k < 2; k++) h[j + k] += s->factor[j] > 0 ? secant : 0;
  }
}

static double PairGain(const Term *r, const Chunk *s, At at, const double *v, double *y) {
  double gain = Value(r, s, at);
  for (PetscInt j = 0; j < s->count; j += 2) {
    const double slope = s->upper[j] == 0 ? 0 : Modulus(y + j);
    if (slope > 0 && s->factor[j] == 0) return INFINITY;
    const double size =
        slope > 0 ? AbsPower(slope / (r->weight * s->factor[j]), 1 / (r->power - 1)) : 0;
    for (int k = 0; k < 2; k++) y[j + k] = slope > 0 ? y[j + k] / slope * size : 0;
    gain += PairDot(v + j, at.x + j) - PairDot(v + j, y + j) - slope * size / r->power;
  }
  return gain;
}

static const SeparableKind pairPower = {false, KeepPairGradient, AddGradient, AddPairCurvature,
                                        PairGain};

static const TermKind lpPairsTerm = {"lp",
                                     "sum |x|^p / p",
                                     "lp",
                                     .setUp = SetUp,
                                     .value = Value,
                                     .along = PairAlong,
                                     .separable = &pairPower};

const TermKind lpTerm = {"lp",
                         "sum |x|^p / p",
                         "lp",
                         .setUp = SetUp,
                         .value = Value,
                         .along = Along,
                         .separable = &power,
                         .onPairs = &lpPairsTerm};
