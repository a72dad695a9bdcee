/* The group lasso: weight sum sqrt(size) |x_b| over the blocks b, laid over a separable norm and
 * the bounds (Yuan and Lin, 2006; Simon, Friedman, Hastie and Tibshirani, 2013). Below, lambda is a
 * block's weight sqrt(size). */
#include "base/simd.h"
#include "function/norm.h"
#include "operator/vector.h"

enum { MOST_ROUNDS = 100 };

typedef struct {
  Term base;
  double *noLower, *noUpper, *spare;
} Group;

#define FOR_BLOCKS(s, k) for (PetscInt k = 0; k < (s)->blocks.count; k++)
#define FOR_ENTRIES(b, j) for (PetscInt j = (b).from; j < (b).to; j++)

static PetscErrorCode SetUp(Term *g, const TermInput *input) {
  Group *group = (Group *)g;
  double **arrays[] = {&group->noLower, &group->noUpper, &group->spare};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(TermNew(input, input->longest, arrays[k]));
  FillReals(group->noLower, -INFINITY, input->longest);
  FillReals(group->noUpper, INFINITY, input->longest);
  return PETSC_SUCCESS;
}

static const NonsmoothKind *Inner(const Term *g) {
  return g->inner->kind->nonsmooth;
}

static double Lambda(const Term *g, Block b) {
  return g->weight * b.weight * sqrt((double)(b.to - b.from) / g->width);
}

static double Product(Block b, const double *u, const double *v) {
  double sum = 0;
  FOR_ENTRIES (b, j) sum += u[j] * v[j];
  return sum;
}

static double Norm(Block b, const double *v) {
  return sqrt(Product(b, v, v));
}

static double Value(const Term *g, const Chunk *s, At at) {
  double sum = 0;
  FOR_BLOCKS (s, k) sum += Lambda(g, BlockAt(s, k)) * Norm(BlockAt(s, k), at.x);
  return sum;
}

/* At |y| = r the norm acts as a ridge of lambda / r, so that y = clip(w r / (r + step lambda)),
 * where w is the inner term's step. Newton's method solves r / |y(r)| = 1, which is linear in r for
 * equal steps (More and Sorensen, 1983). */
static double Radius(const Chunk *s, Block b, double lambda, const double *w, const double *step) {
  double low = 0;
  double high = 0;
  FOR_ENTRIES (b, j) {
    low += PetscSqr(Clip(0, s->lower[j], s->upper[j]));
    high += PetscSqr(Clip(w[j], s->lower[j], s->upper[j]));
  }
  double r = low = sqrt(low);
  high = sqrt(high);
  for (int round = 0; round < MOST_ROUNDS && low < high; round++) {
    double squares = 0; /* of y / r */
    double fall = 0;    /* half the rate at which they do */
    FOR_ENTRIES (b, j) {
      const double divisor = Larger(r + step[j] * lambda, DBL_MIN);
      const double free = w[j] / divisor;
      const double bound = w[j] > 0 ? s->upper[j] : s->lower[j];
      const double y = Clip(free * r, s->lower[j], s->upper[j]);
      const bool held = r > 0 ? y != free * r : bound == 0;
      const double q = !held ? free : r > 0 ? y / r : 0;
      squares += q * q;
      fall += q * q / (held && r > 0 ? r : divisor);
    }
    if (r == 0 && squares <= 1) return 0;
    *(squares > 1 ? &low : &high) = r;
    const double next = r + (sqrt(squares) - 1) * squares / fall;
    if (r > 0 && fabs(squares - 1) <= 4 * DBL_EPSILON) break;
    r = next > low && next < high ? next : (low + high) / 2;
  }
  return r;
}

/* The squares of w / step, which are infinite where the bounds exclude 0. */
VECTORISED static void SquarePulls(Chunk s, const double *w, const double *step, double *out) {
#pragma omp simd
  for (PetscInt j = 0; j < s.count; j++)
    out[j] = ((s.lower[j] > 0) | (s.upper[j] < 0)) ? INFINITY : PetscSqr(w[j] / step[j]);
}

static void Step(const Term *g, const Chunk *s, Prox p) {
  const Group *group = (const Group *)g;
  Chunk unbounded = *s;
  unbounded.lower = group->noLower;
  unbounded.upper = group->noUpper;
  Inner(g)->prox(g->inner, &unbounded, p);
  SquarePulls(*s, p.y, p.step, group->spare);
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double lambda = Lambda(g, b);
    double pull = 0;
    FOR_ENTRIES (b, j) pull += group->spare[j];
    const double r = pull < lambda * lambda ? 0 : Radius(s, b, lambda, p.y, p.step);
    FOR_ENTRIES (b, j) p.y[j] = r > 0 ? p.y[j] * (r / (r + p.step[j] * lambda)) : 0;
  }
  for (PetscInt j = 0; j < s->count; j++) p.y[j] = Clip(p.y[j], s->lower[j], s->upper[j]);
}

/* On the free entries the subproblem's Hessian is diag(1 / step + lambda / r) - lambda y y^T / r^3.
 * Sherman and Morrison invert it. */
static void StepSlope(const Term *g, const Chunk *s, Prox p, double *slope, double *radial) {
  Inner(g)->proxSlope(g->inner, s, p, slope, NULL);
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double lambda = Lambda(g, b);
    const double r = Norm(b, p.y);
    double squares = 0;
    FOR_ENTRIES (b, j) {
      const double share = r > 0 ? r / (r + slope[j] * lambda) : 0;
      slope[j] *= share;
      squares += share * p.y[j] * p.y[j];
    }
    if (!radial || !(r * squares > 0)) continue;
    FOR_ENTRIES (b, j) radial[j] = slope[j] * p.y[j] * sqrt(lambda / (r * squares));
  }
}

static double Slope(const Term *g, const Chunk *s, const double *x, const double *d) {
  double sum = 0;
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double r = Norm(b, x);
    sum += Lambda(g, b) * (r > 0 ? Product(b, x, d) / r : Norm(b, d));
  }
  return sum;
}

/* With d split along x and across it, the tangent is r + t along. A step that ends at 0 has not
 * crossed it. */
static void Along(const Term *g, const Chunk *s, At at, const double *d, double t, Remainder *sum) {
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double r = Norm(b, at.x);
    if (r == 0) continue;
    const double along = Product(b, at.x, d) / r;
    double across = 0; /* squared */
    FOR_ENTRIES (b, j) across += PetscSqr(d[j] - along / r * at.x[j]);
    const double tangent = r + t * along;
    const double end = sqrt(tangent * tangent + t * t * across);
    if (end <= 1e-14 * r) continue;
    const double remainder = tangent > 0 ? t * t * across / (end + tangent) : end - tangent;
    sum->kink += Lambda(g, b) * remainder;
    sum->kinkSlope += Lambda(g, b) * (t * across - along * remainder) / end;
  }
}

static bool StopsAt(const Term *g, const Chunk *s, const double *x, const double *y) {
  FOR_BLOCKS (s, k) {
    if (Product(BlockAt(s, k), x, y) <= 0 && Norm(BlockAt(s, k), x) > 0) return true;
  }
  return false;
}

static void AddSubgradient(const Term *g, const Chunk *s, const double *x, double *out) {
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double r = Norm(b, x);
    FOR_ENTRIES (b, j) out[j] += r > 0 ? Lambda(g, b) * x[j] / r : 0;
  }
}

static void Shrink(const Term *g, const Chunk *s, double *w) {
  Inner(g)->shrink(g->inner, s, w);
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double left = fmax(1 - Lambda(g, b) / Norm(b, w), 0);
    FOR_ENTRIES (b, j) w[j] *= left;
  }
}

/* What is left of v outside the inner ball. */
static const double *Excess(const Term *g, const Chunk *s, const double *v, double *excess) {
  CopyReals(excess, v, s->count);
  Inner(g)->shrink(g->inner, s, excess);
  return excess;
}

/* Whether -v points to a far bound, so that the norm must take up the entry's excess. */
static bool RunsFar(const Chunk *s, PetscInt j, double x, double v) {
  return IsFar(v < 0 ? s->upper[j] : s->lower[j], x);
}

/* Most blocks are 0 with a v well inside the ball, and add nothing to a gap. */
static bool IsInside(const Term *g, Block b, const double *v) {
  return Product(b, v, v) < (1 - 1e-12) * PetscSqr(Lambda(g, b));
}

/* A move c takes a share of at least c rate from each entry's excess. */
static double LeastMove(const Term *g, const Chunk *s, const double *x, const double *v,
                        DualMove move) {
  if (!s->blocks.count) return Inner(g)->leastMove(g->inner, s, x, v, move);
  const double *excess = Excess(g, s, v, g->work);
  double most = 0;
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    double squares = 0;
    double slowest = 0; /* 1 / rate */
    if (IsInside(g, b, v)) continue;
    FOR_ENTRIES (b, j) {
      if (excess[j] == 0 || !RunsFar(s, j, x[j], v[j])) continue;
      const double own = fabs(excess[j]) + 8 * DBL_EPSILON * fabs(v[j]);
      squares += own * own;
      slowest =
          Larger(slowest, own / (move.shrink * fabs(v[j]) + (move.shift ? move.shift[j] : 0)));
    }
    if (squares > 0) most = fmax(most, (1 - Lambda(g, b) / sqrt(squares)) * slowest);
  }
  return most;
}

/* The part of v that the norm should take at an entry whose bound could take it too. */
static double Wanted(const Chunk *s, PetscInt j, double x, double v, double excess, double slope) {
  const bool atBound = x == (v < 0 ? s->upper[j] : s->lower[j]);
  const double wanted = x != 0 ? -slope : atBound ? 0 : excess;
  /* Too much would turn the entry towards its other bound. */
  if (!IsFar(v < 0 ? s->lower[j] : s->upper[j], x)) return wanted;
  return v < 0 ? fmax(wanted, excess) : fmin(wanted, excess);
}

/* For any p with |p| <= lambda, the gap is at most lambda |x| + <p, x> and the inner one at v - p.
 */
static double Gap(const Term *g, const Chunk *s, const double *x, double *v) {
  double *p = g->work;
  double *rest = ((const Group *)g)->spare;
  double gap = 0;
  if (!s->blocks.count) return Inner(g)->gap(g->inner, s, x, v);
  /* A second pass takes what rounding leaves outside the inner ball. */
  AddScaled(s->count, v, -1, Excess(g, s, v, p), rest);
  Inner(g)->shrink(g->inner, s, rest);
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    const double lambda = Lambda(g, b);
    const double r = Norm(b, x);
    double squares[2] = {0, 0}; /* of what is wanted, and of what is needed */
    if (r == 0 && IsInside(g, b, v)) {
      FOR_ENTRIES (b, j) v[j] = 0;
      continue;
    }
    FOR_ENTRIES (b, j) {
      const bool needed = RunsFar(s, j, x[j], v[j]);
      if (!needed) p[j] = Wanted(s, j, x[j], v[j], p[j], r > 0 ? lambda * x[j] / r : 0);
      squares[needed] += p[j] * p[j];
    }
    const double room = lambda * lambda - squares[1];
    if (room < -1e-14 * lambda * lambda) return INFINITY;
    const double share = squares[0] > 0 ? fmin(sqrt(fmax(room, 0) / squares[0]), 1) : 1;
    FOR_ENTRIES (b, j) {
      const bool needed = RunsFar(s, j, x[j], v[j]);
      if (!needed) p[j] *= share;
      v[j] = (v[j] - p[j]) - (needed ? rest[j] : 0);
    }
    gap += lambda * r + Product(b, p, x);
  }
  return gap + Inner(g)->gap(g->inner, s, x, v);
}

static void AddNearestSubgradient(const Term *g, const Chunk *s, const double *x, double *v) {
  double *excess = g->work;
  (void)Excess(g, s, v, excess);
  FOR_BLOCKS (s, k) {
    const Block b = BlockAt(s, k);
    if (Norm(b, x) > 0) continue;
    FOR_ENTRIES (b, j) excess[j] *= (v[j] < 0 ? s->upper[j] : s->lower[j]) != 0;
    const double share = fmin(Lambda(g, b) / Norm(b, excess), 1);
    FOR_ENTRIES (b, j) v[j] -= share * excess[j];
  }
  AddSubgradient(g, s, x, v);
}

static const NonsmoothKind norm = {.prox = Step,
                                   .proxSlope = StepSlope,
                                   .slope = Slope,
                                   .stopsAt = StopsAt,
                                   .addSubgradient = AddSubgradient,
                                   .shrink = Shrink,
                                   .leastMove = LeastMove,
                                   .gap = Gap,
                                   .addNearestSubgradient = AddNearestSubgradient};

static const TermKind groupTerm = {.size = sizeof(Group),
                                   .onBlocks = true,
                                   .setUp = SetUp,
                                   .value = Value,
                                   .along = Along,
                                   .nonsmooth = &norm};

const FunctionKind groupFunction = {
    .name = "group", NORM_SLOTS, .onBlocks = true, .scalesWithSize = true, .onEntries = &groupTerm};
