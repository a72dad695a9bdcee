/* The sum of the penalties, on the entries that a rank owns. Only the calls that return an error
 * code are collective; the others give this rank's share. */
#pragma once

#include "function/coupled.h"
#include "objective/problem.h"

enum { MOST_SEPARABLE = 4 };

typedef struct {
  PetscInt count;
  PerEntry *lower, *upper, *factor;
  Blocks blocks;
  bool *free; /* whether an entry can move with no term but a coupled one acting on it */
  PetscInt chunkCount, longest;
  Chunk *chunks;
  double *work[2]; /* as long as any chunk */

  Term *terms[MOST_TERMS]; /* as in the problem; NULL for one without a weight */
  const Term *g;           /* its outermost part */
  int separableCount, coupledCount;
  const Term *separable[MOST_SEPARABLE];
  CoupledTerm *coupled[MOST_TERMS + 1];
  CoupledTerm *variation; /* the one of those that is on the grid of x, or NULL */
  bool hasEnvelopes;      /* some have a nonsmooth function on any other operator */

  /* The same on all ranks. */
  PetscInt largestBlock;
  bool bounded;           /* some bound is finite */
  bool nonsmooth;         /* g is more than the bounds */
  bool blocksHaveFactors; /* that are all more than 0 */
  bool acts, leavesFree;  /* a term acts on some entry; some entry is free */
} Penalty;

/* An iterate with what is kept up to date beside it. Arrays that would be equal are the same. */
typedef struct Point {
  double *x;
  double *z;                    /* Ax + background */
  double *lossGradient;         /* A^T slopes */
  double *coupled;              /* the gradient of the terms that are not separable */
  double *kept[MOST_SEPARABLE]; /* those of the separable terms that keep theirs */
  double *gradient;             /* of f */
  double coupledValue;          /* this rank's share of the coupled terms */
  double slopeSquares;          /* its share of |slopes|^2 when A^T was last applied to them */
  /* 0, unless the gradients have estimates at entries that g holds at 0. It then does so, for them
   * as for the true ones, with its weights down to this share of the present ones. */
  double margin;
  bool singlePrecision; /* its updates may use products in single precision; PointRefresh never does
                         */
} Point;

#define FOR_CHUNKS(penalty, s) \
  for (const Chunk *s = (penalty)->chunks; s < (penalty)->chunks + (penalty)->chunkCount; s++)

/* The set-up, once the count, bounds, factors and blocks are final. `hasKinks` says that g will be
 * more than the bounds. Its separable part is added before one on blocks. */
PetscErrorCode PenaltyBegin(Penalty *penalty, bool hasKinks, TermInput *input);
/* `term` has the kind, weight, parameters and factors. A coupled one may come before PenaltyBegin.
 */
PetscErrorCode PenaltyAdd(Penalty *penalty, Term given, const TermInput *input, Term **made);
/* Adds the user's own terms. */
PetscErrorCode PenaltyFinish(Penalty *penalty, const TermInput *input);
PetscErrorCode PenaltyDestroy(Penalty *penalty);

/* Whether g is anything but 0. */
static inline bool PenaltyHasKinks(const Penalty *penalty) {
  return penalty->nonsmooth || penalty->bounded;
}

/* Whether the subproblem has no closed form even in a diagonal metric. */
static inline bool PenaltyCouplesProx(const Penalty *penalty) {
  return penalty->variation && penalty->variation->nonsmooth;
}

/* Whether its smooth terms are. */
bool PenaltyIsQuadratic(const Penalty *penalty);

void PenaltyClip(const Penalty *penalty, double *x);

/* Sets the point's other gradients from its x and lossGradient. The second finds that copied to
 * `coupled` already, and the third finds `coupled` complete. */
PetscErrorCode PenaltyDifferentiate(const Penalty *penalty, Point *point);
PetscErrorCode PenaltyAddGradients(const Penalty *penalty, Point *point);
void ChunkDifferentiate(const Penalty *penalty, const Chunk *s, Point *point);

/* Of all terms but the coupled ones, and of one of them. */
double PenaltyValue(const Penalty *penalty, const Point *point);
double PenaltyValueOf(const Penalty *penalty, const Point *point, const Term *term);

/* Penalty... takes whole vectors, and Chunk... those that begin at the chunk. */
void PenaltyProx(const Penalty *penalty, Prox p);
PetscErrorCode PenaltyWholeProx(const Penalty *penalty, Prox p,
                                Effort effort); /* with a nonsmooth coupled term */
void PenaltyProxSlope(const Penalty *penalty, Prox p, double *slope);
void PenaltySubgradient(const Penalty *penalty, const double *x, double *out);

/* The slope of g's separable parts at a positive entry. */
void ChunkRadii(const Penalty *penalty, const Chunk *s, double *radii);

/* The chunk that has a local entry, and the block of its j-th: the entry alone if there is none.
 */
const Chunk *PenaltyChunkOf(const Penalty *penalty, PetscInt j);
Block ChunkBlockOf(const Chunk *s, PetscInt j);

static inline Prox ProxOn(const Chunk *s, Prox p) {
  return (Prox){p.x + s->at, p.gradient + s->at, p.step + s->at, p.y + s->at};
}

/* <gradient, d> + g(x + d) - g(x), and its derivative <gradient, d> + g'(x; d). */
double PenaltyDecrease(const Penalty *penalty, const double *x, const double *gradient,
                       const double *d);
double ChunkDecrease(const Penalty *penalty, const Chunk *s, const double *x,
                     const double *gradient, const double *d);
double ChunkSlope(const Penalty *penalty, const Chunk *s, const double *x, const double *gradient,
                  const double *d);

/* The largest t that keeps x + td within the bounds. */
double ChunkMaxStep(const Chunk *s, const double *x, const double *d);
bool PenaltyStopsAt(const Penalty *penalty, const double *x, const double *y);

/* Adds the remainder. Unless t is `inside` the bounds, only the collective terms are called. */
PetscErrorCode PenaltyAlong(const Penalty *penalty, const Point *point, const double *d, double t,
                            bool inside, Remainder *sum);

/* Adds the separable terms' curvature to h > 0. */
void PenaltyAddCurvature(const Penalty *penalty, const Point *point, double *h);
void ChunkAddCurvature(const Penalty *penalty, const Chunk *s, const Point *point, double *h);

/* Raises the diagonal h of a metric to one that the prox can take. */
void PenaltyAdmit(const Penalty *penalty, double *h);
void ChunkAdmit(const Penalty *penalty, const Chunk *s, double *h);

/* A bound on the curvature of all the smooth terms, relative to the kernel that suits them. The
 * first call finds those that take products. */
PetscErrorCode PenaltyMeasureSmoothness(const Penalty *penalty);
double PenaltySmoothness(const Penalty *penalty);

/* For a coupled term that shares g's prox. */
Proximal PenaltyProximal(const Penalty *penalty);

static inline At PointAt(const Point *point, const Chunk *s, int term) {
  return (At){point->x + s->at, point->kept[term] ? point->kept[term] + s->at : NULL};
}
