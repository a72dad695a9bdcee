/* A function h, which a term applies to the rows of its operator: sum_i weight_i h(z_i, b_i). It is
 * a loss where b is data, and a prior where b is the operator times a reference model.
 *
 * A function needs only its name, its traits and the slots on one number. plain.c makes the slots
 * on rows from those, for real and complex numbers and for blocks. It may fill any of them itself,
 * to be faster. */
#pragma once

#include "function/term.h"
#include "operator/operator.h"

typedef struct FunctionKind FunctionKind;
typedef struct Fit Fit;

/* A run of a rank's rows. A block is the rows that h takes as one vector, and has one weight. */
typedef struct {
  PetscInt count, first; /* first is global */
  const double *z, *b, *weight;
  Parameters parameters;
  const FunctionKind *function;
  int width;              /* the rows of each block */
  const PetscInt *starts; /* or those of each block, and after the last */
  const double *scale;    /* 1 / sigma, or NULL where the weights hold it */
  const double *dual;     /* NULL, or the dual variable of a nonsmooth h over the weight */
  double smoothing;       /* the width of its Moreau envelope */
  bool sharp;             /* `curvature` is to follow the second derivative closely */
} Rows;

typedef struct {
  double value, slope, curvature;
} Derivatives;

typedef struct {
  double low, high;
} Interval;

typedef struct {
  double misfit;   /* the loss */
  double dataSum;  /* of weight times b */
  double modelSum; /* of weight times z */
} LossSums;

/* What a function's parameters lack, and the parameter that gives it. Both are NULL for nothing. */
typedef struct {
  const char *what, *parameter;
} Lack;

struct FunctionKind {
  const char *name;
  const char *lossName;   /* where that is another */
  const char *formula;    /* as a loss */
  const char *parameters; /* the names of those that it takes, or NULL */
  double defaultEps;
  const char *kernel;      /* the one that suits it as a loss, or NULL */
  const char *exactKernel; /* the one that it is smooth relative to, where that is another */

  /* Traits. */
  bool convex;
  bool ofResidual;     /* it depends on r = (z - b) / sigma alone, and can be a prior */
  bool nonsmooth;      /* it is solved through its Moreau envelope, or in the prox */
  bool realOnly;       /* otherwise it takes the modulus of a complex number */
  bool onBlocks;       /* it takes the norms of blocks of rows, and is only a prior */
  bool scalesWithSize; /* a block counts by the root of its size */
  bool nonnegative;    /* A, b and x are, and z must stay positive */
  bool even;           /* in z, so that x and -x fit alike, and for complex z all phases of x */
  bool labels;         /* b has two, and z - b means nothing */
  bool takesBackground;
  double homogeneity; /* k, where h(r / sigma) = h(r) / sigma^k; or 0 */

  /* Fits the traits and the slots to the parameters, and to blocks of `width` rows.
   * May be NULL. */
  Lack (*adapt)(FunctionKind *function, Parameters parameters, int width);

  /* On one number v of row i: r, a block's |r|, or else z. */

  Derivatives (*at)(const Rows *rows, PetscInt i, double v);
  double (*conjugate)(const Rows *rows, PetscInt i, double u);
  /* The range of the slopes, where that is bounded; else NULL. */
  Interval (*slopes)(Parameters parameters);
  /* If it is nonsmooth: argmin h(y) + (y - v)^2 / (2 smoothing). NULL for one that is linear on
   * either side of 0, with those slopes. A smooth function that is nearly a kink has one too. */
  double (*prox)(const Rows *rows, PetscInt i, double v);

  /* On rows. For a nonsmooth h, `value` and `dualGap` are its own, and the others are those of its
   * envelope around the dual variable. */

  double (*value)(const Rows *rows);
  void (*slope)(const Rows *rows, double *u); /* u may be z */
  /* The second derivative, or a finite nonnegative stand-in for it. */
  void (*curvature)(const Rows *rows, double meanLoss, double *h);
  /* Either `along`, which adds the remainder at z + tw, or for a slope that is a polynomial of this
   * degree `expand`, which gives its terms: u(z + tw) = u(z) + t terms[0] + t^2 terms[1] + ... */
  void (*along)(const Rows *rows, const double *w, double t, Remainder *remainder);
  int degree;
  void (*expand)(const Rows *rows, const double *w, double *const terms[]);
  /* The Fenchel gap h(z) + h*(u) - <u, z>, for any u. */
  double (*dualGap)(const Rows *rows, const double *u);

  /* The rest may be NULL. */

  /* For the gap, the slopes u can be moved to (1 - c) u, at this cost; NULL stands for c misfit,
   * which convexity gives. A nonnegative loss adds c weight, and may keep u whole. */
  double (*dualCost)(double c, LossSums sums);
  bool keepsSlopes;
  /* For a loss whose curvature is unbounded where its conjugate's is not. The conjugate's first
   * two derivatives: the z that has the slopes u, and dz / du. */
  void (*conjugateSlope)(const Rows *rows, const double *u, double *z, double *h);
  /* The constant z that fits data of this mean, or one near it. */
  double (*constantFit)(double mean);
  PetscErrorCode (*prepare)(Fit *fit);                /* collective; checks and adapts the data */
  PetscErrorCode (*start)(const Fit *fit, double *x); /* collective; the default is 0 */

  /* Faster forms of a prior: on the entries of x, and on the differences of its grid. */
  const TermKind *onEntries, *onGrid;
};

/* The table ends with NULL. */
extern const FunctionKind *const functions[];
/* Those of a user's callbacks. */
extern const FunctionKind customFunction, customProxFunction;

/* One that is in the table. */
const FunctionKind *FunctionNamed(const char *name);
/* Collective. For a name that a user gave. */
PetscErrorCode FunctionFind(MPI_Comm comm, const char *name, bool asLoss,
                            const FunctionKind **function);
/* A copy with all its slots filled. */
Lack FunctionComplete(const FunctionKind *kind, Parameters parameters, int width,
                      FunctionKind *function);

/* Has a completed function that has a prox solved through its envelope. */
void FunctionUseEnvelope(FunctionKind *function);

static inline const char *FunctionLossName(const FunctionKind *function) {
  return function->lossName ? function->lossName : function->name;
}

bool FunctionTakes(const FunctionKind *function, const char *parameter);

static inline bool FunctionIsQuadratic(const FunctionKind *function) {
  return function->degree == 1;
}

static inline double FunctionDualShrink(const FunctionKind *function) {
  return function->keepsSlopes ? 0 : 1;
}

static inline double MeanItself(double mean) {
  return mean;
}
