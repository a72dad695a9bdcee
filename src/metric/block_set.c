#include "metric/block_set.h"

#include "operator/vector.h"

/* Each round descends, so any of them may be the last. */
enum { MOST_ROUNDS = 50, MOST_HALVINGS = 8 };

/* Of G's diagonal, to keep the Newton system definite along dependent columns. */
static const double damping = 1e-11;

/* A pass that moves x by less than this, squared and relative to x, only follows rounding. */
static const double rounding = 1e-26;

typedef struct {
  BlockSet own;
  ActiveSet *set;
  const Term *g;
  const Unknown *unknowns;
  int count, blocks;
} Subproblem;

#define FOR_BLOCKS(p, s) for (Chunk s = BlockChunk(p, 0); s.count; s = NextChunk(p, s))

PetscErrorCode BlockSetCreate(int capacity, Pool *pool, BlockSet *blocks) {
  double **arrays[] = {&blocks->x,         &blocks->gradient, &blocks->lower, &blocks->upper,
                       &blocks->factor,    &blocks->step,     &blocks->y,     &blocks->slope,
                       &blocks->direction, &blocks->change};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(PoolNew(pool, capacity, arrays[k]));
  PetscCall(BlockNewtonCreate(capacity, pool, &blocks->newton));
  return PoolNew(pool, capacity + 1, &blocks->starts);
}

/* Empty after the last. An entry that is in no block has a chunk of its own. */
static Chunk BlockChunk(const Subproblem *p, PetscInt k) {
  if (k == p->blocks) return (Chunk){0};
  const BlockSet *own = &p->own;
  const PetscInt at = own->starts[k];
  return (Chunk){at,
                 own->starts[k + 1] - at,
                 own->lower + at,
                 own->upper + at,
                 own->factor + at,
                 {p->unknowns[at].block >= 0, own->starts + k, &p->unknowns[at].blockWeight}};
}

static Chunk NextChunk(const Subproblem *p, Chunk s) {
  return BlockChunk(p, (PetscInt)(s.blocks.starts - p->own.starts) + 1);
}

/* A step is the inverse of a row's absolute sum within its block, which bounds the block's G. */
static void Load(Subproblem *p) {
  BlockSet *own = &p->own;
  for (int j = 0; j < p->count; j++) {
    const Unknown u = p->unknowns[j];
    if (!j || u.block < 0 || u.block != p->unknowns[j - 1].block) own->starts[p->blocks++] = j;
    own->x[j] = u.x;
    own->gradient[j] = u.gradient;
    own->lower[j] = u.lower;
    own->upper[j] = u.upper;
    own->factor[j] = u.factor;
  }
  own->starts[p->blocks] = p->count;
  FOR_BLOCKS (p, s) {
    for (PetscInt j = s.at; j < s.at + s.count; j++) {
      double sum = p->unknowns[j].ridge;
      for (PetscInt k = s.at; k < s.at + s.count; k++) sum += fabs(GramRow(p->set, (int)j)[k]);
      own->step[j] = 1 / sum;
    }
  }
}

/* Adds the gradient's change from x to y on these entries. */
static void AddChange(const Subproblem *p, PetscInt from, PetscInt to, double *gradient) {
  for (PetscInt j = from; j < to; j++) {
    const double d = p->own.y[j] - p->own.x[j];
    if (d == 0) continue;
    AddScaled(p->count, gradient, d, GramRow(p->set, (int)j), gradient);
    gradient[j] += p->unknowns[j].ridge * d;
  }
}

/* Returns the squared length of the move. */
static double Descend(const Subproblem *p) {
  const BlockSet *own = &p->own;
  double squares = 0;
  FOR_BLOCKS (p, s) {
    double *x = own->x + s.at;
    double *y = own->y + s.at;
    p->g->kind->nonsmooth->prox(p->g, &s, (Prox){x, own->gradient + s.at, own->step + s.at, y});
    AddChange(p, s.at, s.at + s.count, own->gradient);
    for (PetscInt j = 0; j < s.count; j++) squares += PetscSqr(y[j] - x[j]) / own->step[s.at + j];
    CopyReals(x, y, s.count);
  }
  return squares;
}

/* The prox's slopes are the inverse of diag(1 / step) + g's Hessian. Sherman and Morrison turn them
 * back, into diag(1 / slope) - radial radial^T. `change` becomes the objective's gradient. */
static void Differentiate(const Subproblem *p, const Chunk *s) {
  const BlockSet *own = &p->own;
  double *slope = own->slope + s->at;
  double *radial = own->newton.radial + s->at;
  double *x = own->x + s->at;
  double divisor = 1;
  FillReals(radial, 0, s->count);
  p->g->kind->nonsmooth->proxSlope(p->g, s, (Prox){x, NULL, own->step + s->at, x}, slope, radial);
  for (PetscInt j = 0; j < s->count; j++) {
    if (slope[j] == 0) continue;
    divisor += radial[j] * radial[j] / slope[j];
    radial[j] /= slope[j];
  }
  Scale(s->count, 1 / sqrt(divisor), radial, radial);
  CopyReals(own->change + s->at, own->gradient + s->at, s->count);
  FOR_PARTS (p->g, part) part->kind->nonsmooth->addSubgradient(part, s, x, own->change + s->at);
}

static bool FindDirection(const Subproblem *p) {
  const BlockSet *own = &p->own;
  FOR_BLOCKS (p, s) {
    Differentiate(p, &s);
    for (PetscInt j = s.at; j < s.at + s.count; j++) {
      const double added = (1 + damping) / own->slope[j] - 1 / own->step[j] + p->unknowns[j].ridge;
      own->newton.added[j] = own->slope[j] == 0 ? NAN : added;
    }
  }
  return BlockNewtonSolve(own->newton, p->set, p->blocks, own->starts, own->change, own->direction);
}

/* Sets y = x + td, but 0 where a block or an entry would pass through its kink. Returns the least t
 * at which a block does. */
static double Follow(const Subproblem *p, double t) {
  const BlockSet *own = &p->own;
  double nearest = INFINITY;
  FOR_BLOCKS (p, s) {
    const double *x = own->x + s.at;
    const double *d = own->direction + s.at;
    const double inward = -Dot(s.count, x, d);
    const double end = s.blocks.count && inward > 0 ? Dot(s.count, x, x) / inward : INFINITY;
    nearest = fmin(nearest, end);
    for (PetscInt j = 0; j < s.count; j++) {
      const double y = x[j] + t * d[j];
      const bool crosses = t >= end || (p->unknowns[s.at + j].radius > 0 && y * x[j] < 0);
      own->y[s.at + j] = Clip(crosses ? 0 : y, s.lower[j], s.upper[j]);
    }
  }
  return nearest;
}

/* The objective's change from x to y. `change` becomes the gradient's. */
static double Rise(const Subproblem *p) {
  const BlockSet *own = &p->own;
  double *d = own->slope;
  Remainder remainder = {0};
  FillReals(own->change, 0, p->count);
  AddChange(p, 0, p->count, own->change);
  AddScaled(p->count, own->y, -1, own->x, d);
  double rise = Dot(p->count, own->gradient, d) + Dot(p->count, own->change, d) / 2;
  FOR_BLOCKS (p, s) {
    FOR_PARTS (p->g, part) {
      rise += part->kind->nonsmooth->slope(part, &s, own->x + s.at, d + s.at);
      part->kind->along(part, &s, (At){own->x + s.at}, d + s.at, 1, &remainder);
    }
  }
  return rise + remainder.kink;
}

static void StepOnFace(const Subproblem *p) {
  const BlockSet *own = &p->own;
  double t = 1;
  if (!FindDirection(p)) return;
  for (int halving = 0; halving <= MOST_HALVINGS; halving++) {
    const double nearest = Follow(p, t);
    if (Rise(p) < 0) {
      CopyReals(own->x, own->y, p->count);
      AddScaled(p->count, own->gradient, 1, own->change, own->gradient);
      return;
    }
    t = halving == MOST_HALVINGS / 2 ? fmin(t / 2, nearest) : t / 2;
  }
}

void BlockSetSolve(BlockSet *blocks, ActiveSet *set, const Term *g, double tolerance, int count,
                   Unknown *unknowns) {
  Subproblem p = {*blocks, set, g, unknowns, count};
  Load(&p);
  const double first = Descend(&p);
  const double enough = fmax(tolerance * first, rounding * SquaresOver(count, p.own.x, p.own.step));
  for (int round = 0; round < MOST_ROUNDS; round++) {
    StepOnFace(&p);
    if (!(Descend(&p) > enough)) break;
  }
  for (int j = 0; j < count; j++) {
    unknowns[j].x = p.own.x[j];
    unknowns[j].gradient = p.own.gradient[j];
  }
}
