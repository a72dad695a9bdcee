/* The coupled terms that have an operator of their own. All calls are collective. */
#pragma once

#include "objective/model.h"
#include "operator/sparse_gram.h"

/* weight sum weights h(Kx - b), for any function and any operator. */
typedef struct {
  CoupledTerm base;
  Mat K;
  FunctionKind function;
  Fit fit;
  SparseGram gram;              /* K^T C K, once it is asked for */
  double *z, *w;                /* K times x, and times the ray's d or the dual point's delta */
  double *u, *c;                /* a value a row: the slopes, and the dual point's C */
  double *image;                /* a value a column */
  double moments[MOST_OUTPUTS]; /* as in a Ray */
  double measuredWeight;        /* that `curvature` has */
  int age;                      /* of `curvature`, in gradients */
} Mapped;

extern const TermKind mappedTerm;

/* What the terms are set up from. */
typedef struct {
  const Problem *problem;
  Model *model;
  TermInput input;
  Vec reference;  /* the one that is the coordinates' origin, or NULL */
  double *origin; /* that, on the solver's entries */
} Setting;

/* Both add the term to the model. The second is weight (x - reference)^T Q (x - reference) / 2. */
PetscErrorCode MappedCreate(const Setting *setting, const TermStatement *statement, Term **made);
PetscErrorCode QuadraticFormCreate(const Setting *setting, const TermStatement *statement,
                                   Term **made);

/* Parts that they share. */

/* A user's Mat as one that takes an x of this width, with its columns checked. */
PetscErrorCode AdaptMatrix(const Model *model, const char *option, Mat given, Mat *K);
/* A reference model on the solver's entries, without the origin. */
PetscErrorCode ReadReference(const Setting *setting, const TermStatement *statement,
                             double *reference);

/* The most work for which a prior's Hessian is assembled. */
static inline double AssemblyLimit(const Operator *op) {
  return 2e7 + 500 * (double)op->columnLayout->N;
}
