/* The problem as the user stated it: a loss, a list of further terms, and bounds. Optional objects
 * are NULL. */
#pragma once

#include "function/function.h"
#include "operator/priors/builtin.h"

enum { STANDARD_TERMS = 6, MOST_TERMS = 100, NAME_LENGTH = 32 };

/* weight sum weights h(K (x - reference)), or with data weight sum weights h(Kx, data). */
typedef struct {
  char name[NAME_LENGTH];
  const FunctionKind *function;
  Parameters parameters;
  Callbacks callbacks; /* a user's function, which takes that one's place */
  double weight;       /* 0 leaves the term out */
  double follow;       /* 0, or its weight as a multiple of a path's */
  Mat K;
  const BuiltIn *builtIn; /* stands for K; without both, K is the identity */
  double levels;
  Mat precision;
  Vec weights, reference, groups, data, sigma, offset;
  double suggestedEps; /* 0, or the smoothing that stands for the function's default */
  bool takesFactors;   /* the problem's, if it has no operator */
} TermStatement;

enum { PARTITION_AUTO, PARTITION_NONE, PARTITION_ALWAYS };

typedef struct {
  TermStatement loss; /* whose K is A */
  int termCount;
  TermStatement terms[MOST_TERMS];
  Vec background, lower, upper, factors;
  Vec reference;   /* of every prior that has none */
  Vec columnNorms; /* of a matrix-free A */
  Vec groups;      /* of a user's block term */
  bool intercept, standardize;
  PetscInt partition;
  AbpgShape shape;
  Custom custom;

  /* What a solver asks for. */
  bool keepsOrigin;               /* its metric depends on x itself */
  bool keepsOrder;                /* its metric is the user's, and takes x in that order */
  const struct Coordinates *like; /* NULL, or those of a solver whose partition it shares */
  bool couplesMetric;             /* its metric is not diagonal */
  /* Its metric may take a prior as a sparse matrix; or it must. */
  bool mayAssemble, assembles;
  /* Every prior that is not quadratic is to have rows, and so second derivatives; the norms too. */
  bool mapsCurved, mapsNorms;
  int held; /* 0, or a norm's place from 1: its entries are held where it is 0 */
} Problem;

/* The terms that every problem has, without a weight. */
void ProblemInitialize(Problem *problem);
PetscErrorCode ProblemDestroy(Problem *problem);
/* The list must have room. */
TermStatement *ProblemAddTerm(Problem *problem, const char *name, const FunctionKind *function);
/* The place in the list, or -1. */
int ProblemFindTerm(const Problem *problem, const char *name);

/* The option that sets a part of a term, such as -smooth_operator; or with NULL, its weight. */
typedef struct {
  char text[2 * NAME_LENGTH];
} Label;

Label TermLabel(const TermStatement *term, const char *part);

static inline const FunctionKind *TermFunction(const TermStatement *term) {
  return term->callbacks.loss   ? &customFunction
         : term->callbacks.prox ? &customProxFunction
                                : term->function;
}

/* With the function's defaults. */
static inline Parameters TermParameters(const TermStatement *term) {
  Parameters parameters = term->parameters;
  if (isnan(parameters.eps))
    parameters.eps = term->suggestedEps > 0 ? term->suggestedEps : term->function->defaultEps;
  parameters.callbacks = &term->callbacks;
  return parameters;
}

static inline bool TermHasOperator(const TermStatement *term) {
  return term->K || term->builtIn;
}

static inline Vec TermReference(const Problem *problem, const TermStatement *term) {
  return term->data ? NULL : term->reference ? term->reference : problem->reference;
}

static inline Vec TermPenaltyFactors(const Problem *problem, const TermStatement *term) {
  return term->takesFactors && !TermHasOperator(term) && !term->precision ? problem->factors : NULL;
}

/* Collective. Completes the function for numbers of this width, and refuses what it cannot take. */
PetscErrorCode TermCompleteFunction(MPI_Comm comm, const TermStatement *term, int width,
                                    FunctionKind *function);
/* The first that was given although the function does not take it, or NULL. */
const char *TermUnusedParameter(const TermStatement *term);
/* Collective. Refuses parts of a further term that do not go together. */
PetscErrorCode TermCheck(MPI_Comm comm, const TermStatement *term);
