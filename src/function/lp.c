/* (r^2 + eps^2)^(p/2) / p. Without eps it has vectorised loops on rows and on the entries of x,
 * where it is the penalty of the paper's problem (5.1). */
#include "base/modulus.h"
#include "function/norm.h"
#include "operator/vector.h"

static double Eps(Parameters parameters) {
  return parameters.eps > 0 ? parameters.eps : 0;
}

static Derivatives PowerAt(const Rows *rows, PetscInt i, double v) {
  const double p = rows->parameters.p;
  const double squares = v * v + PetscSqr(Eps(rows->parameters));
  if (squares == 0) return (Derivatives){0};
  const double ratio = AbsPower(squares, p / 2 - 1);
  return (Derivatives){ratio * squares / p, ratio * v, ratio * (1 + (p - 2) * v * v / squares)};
}

/* u v - h(v) where h'(v) = u. In logarithms h' is concave or convex throughout, so Newton's method
 * converges from the v of eps = 0. */
static double Conjugate(const Rows *rows, PetscInt i, double u) {
  enum { MOST_STEPS = 100 };
  const double p = rows->parameters.p;
  const double eps = Eps(rows->parameters);
  const double size = fabs(u);
  if (p == 1) return -eps * sqrt(Larger(1 - u * u, 0));
  double v = Smaller(AbsPower(size, 1 / (p - 1)), 1e150);
  if (eps > 0) v = Larger(v, 1e-150 * size);
  for (int step = 0; eps > 0 && v > 0 && step < MOST_STEPS; step++) {
    const Derivatives d = PowerAt(rows, i, v);
    const double growth = Log(size / d.slope) * d.slope / (v * d.curvature);
    v *= Exp(growth);
    if (!(fabs(growth) > 1e-10)) break;
  }
  return size * v - PowerAt(rows, i, v).value;
}

/* On real rows. */

/* The curvature is 0 or infinite at a fit, so residuals count as this share of a typical one. */
static const double leastResidual = 1e-3;

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++)
    sum += r.weight[i] * AbsPower(r.z[i] - r.b[i], r.parameters.p);
  return sum / r.parameters.p;
}

VECTORISED static void Slope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++)
    u[i] = PowerSlope(r.z[i] - r.b[i], r.weight[i], r.parameters.p);
}

VECTORISED static void Curvature(const Rows *rows, double meanLoss, double *h) {
  const Rows r = *rows;
  const double least = leastResidual * pow(r.parameters.p * meanLoss, 1 / r.parameters.p);
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = Larger(fabs(r.z[i] - r.b[i]), least);
    h[i] = r.weight[i] * (r.parameters.p - 1) * AbsPower(residual, r.parameters.p - 2);
  }
}

VECTORISED static void Along(const Rows *rows, const double *w, double t, Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = r.z[i] - r.b[i];
    const double u = PowerSlope(residual, r.weight[i], r.parameters.p);
    const PowerRemainder term = PowerAlong(residual, u, t * w[i], r.weight[i], r.parameters.p);
    value += term.value;
    slope += term.slope * w[i];
  }
  remainder->smooth += value;
  remainder->smoothSlope += slope;
}

/* The conjugate of |r|^p / p is |s|^q / q, with 1 / p + 1 / q = 1. */
VECTORISED static double DualGap(const Rows *rows, const double *u) {
  const Rows r = *rows;
  const double q = r.parameters.p / (r.parameters.p - 1);
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double s = u[i] / Larger(r.weight[i], DBL_MIN);
    sum += r.weight[i] * AbsPower(s, q) / q - u[i] * (r.z[i] - r.b[i]);
  }
  return sum + Value(rows);
}

VECTORISED static void ConjugateSlope(const Rows *rows, const double *u, double *z, double *h) {
  const Rows r = *rows;
  const double q = r.parameters.p / (r.parameters.p - 1);
#pragma omp simd
  for (PetscInt i = 0; i < r.count; i++) {
    const double inverse = 1 / Larger(r.weight[i], DBL_MIN);
    const double ratio = AbsPower(u[i] * inverse, q - 2);
    z[i] = r.b[i] + ratio * (u[i] * inverse);
    h[i] = (q - 1) * ratio * inverse;
  }
}

/* Of a complex residual: the mean of that along it and that across it. */
static void PairCurvature(const Rows *rows, double meanLoss, double *h) {
  const double p = rows->parameters.p;
  const double least = leastResidual * pow(2 * p * meanLoss, 1 / p);
  for (PetscInt i = 0; i < rows->count; i += 2) {
    const double size = Larger(sqrt(SquaredDistance(2, rows->z + i, rows->b + i)), least);
    h[i] = h[i + 1] = rows->weight[i] * p / 2 * AbsPower(size, p - 2);
  }
}

/* On the entries of x. */

static double EntryValue(const Term *r, const Chunk *s, At at) {
  return Dot(s->count, at.x, at.kept) / r->parameters.p;
}

VECTORISED static void KeepGradient(const Term *term, const Chunk *chunk, const double *x,
                                    double *kept) {
  const Term r = *term;
  const Chunk s = *chunk;
  const double *factor = TermFactors(term, chunk);
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++)
    kept[j] = PowerSlope(x[j], r.weight * factor[j], r.parameters.p);
}

static void AddGradient(const Term *r, const Chunk *s, At at, const double *sum, double *out) {
  AddScaled(s->count, sum, 1, at.kept, out);
}

VECTORISED static void EntryAlong(const Term *term, const Chunk *chunk, At at, const double *d,
                                  double t, Remainder *sum) {
  const Term r = *term;
  const Chunk s = *chunk;
  const double *factor = TermFactors(term, chunk);
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < s.count; j++) {
    const PowerRemainder own =
        PowerAlong(at.x[j], at.kept[j], t * d[j], r.weight * factor[j], r.parameters.p);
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
  const double *factor = TermFactors(term, chunk);
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++) {
    const double secant =
        Secant(at.x[j], at.kept[j], pull[j], h[j], r.weight * factor[j], r.parameters.p);
    h[j] += factor[j] > 0 ? secant : 0;
  }
}

/* A bound changes r'(y), which costs a second power; so that is left to a pass of its own. */
VECTORISED static double Gain(const Term *term, const Chunk *chunk, At at, const double *v,
                              double *y) {
  const Term r = *term;
  const Chunk s = *chunk;
  const double *factor = TermFactors(term, chunk);
  double powers = 0;
  double linear = 0;
  int64_t clipped = 0;
#pragma omp simd reduction(+ : powers, linear, clipped)
  for (PetscInt j = 0; j < s.count; j++) {
    const double slope = y[j];
    const double size =
        AbsPower(slope / Larger(r.weight * factor[j], DBL_MIN), 1 / (r.parameters.p - 1));
    const double free = copysign(((factor[j] > 0) | (slope == 0)) ? size : INFINITY, slope);
    y[j] = Clip(free, s.lower[j], s.upper[j]);
    clipped += y[j] != free;
    powers += at.kept[j] * at.x[j] - slope * y[j];
    linear += v[j] * (at.x[j] - y[j]);
  }
  if (!clipped) return linear + powers / r.parameters.p;
  KeepGradient(term, chunk, y, r.work);
  return linear + EntryValue(term, chunk, at) - EntryValue(term, chunk, (At){y, r.work});
}

static const SeparableKind power = {false, KeepGradient, AddGradient, AddCurvature, Gain};

/* For complex x the same holds of its modulus. */

VECTORISED static void KeepPairGradient(const Term *term, const Chunk *chunk, const double *x,
                                        double *kept) {
  const Term r = *term;
  const Chunk s = *chunk;
  const double *factor = TermFactors(term, chunk);
#pragma omp simd
  for (PetscInt j = 0; j < s.count / 2; j++) {
    const double ratio = PairPowerRatio(x + 2 * j, r.weight * factor[2 * j], r.parameters.p);
    kept[2 * j] = ratio * x[2 * j];
    kept[2 * j + 1] = ratio * x[2 * j + 1];
  }
}

VECTORISED static void PairAlong(const Term *term, const Chunk *chunk, At at, const double *d,
                                 double t, Remainder *sum) {
  const Term r = *term;
  const Chunk s = *chunk;
  const double *factor = TermFactors(term, chunk);
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < s.count / 2; j++) {
    const double *x = at.x + 2 * j;
    const double ratio = PairDot(at.kept + 2 * j, x) / Larger(PairDot(x, x), DBL_MIN);
    const PowerRemainder own =
        PairPowerAlong(x, ratio, d + 2 * j, t, r.weight * factor[2 * j], r.parameters.p);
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
                                 r->weight * TermFactors(r, s)[j], r->parameters.p);
    for (int k = 0; k < 2; k++) h[j + k] += TermFactors(r, s)[j] > 0 ? secant : 0;
  }
}

static double PairGain(const Term *r, const Chunk *s, At at, const double *v, double *y) {
  double gain = EntryValue(r, s, at);
  for (PetscInt j = 0; j < s->count; j += 2) {
    const double slope = s->upper[j] == 0 ? 0 : Modulus(y + j);
    if (slope > 0 && TermFactors(r, s)[j] == 0) return INFINITY;
    const double size =
        slope > 0 ? AbsPower(slope / (r->weight * TermFactors(r, s)[j]), 1 / (r->parameters.p - 1))
                  : 0;
    for (int k = 0; k < 2; k++) y[j + k] = slope > 0 ? y[j + k] / slope * size : 0;
    gain += PairDot(v + j, at.x + j) - PairDot(v + j, y + j) - slope * size / r->parameters.p;
  }
  return gain;
}

static const SeparableKind pairPower = {false, KeepPairGradient, AddGradient, AddPairCurvature,
                                        PairGain};

static const TermKind onEntries[] = {
    {"lp", .value = EntryValue, .along = EntryAlong, .separable = &power},
    {"lp", .value = EntryValue, .along = PairAlong, .separable = &pairPower}};

/* y + s u = |v| with u = y^(p-1). That is convex in u, so Newton's method converges from above. */
static double PowerProx(const Rows *rows, PetscInt i, double v) {
  enum { MOST_STEPS = 100 };
  const double k = 1 / (rows->parameters.p - 1);
  const double s = rows->smoothing;
  double u = Smaller(fabs(v) / s, pow(fabs(v), 1 / k));
  for (int step = 0; u > 0 && step < MOST_STEPS; step++) {
    const double y = pow(u, k);
    const double fall = (y + s * u - fabs(v)) / (k * y / u + s);
    if (!(fall > DBL_EPSILON * u)) break;
    u -= fall;
  }
  return copysign(pow(u, k), v);
}

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  if (isnan(parameters.p)) return (Lack){"its power", "p"};
  function->convex = parameters.p >= 1;
  if (parameters.p == 1) function->slopes = NormSlopes;
  if (parameters.eps > 0) return (Lack){0};
  if (parameters.p <= 1) return (Lack){"a power of more than 1, or else smoothing", "eps"};
  function->homogeneity = parameters.p;
  /* Below this power, the slope is still 1e-5 of its size where rounding cannot tell r from 0. */
  if (parameters.p < 1.35) function->prox = PowerProx;
  function->onEntries = &onEntries[width == 2];
  function->curvature = width == 2 ? PairCurvature : Curvature;
  if (width == 2) return (Lack){0};
  function->value = Value;
  function->slope = Slope;
  function->along = Along;
  function->dualGap = DualGap;
  function->conjugateSlope = ConjugateSlope;
  return (Lack){0};
}

const FunctionKind lpFunction = {.name = "lp",
                                 .formula = "sum |Ax - b|^p / p",
                                 .parameters = "p eps",
                                 .ofResidual = true,
                                 .adapt = Adapt,
                                 .at = PowerAt,
                                 .conjugate = Conjugate};
