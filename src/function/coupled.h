/* A term that couples the unknowns without going through A. It is a smooth part of f, unless it
 * says that it is nonsmooth: it then has a value but no gradient, and enters the subproblem by its
 * own prox. */
#pragma once

#include "function/term.h"

typedef struct {
  Term base;
  Channel *channel;
  PetscInt count;    /* of local entries */
  double *curvature; /* an estimate of the Hessian's diagonal */
  double lipschitz;
  int proofVectors; /* that `balance` and `settle` take for a while */
  const PerEntry *lower, *upper;
  const double *end;    /* x + d of the ray that was aimed last, to the bit */
  double slope;         /* of a nonsmooth one: its derivative along the ray that was aimed last */
  double value;         /* this rank's share, at the x that it saw last */
  double entries;       /* of its operator, on this rank */
  struct Fit *fit;      /* of a term h(Kx) on any operator; else NULL */
  const double *z;      /* that Kx */
  bool singlePrecision; /* will do along that ray */
  bool nonsmooth;
  bool quadratic;
  bool sparse;     /* it is a prior whose Hessian may be assembled */
  bool isData;     /* it fits data, so that its products count */
  bool remeasures; /* `curvature` is out of date */
} CoupledTerm;

/* What a term h(Kx) adds to a dual point. Its share starts as its slopes u, and a change delta of x
 * moves it to u + C K delta, where C is a multiple of its curvature. All are collective but the
 * last two, and refer to the x that the term saw last. */
typedef struct {
  /* Sets C. Adds the diagonal of K^T C K, and |u|^2 over the mean curvature. */
  PetscErrorCode (*linearise)(CoupledTerm *coupled, double multiple, double *diagonal,
                              double *slopeSquares);
  /* Adds K^T C K delta. */
  PetscErrorCode (*addHessian)(CoupledTerm *coupled, const double *delta, double *out);
  /* K^T C K without the weight, as an AIJ matrix that the term keeps; or NULL where that would not
   * be sparse. Unless it is `linearised`, C is the curvature that suits a metric. */
  PetscErrorCode (*assemble)(CoupledTerm *coupled, bool linearised, Mat *hessian);
  /* For the last delta: the least c at which 1 - c times the share is feasible, and after that this
   * rank's part of the Fenchel gap there. */
  double (*excess)(CoupledTerm *coupled);
  double (*gap)(CoupledTerm *coupled, double c);
} DualKind;

/* A prox that is found by iteration ends after `steps`, or once its error is below `enough` plus
 * a `share` of what it gains. */
typedef struct {
  int steps;
  double share, enough;
} Effort;

/* g, as a term that shares its prox sees it. */
typedef struct {
  PetscInt count; /* of local entries, with the intercept */
  void (*prox)(const void *context, Prox p);
  const void *context;
} Proximal;

/* All collective. Values are this rank's share. Each kind's own struct begins with a CoupledTerm.
 */
typedef struct CoupledKind {
  /* Adds to `value` and `gradient`. The other calls refer to the x that this one saw last, and
   * `along` to the d that `aim` saw last. Both arrays must stay as they are until then. */
  PetscErrorCode (*differentiate)(CoupledTerm *coupled, const double *x, double *value,
                                  double *gradient);
  PetscErrorCode (*aim)(CoupledTerm *coupled, const double *d);
  PetscErrorCode (*along)(CoupledTerm *coupled, double t, Remainder *sum);
  PetscErrorCode (*measure)(CoupledTerm *coupled); /* NULL if `differentiate` keeps the curvature */
  PetscErrorCode (*destroy)(CoupledTerm *coupled);
  PetscErrorCode (*bound)(CoupledTerm *coupled); /* sets `lipschitz`, unless it is NULL */
  const DualKind *dual;                          /* may be NULL */

  /* The rest are those of a term on a grid, with a dual variable q, where only constants have Kx =
   * 0; NULL for any other. `prox` solves the subproblem with g and this term together. */
  PetscErrorCode (*prox)(CoupledTerm *coupled, const Proximal *g, Prox p, Effort effort);
  /* The arrays of the q at which the next prox starts, which have a value for each of x's entries.
   */
  PetscErrorCode (*state)(CoupledTerm *coupled, const Proximal *g, int *count, double ***arrays);
  /* For the gap. The same at the present x, on a q of the caller's, which is made in the pool if
   * it is NULL. `gradient` becomes the given one plus K^T q. */
  PetscErrorCode (*balance)(CoupledTerm *coupled, const Proximal *g, Prox p, int steps, Pool *pool,
                            void **q, double *gradient);
  /* Takes that q with a change by which K^T q falls by `defect`, which has no constant part, and
   * shrunk by the least share from `shrink` up that makes it feasible. `gap` is this rank's share
   * of h(Kx) + h*(q) - <q, Kx>. */
  PetscErrorCode (*settle)(CoupledTerm *coupled, const void *q, const double *defect,
                           double *shrink, double *gap);
} CoupledKind;

static inline const DualKind *CoupledDual(const CoupledTerm *coupled) {
  return coupled->base.kind->coupled->dual;
}
