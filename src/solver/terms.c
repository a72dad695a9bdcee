/* The public calls that declare terms and set their parts. */
#include "solver/settings.h"

#include <ctype.h>
#include <strings.h>

enum { LONGEST_NAME = 20 };

/* All that can follow a term's name in an option. */
static const char *const parts[] = {"p",        "eps",    "delta",   "quantile",  "levels",
                                    "operator", "follow", "weights", "reference", "precision",
                                    "data",     "sigma",  "offset",  "groups"};

PetscErrorCode SettingsFindTerm(Abpg abpg, const char *name, TermStatement **term) {
  const char *names[MOST_TERMS + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < abpg->problem.termCount; k++) names[k] = abpg->problem.terms[k].name;
  PetscCall(AbpgParseChoice(abpg->comm, "term", name, names, &index));
  *term = &abpg->problem.terms[index];
  return PETSC_SUCCESS;
}

/* Whether `name` is OTHER_PART. */
static bool IsPartOf(const char *name, const char *other) {
  const size_t length = strlen(other);
  bool is = false;
  if (strncasecmp(name, other, length) != 0 || name[length] != '_') return false;
  for (int k = 0; k < COUNT(parts); k++) is |= !strcasecmp(name + length + 1, parts[k]);
  return is;
}

static PetscErrorCode CheckName(Abpg abpg, const char *name) {
  bool plain = name && isalpha((unsigned char)name[0]) && strlen(name) <= LONGEST_NAME;
  for (const char *at = name; plain && *at; at++) plain = isalnum((unsigned char)*at) || *at == '_';
  Require(abpg->comm, plain,
          "-terms: '%.40s' cannot name a term; use a letter and up to %d more letters, digits or _",
          name ? name : "", LONGEST_NAME - 1);
  bool taken = SettingsHaveOption(abpg, name);
  for (int k = 0; k < abpg->problem.termCount; k++) {
    const char *other = abpg->problem.terms[k].name;
    taken |= IsPartOf(name, other) || IsPartOf(other, name);
  }
  Require(abpg->comm, !taken, "-terms: the name '%s' is already an option", name);
  Require(abpg->comm, abpg->problem.termCount < MOST_TERMS,
          "-terms: there is room for %d further terms", MOST_TERMS - STANDARD_TERMS);
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgAddTerm(Abpg solver, const char name[], const char function[],
                           PetscReal weight) {
  const FunctionKind *kind = FunctionNamed("l2");
  PetscCall(CheckName(solver, name));
  if (function) PetscCall(FunctionFind(solver->comm, function, false, &kind));
  Require(solver->comm, weight >= 0 && isfinite(weight), "-%s must be finite and 0 or more, not %g",
          name, weight);
  ProblemAddTerm(&solver->problem, name, kind)->weight = weight;
  return SettingsOutdate(solver);
}

/* A list that is read a second time declares nothing anew. */
PetscErrorCode SettingsDeclareTerms(Abpg abpg, const char *text) {
  const int earlier = abpg->problem.termCount;
  for (const char *at = text ? text : "";; at++) {
    const FunctionKind *kind = NULL;
    char word[4 * NAME_LENGTH];
    const size_t length = strcspn(at, ",");
    (void)snprintf(word, sizeof word, "%.*s", (int)length, at);
    char *colon = strchr(word, ':');
    Require(abpg->comm, colon, "-terms is a list of NAME:FUNCTION, such as edges:huber, not '%s'",
            word);
    *colon = 0;
    Fault fault = {0};
    Attempt(&fault, FunctionFind(abpg->comm, colon + 1, false, &kind));
    Require(abpg->comm, !fault.code, "-terms %s: %s", word, fault.message);
    const int k = ProblemFindTerm(&abpg->problem, word);
    if (k < STANDARD_TERMS || k >= earlier || abpg->problem.terms[k].function != kind)
      PetscCall(AbpgAddTerm(abpg, word, colon + 1, 1));
    at += length;
    if (!*at) return PETSC_SUCCESS;
  }
}

static PetscErrorCode SetNumber(Abpg abpg, const char *name, const char *part, double value) {
  TermStatement *term = &abpg->problem.loss;
  if (!part || !name || strcasecmp(name, term->name) != 0)
    PetscCall(SettingsFindTerm(abpg, name, &term));
  return SettingsSetNumber(abpg, TermLabel(term, part).text + 1, value);
}

PetscErrorCode AbpgSetTermWeight(Abpg solver, const char name[], PetscReal weight) {
  return SetNumber(solver, name, NULL, weight);
}

PetscErrorCode AbpgSetTermParameter(Abpg solver, const char name[], const char parameter[],
                                    PetscReal value) {
  Require(solver->comm, parameter, "AbpgSetTermParameter needs the parameter's name");
  return SetNumber(solver, name, parameter, value);
}

PetscErrorCode AbpgSetTermBuiltInOperator(Abpg solver, const char name[], const char builtIn[]) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return AbpgSetOption(solver, TermLabel(term, "operator").text + 1, builtIn);
}

PetscErrorCode AbpgSetTermOperator(Abpg solver, const char name[], Mat K) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return SettingsHoldMat(solver, K, &term->K);
}

PetscErrorCode AbpgSetTermPrecision(Abpg solver, const char name[], Mat precision) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return SettingsHoldMat(solver, precision, &term->precision);
}

PetscErrorCode AbpgSetTermWeights(Abpg solver, const char name[], Vec weights) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return SettingsHoldVec(solver, weights, &term->weights);
}

PetscErrorCode AbpgSetTermReference(Abpg solver, const char name[], Vec reference) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return SettingsHoldVec(solver, reference, &term->reference);
}

PetscErrorCode AbpgSetTermGroups(Abpg solver, const char name[], Vec groups) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  return SettingsHoldVec(solver, groups, &term->groups);
}

PetscErrorCode AbpgSetTermData(Abpg solver, const char name[], Vec data, Vec sigma, Vec offset) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  PetscCall(SettingsHoldVec(solver, data, &term->data));
  PetscCall(SettingsHoldVec(solver, sigma, &term->sigma));
  return SettingsHoldVec(solver, offset, &term->offset);
}

PetscErrorCode AbpgSetTermFunction(Abpg solver, const char name[], AbpgRowLossFn *function,
                                   void *context) {
  TermStatement *term = NULL;
  PetscCall(SettingsFindTerm(solver, name, &term));
  term->callbacks = (Callbacks){function, .context = context};
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgSetTermProx(Abpg solver, const char name[], AbpgSeparableFn *value,
                               AbpgProxFn *prox, void *context) {
  TermStatement *term = NULL;
  Require(solver->comm, !value == !prox, "a term's function needs both its values and its prox");
  PetscCall(SettingsFindTerm(solver, name, &term));
  term->callbacks = (Callbacks){NULL, value, prox, context};
  return SettingsOutdate(solver);
}

PetscErrorCode AbpgGetTermName(Abpg solver, PetscInt index, const char *name[]) {
  *name =
      index >= 0 && index < solver->problem.termCount ? solver->problem.terms[index].name : NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetTermValue(Abpg solver, PetscInt index, const AbpgTermValue **value) {
  *value = index >= 0 && index < solver->termValueCount ? &solver->termValues[index] : NULL;
  return PETSC_SUCCESS;
}
