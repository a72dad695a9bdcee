/* The options whose value is a Vec or a Mat, by the names that the program has for their files. */
#include "solver/settings.h"

typedef struct {
  const char *name;
  AbpgOptionKind kind;
  PetscErrorCode (*vector)(Abpg solver, Vec v);
  PetscErrorCode (*matrix)(Abpg solver, Mat A);
  size_t slot; /* without a setter: in the problem, or for a term's part in its statement */
} ArrayOption;

static const ArrayOption fixed[] = {
    {"weights", ABPG_OPTION_ROWS, AbpgSetWeights},
    {"sigma", ABPG_OPTION_ROWS, AbpgSetSigma},
    {"offset", ABPG_OPTION_ROWS, AbpgSetOffset},
    {"background", ABPG_OPTION_ROWS, AbpgSetBackground},
    {"folds", ABPG_OPTION_ROWS, AbpgSetFolds},
    {"lower", ABPG_OPTION_COLUMNS, .slot = offsetof(Problem, lower)},
    {"upper", ABPG_OPTION_COLUMNS, .slot = offsetof(Problem, upper)},
    {"penalty_factor", ABPG_OPTION_COLUMNS, AbpgSetPenaltyFactors},
    {"reference", ABPG_OPTION_COLUMNS, AbpgSetReference},
    {"truth", ABPG_OPTION_COLUMNS, AbpgSetTruth},
    {"pattern", ABPG_OPTION_COLUMNS, AbpgSetPattern},
    {"column_norms", ABPG_OPTION_COLUMNS, AbpgSetColumnNorms},
    {"groups", ABPG_OPTION_VECTOR, AbpgSetGroups},
    {"cells", ABPG_OPTION_VECTOR, AbpgSetCells},
    {"kernel_matrix", ABPG_OPTION_MATRIX, .matrix = AbpgSetKernelMatrix},
    {"metric_matrix", ABPG_OPTION_MATRIX, .matrix = AbpgSetMetricMatrix},
};

#define PART(name, kind, field) \
  { name, kind, .slot = offsetof(TermStatement, field) }
static const ArrayOption ofTerm[] = {
    PART("operator", ABPG_OPTION_OPERATOR, K),    PART("precision", ABPG_OPTION_MATRIX, precision),
    PART("weights", ABPG_OPTION_VECTOR, weights), PART("reference", ABPG_OPTION_COLUMNS, reference),
    PART("groups", ABPG_OPTION_VECTOR, groups),   PART("data", ABPG_OPTION_VECTOR, data),
    PART("sigma", ABPG_OPTION_VECTOR, sigma),     PART("offset", ABPG_OPTION_VECTOR, offset),
};

/* NULL for any other name. */
static const ArrayOption *Find(Abpg abpg, const char *name, void **slot) {
  for (int k = 0; name && k < COUNT(fixed); k++) {
    *slot = (char *)&abpg->problem + fixed[k].slot;
    if (!strcmp(name, fixed[k].name)) return &fixed[k];
  }
  for (int t = 0; name && t < abpg->problem.termCount; t++) {
    TermStatement *term = &abpg->problem.terms[t];
    const size_t length = strlen(term->name);
    if (strncmp(name, term->name, length) != 0 || name[length] != '_') continue;
    for (int k = 0; k < COUNT(ofTerm); k++) {
      *slot = (char *)term + ofTerm[k].slot;
      if (!strcmp(name + length + 1, ofTerm[k].name)) return &ofTerm[k];
    }
  }
  return NULL;
}

PetscErrorCode AbpgGetOptionKind(Abpg solver, const char name[], AbpgOptionKind *kind) {
  const ArrayOption *option = Find(solver, name, &(void *){NULL});
  *kind = option                             ? option->kind
          : SettingsHaveOption(solver, name) ? ABPG_OPTION_TEXT
                                             : ABPG_OPTION_UNKNOWN;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSetVectorOption(Abpg solver, const char name[], Vec value) {
  void *slot = NULL;
  const ArrayOption *option = Find(solver, name, &slot);
  Require(solver->comm, option && option->kind < ABPG_OPTION_MATRIX,
          "no option '%s' takes a vector", name ? name : "");
  return option->vector ? option->vector(solver, value) : SettingsHoldVec(solver, value, slot);
}

PetscErrorCode AbpgSetMatrixOption(Abpg solver, const char name[], Mat value) {
  void *slot = NULL;
  const ArrayOption *option = Find(solver, name, &slot);
  Require(solver->comm, option && option->kind >= ABPG_OPTION_MATRIX,
          "no option '%s' takes a matrix", name ? name : "");
  return option->matrix ? option->matrix(solver, value) : SettingsHoldMat(solver, value, slot);
}
