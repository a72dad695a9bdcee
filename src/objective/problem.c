#include "objective/problem.h"

#include <strings.h>

/* Their order is part of the checkpoint format. */
static const struct {
  const char *name, *function;
  bool takesFactors, onGradient;
} standardTerms[STANDARD_TERMS] = {{"l2", "l2", true}, {"lp", "lp", true},
                                   {"l1", "l1", true}, {"tv", "tv"},
                                   {"group", "group"}, {"smooth", "l2", false, true}};

static TermStatement NewTerm(const char *name, const FunctionKind *function) {
  TermStatement term = {.function = function,
                        {NAN, NAN, NAN, NAN},
                        .levels = NAN,
                        .builtIn = function->onGrid ? &gradientOperator : NULL};
  (void)snprintf(term.name, sizeof term.name, "%s", name);
  return term;
}

TermStatement *ProblemAddTerm(Problem *problem, const char *name, const FunctionKind *function) {
  problem->terms[problem->termCount] = NewTerm(name, function);
  return &problem->terms[problem->termCount++];
}

void ProblemInitialize(Problem *problem) {
  *problem = (Problem){NewTerm("loss", FunctionNamed("l2"))};
  problem->loss.weight = 1;
  for (int k = 0; k < COUNT(standardTerms); k++) {
    TermStatement *term =
        ProblemAddTerm(problem, standardTerms[k].name, FunctionNamed(standardTerms[k].function));
    term->takesFactors = standardTerms[k].takesFactors;
    if (standardTerms[k].onGradient) term->builtIn = &gradientOperator;
  }
}

static PetscErrorCode TermDestroy(TermStatement *term) {
  Vec *vectors[] = {&term->weights, &term->reference, &term->groups,
                    &term->data,    &term->sigma,     &term->offset};
  for (int k = 0; k < COUNT(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  PetscCall(MatDestroy(&term->precision));
  return MatDestroy(&term->K);
}

PetscErrorCode ProblemDestroy(Problem *problem) {
  Vec *vectors[] = {&problem->background, &problem->lower,  &problem->upper,      &problem->factors,
                    &problem->reference,  &problem->groups, &problem->columnNorms};
  for (int k = 0; k < COUNT(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  for (int k = 0; k < problem->termCount; k++) PetscCall(TermDestroy(&problem->terms[k]));
  return TermDestroy(&problem->loss);
}

int ProblemFindTerm(const Problem *problem, const char *name) {
  for (int k = 0; name && k < problem->termCount; k++) {
    if (!strcasecmp(problem->terms[k].name, name)) return k;
  }
  return -1;
}

Label TermLabel(const TermStatement *term, const char *part) {
  static const char *const shortened[][2] = {{"-lp_p", "-p"},
                                             {"-group_groups", "-groups"},
                                             {"-loss_sigma", "-sigma"},
                                             {"-loss_offset", "-offset"}};
  Label label;
  (void)snprintf(label.text, sizeof label.text, "-%s%s%s", term->name, part ? "_" : "",
                 part ? part : "");
  for (int k = 0; k < COUNT(shortened); k++) {
    if (!strcmp(label.text, shortened[k][0]))
      (void)snprintf(label.text, sizeof label.text, "%s", shortened[k][1]);
  }
  return label;
}

PetscErrorCode TermCompleteFunction(MPI_Comm comm, const TermStatement *term, int width,
                                    FunctionKind *function) {
  const Lack lack = FunctionComplete(TermFunction(term), TermParameters(term), width, function);
  const char *name = term->data ? FunctionLossName(function) : function->name;
  Require(comm, !lack.what, "%s: the %s %s needs %s, %s", TermLabel(term, NULL).text, name,
          term->data ? "loss" : "prior", lack.what, TermLabel(term, lack.parameter).text);
  Require(comm, width == 1 || !function->realOnly,
          "%s: %s is for %s, and has no meaning for complex ones; use ls, l1, lp, huber or phase",
          TermLabel(term, NULL).text, name,
          function->labels        ? "two labels"
          : function->nonnegative ? "numbers above 0"
                                  : "real numbers");
  Require(comm, !term->sigma || function->ofResidual,
          "%s is for a loss of the residual, such as ls or huber, not for %s",
          TermLabel(term, "sigma").text, name);
  return PETSC_SUCCESS;
}

const char *TermUnusedParameter(const TermStatement *term) {
  const Parameters own = term->parameters;
  const char *const names[] = {"p", "eps", "delta", "quantile"};
  const double values[] = {own.p, own.eps, own.delta, own.quantile};
  for (int k = 0; k < COUNT(names); k++) {
    if (!isnan(values[k]) && !FunctionTakes(term->function, names[k])) return names[k];
  }
  return NULL;
}

PetscErrorCode TermCheck(MPI_Comm comm, const TermStatement *term) {
  const FunctionKind *h = TermFunction(term);
  const bool isPlain =
      FunctionIsQuadratic(h) && !TermHasOperator(term) && !term->weights && !term->data;
  const struct {
    bool wrong;
    const char *part, *complaint;
  } rules[] = {
      {term->precision && !isPlain, "precision",
       "is for an l2 prior such as -l2, without an operator, weights or data"},
      {term->data && h->onBlocks, "data", "needs a function that is a loss"},
      {term->data && term->reference, "reference", "is for a prior, and this term has data"},
      {!term->data && !h->ofResidual && !term->callbacks.loss, "data",
       "is missing: this term's function is a loss"},
      {term->sigma && !term->data, "sigma", "is for a term with data"},
      {term->offset && !term->data, "offset", "is for a term with data"},
      {h->scalesWithSize && !term->groups &&
           (term->K || !term->builtIn || !term->builtIn->components),
       "groups", "is missing: this term needs the groups"},
      {!isnan(term->levels) && (term->K || !term->builtIn || !term->builtIn->taps), "levels",
       "is for a wavelet operator"},
      {term->groups && !h->onBlocks, "groups", "is for the functions group and tv"}};
  const char *unused = TermUnusedParameter(term);
  Require(comm, !unused, "%s has no use: this term's function is %s", TermLabel(term, unused).text,
          h->name);
  for (int k = 0; k < COUNT(rules); k++)
    Require(comm, !rules[k].wrong, "%s %s", TermLabel(term, rules[k].part).text,
            rules[k].complaint);
  return PETSC_SUCCESS;
}
