/* A term as the solver sees it. In the paper's problem (1.1), min f(x) + g(x), it is one of three
 * things: a part of g, which is known by its proximal map and includes the bounds; a smooth and
 * separable part of f; a smooth part of f that couples entries, as in coupled.h. The first two work
 * on chunks of x, and every array that they get begins at the chunk. */
#pragma once

#include "base/channel.h"
#include "base/per_entry.h"
#include "function/custom.h"

/* Of a function. A number that was not given is NaN. */
typedef struct {
  double p, eps, delta, quantile;
  const Callbacks *callbacks; /* of a user's function */
} Parameters;

/* Runs of a rank's entries that belong together. Entries after the last are in none. */
typedef struct {
  PetscInt count;
  const PetscInt *starts; /* of each, and after the last; NULL where no term has blocks */
  const double *weights;  /* of each, or NULL for 1 */
  const double *labels;   /* of groups; NULL where the blocks are the pairs of a complex x */
} Blocks;

/* A run of whole blocks of a rank's entries, as short as the cache if the blocks allow. */
typedef struct {
  PetscInt at, count;
  const double *lower, *upper; /* always present, maybe infinite */
  const double *factor;        /* of each entry's separable terms */
  Blocks blocks;
} Chunk;

/* A block's entries within its chunk. */
typedef struct {
  PetscInt from, to;
  double weight;
} Block;

static inline Block BlockAt(const Chunk *s, PetscInt k) {
  return (Block){s->blocks.starts[k] - s->at, s->blocks.starts[k + 1] - s->at,
                 s->blocks.weights ? s->blocks.weights[k] : 1};
}

/* What a function gains along x + td beyond its tangent at t = 0, and that gain's derivative.
 * Summing these term by term keeps them accurate where objectives would cancel. */
typedef struct {
  double smooth, smoothSlope; /* of f */
  double kink, kinkSlope;     /* of g */
  double coupledSlope;        /* of f without its separable terms; no term adds to this itself */
} Remainder;

/* For the duality gap, a gradient v is moved by an amount c to (1 - shrink c) v + c shift. */
typedef struct {
  double shrink;
  const double *shift; /* nonnegative; NULL for 0 */
} DualMove;

/* Whether a bound is too far from x to limit what the entry could gain. */
static inline bool IsFar(double bound, double x) {
  return fabs(bound) > 100 * fabs(x);
}

typedef struct Term Term;

/* The subproblem (3.3) in a diagonal metric: y = argmin <gradient, y - x> + g(y) + sum (y - x)^2 /
 * (2 step). A step of 0 keeps x. */
typedef struct {
  const double *x, *gradient, *step;
  double *y;
} Prox;

/* A part of g. Its value and derivatives add to those of the part that it is laid over; the other
 * functions are those of the two together, with the bounds. */
typedef struct {
  void (*prox)(const Term *g, const Chunk *s, Prox p);
  /* -dy / dgradient = diag(slope) + radial radial^T, block by block. The slope is 0 where g holds
   * an entry. `radial` is NULL without blocks, and comes zeroed. */
  void (*proxSlope)(const Term *g, const Chunk *s, Prox p, double *slope, double *radial);
  /* The derivative at x in the direction d, and whether a step beyond y would cross a kink. */
  double (*slope)(const Term *g, const Chunk *s, const double *x, const double *d);
  bool (*stopsAt)(const Term *g, const Chunk *s, const double *x, const double *y);
  bool needsOneStep; /* for all entries of a block */

  /* The rest are those of a norm, whose conjugate is 0 on a ball; NULL for any other g. */

  /* Adds the least subgradient at x. */
  void (*addSubgradient)(const Term *g, const Chunk *s, const double *x, double *out);
  /* Takes from w its projection on the ball. Of -gradient that leaves how far an entry at 0 is from
   * entering. */
  void (*shrink)(const Term *g, const Chunk *s, double *w);
  /* The least c that brings v into the ball, but for what the bounds take up. */
  double (*leastMove)(const Term *g, const Chunk *s, const double *x, const double *v,
                      DualMove move);
  /* g(x) + g*(-v) + <v, x>, or more, which is infinite outside the ball. v is overwritten. */
  double (*gap)(const Term *g, const Chunk *s, const double *x, double *v);
  /* For a norm on blocks: adds to v the subgradient at x that leaves the least to the inner term.
   */
  void (*addNearestSubgradient)(const Term *g, const Chunk *s, const double *x, double *v);
} NonsmoothKind;

/* x, and the term's own gradient there if it `keepsGradient`. */
typedef struct {
  const double *x, *kept;
} At;

/* A separable and strictly convex part r of f. */
typedef struct {
  bool quadratic;
  /* NULL, or sets a gradient that is too costly to compute twice. */
  void (*keepGradient)(const Term *r, const Chunk *s, const double *x, double *kept);
  /* out = sum + r'(x); out may be sum. */
  void (*addGradient)(const Term *r, const Chunk *s, At at, const double *sum, double *out);
  /* Adds r's curvature to h > 0. With a kept gradient it gets `pull`, for which the entry's
   * minimiser solves h y + r'(y) = pull. */
  void (*addCurvature)(const Term *r, const Chunk *s, At at, const double *pull, double *h);
  /* Turns `y` from r'(y) into y within the bounds, and returns r(x) - r(y) + <v, x - y>. */
  double (*gain)(const Term *r, const Chunk *s, At at, const double *v, double *y);
} SeparableKind;

typedef struct TermInput TermInput;

typedef struct TermKind {
  const char *kernel; /* the one that suits it, or NULL */
  size_t size;        /* of its own struct, which begins with a Term; 0 for none */
  bool onBlocks;      /* else it acts on the entries whose factor is not 0 */
  PetscErrorCode (*setUp)(Term *term, const TermInput *input); /* collective; may be NULL */
  double (*value)(const Term *term, const Chunk *s, At at);
  void (*along)(const Term *term, const Chunk *s, At at, const double *d, double t, Remainder *sum);
  /* Exactly one of these. A coupled term has neither of the two functions above. */
  const NonsmoothKind *nonsmooth;
  const SeparableKind *separable;
  const struct CoupledKind *coupled;
} TermKind;

struct Term {
  const TermKind *kind;
  double weight;
  Parameters parameters;
  const double *factor; /* NULL, or that of each local entry in place of the chunk's */
  const Term *inner;    /* the part of g that this one is laid over, or NULL */
  int width;            /* as in TermInput */
  double *work;         /* as long as any chunk */
};

/* The parts of g that add anything to the bounds. */
#define FOR_PARTS(g, part) \
  for (const Term *part = (g); part && part->weight > 0; part = part->inner)

/* What a term may be set up from. */
struct TermInput {
  Channel *channel;
  Pool *pool;
  PetscLayout layout; /* of the user's x: the intercept comes after these entries */
  Vec like;           /* has that layout */
  PetscInt longest;   /* chunk */
  int width;          /* the entries of an unknown: 2 if it is complex */
  AbpgShape shape;
  Custom *custom;
};

#define TermNew(input, count, result) \
  PoolNewAll((input)->channel->comm, (input)->pool, count, result)

/* A separable term's factors on a chunk. */
static inline const double *TermFactors(const Term *r, const Chunk *s) {
  return r->factor ? r->factor + s->at : s->factor;
}

/* Without a weight, the first is the bounds alone. */
extern const TermKind l1Term, customSeparableTerm, customBlockTerm, customSmoothTerm;
