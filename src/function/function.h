/* The data term of f: sum_i weight_i loss(z_i, b_i), with z = Ax + background. */
#pragma once

#include "function/term.h"
#include "operator/operator.h"

typedef struct Loss Loss;

/* A loss with its data, checked, and in local arrays. */
typedef struct {
  const Loss *loss;
  Operator *op;
  Channel *channel;
  Pool *pool;
  const char *matrixName, *dataName; /* for messages */
  double power;
  Custom *custom;
  int width; /* the rows of a datum: 2 if it is complex */
  double *b, *weight;
  double *background;           /* may be NULL */
  double *lower, *upper;        /* of x, which a loss's domain may tighten */
  double *rowSums, *columnSums; /* for nonnegative losses, else NULL */
  double constant;              /* the local terms of the loss that no x changes */
  double weightSum, dataSum;    /* global; the second of weight times b */
  double scale;                 /* global: the loss of a model that explains nothing */
} Fit;

/* Collective. Memory from `pool`, which is the fit's own or a SCRATCH. */
#define FitNew(fit, pool, count, result) PoolNewAll((fit)->channel->comm, pool, count, result)

/* A run of local rows. */
typedef struct {
  PetscInt count, first; /* first is global */
  const double *z, *b, *weight;
  double power;
  Custom *custom;
} Rows;

static inline Rows FitRows(const Fit *fit, const double *z, PetscInt first, PetscInt count) {
  return (Rows){count,
                fit->op->rowLayout->rstart + first,
                z,
                fit->b + first,
                fit->weight + first,
                fit->power,
                fit->custom};
}

typedef struct {
  double misfit;   /* the loss */
  double dataSum;  /* of weight times b */
  double modelSum; /* of weight times Ax */
} LossSums;

struct Loss {
  const char *name;
  const char *formula;
  const char *kernel;      /* the one that suits it, or NULL */
  const char *exactKernel; /* the one that it is smooth relative to, where that is another */

  /* Traits. */
  bool convex;
  bool nonnegative; /* A, b and x are, and z must stay positive */
  bool even;        /* in z, so that x and -x fit alike, and for complex z all phases of x */
  bool labels;      /* b has two, and z - b means nothing */
  bool takesPower, takesBackground;
  const Loss
      *onPairs; /* for complex z, with a pair of rows for each; NULL if it has no meaning there */

  double (*value)(const Rows *rows);
  void (*slope)(const Rows *rows, double *u); /* u may be z */
  /* The second derivative, or a finite nonnegative stand-in for it. */
  void (*curvature)(const Rows *rows, double meanLoss, double *h);

  /* Either `along`, which adds the remainder at z + tw, or for a slope that is a polynomial of this
   * degree `expand`, which gives its terms: u(z + tw) = u(z) + t terms[0] + t^2 terms[1] + ... */
  void (*along)(const Rows *rows, const double *w, double t, Remainder *remainder);
  int degree;
  void (*expand)(const Rows *rows, const double *w, double *const terms[]);

  /* Its conjugate, for gap.c: the slopes u can be moved to (1 - dualShrink c) u, plus c weight if
   * it is nonnegative, at a `dualCost`. NULL stands for c misfit, which convexity gives. */
  double dualShrink;
  double (*dualCost)(double c, LossSums sums);
  /* L(z) + L*(u) - <u, z> for any u. */
  double (*dualGap)(const Rows *rows, const double *u);
  /* For a loss whose curvature is unbounded where its conjugate's is not; else NULL. The
   * conjugate's first two derivatives: the z that has the slopes u, and dz / du. */
  void (*conjugateSlope)(const Rows *rows, const double *u, double *z, double *h);

  /* The constant z that fits data of this mean, or one near it. May be NULL. */
  double (*constantFit)(double mean);

  /* Collective, and may be NULL. */
  PetscErrorCode (*prepare)(Fit *fit);                /* checks and adapts the data */
  PetscErrorCode (*start)(const Fit *fit, double *x); /* the default is 0 */
};

static inline double MeanItself(double mean) {
  return mean;
}

static inline bool LossIsQuadratic(const Loss *loss) {
  return loss->degree == 1;
}

extern const Loss leastSquaresLoss, klLoss, phaseLoss, poissonLoss, lpLoss, logisticLoss,
    customLoss, lpPairsLoss;

PetscErrorCode LossFind(MPI_Comm comm, const char *name, const Loss **loss);
