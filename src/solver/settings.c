/* The table of options, behind the setters and the options database alike. */
#include "solver/solver.h"

typedef enum { NUMBER, COUNTER, FLAG, PATH, TYPE, KERNEL, LOSS } OptionKind;

typedef struct {
  double low, high;
  bool lowAllowed;
  const char *text;
} Range;

static const Range nonnegative = {0, INFINITY, true, "0 or more"};
static const Range positive = {0, INFINITY, false, "more than 0"};
static const Range fraction = {0, 1, false, "between 0 and 1"};
static const Range aboveOne = {1, INFINITY, false, "more than 1"};

typedef struct {
  const char *name;
  OptionKind kind;
  size_t offset;
  const Range *range;
  double initial;
} Option;

#define AT(field) offsetof(struct AbpgObject, field)

static const Option options[] = {
    {"loss", LOSS, AT(problem.loss), NULL, 0},
    {"loss_p", NUMBER, AT(problem.lossPower), &aboveOne, NAN},
    {"lp", NUMBER, AT(problem.lp), &nonnegative, 0},
    {"p", NUMBER, AT(problem.p), &aboveOne, NAN},
    {"l1", NUMBER, AT(problem.l1), &nonnegative, 0},
    {"l2", NUMBER, AT(problem.l2), &nonnegative, 0},
    {"tv", NUMBER, AT(problem.tv), &nonnegative, 0},
    {"tv_eps", NUMBER, AT(problem.tvEpsilon), &positive, 1e-3},
    {"type", TYPE, AT(settings.method), NULL, 0},
    {"kernel", KERNEL, AT(settings.kernel), NULL, 0},
    {"lambda", NUMBER, AT(settings.lambda), &positive, NAN},
    {"c1", NUMBER, AT(settings.c1), &fraction, NAN},
    {"c2", NUMBER, AT(settings.c2), &fraction, NAN},
    {"mu", NUMBER, AT(settings.mu), &fraction, 0.9},
    {"eta", NUMBER, AT(settings.eta), &aboveOne, 2},
    {"rtol", NUMBER, AT(settings.rtol), &nonnegative, 1e-6},
    {"xtol", NUMBER, AT(settings.xtol), &nonnegative, 0},
    {"max_it", COUNTER, AT(settings.maxIterations), &nonnegative, 100000},
    {"max_time", NUMBER, AT(settings.maxSeconds), &nonnegative, NAN},
    {"warm_start", FLAG, AT(settings.warmStart), NULL, 0},
    {"monitor", FLAG, AT(settings.printIterations), NULL, 0},
    {"view", FLAG, AT(settings.view), NULL, 0},
    {"trace", PATH, AT(settings.trace), NULL, 0},
    {"checkpoint", PATH, AT(settings.checkpoint), NULL, 0},
    {"checkpoint_every", NUMBER, AT(settings.checkpointSeconds), &nonnegative, 600},
    {"resume", FLAG, AT(settings.resume), NULL, 0},
};

static void *Field(Abpg abpg, const Option *option) {
  return (char *)abpg + option->offset;
}

void SettingsSetDefaults(Abpg abpg) {
  for (int k = 0; k < COUNT(options); k++) {
    if (options[k].range) *(double *)Field(abpg, &options[k]) = options[k].initial;
  }
  abpg->problem.loss = &leastSquaresLoss;
  abpg->settings.method = &quasiNewtonMethod;
}

static PetscErrorCode Find(Abpg abpg, const char *name, const Option **option) {
  const char *names[COUNT(options) + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < COUNT(options); k++) names[k] = options[k].name;
  PetscCall(AbpgParseChoice(abpg->comm, "option", name, names, &index));
  *option = &options[index];
  return PETSC_SUCCESS;
}

static PetscErrorCode Store(Abpg abpg, const Option *option, const char *label, double value) {
  const Range *range = option->range;
  Require(abpg->comm,
          (value > range->low || (range->lowAllowed && value == range->low)) && value < range->high,
          "%s must be %s%s, not %g", label, isinf(value) ? "finite and " : "", range->text, value);
  *(double *)Field(abpg, option) = value;
  abpg->settings.given |= (uint64_t)1 << (size_t)(option - options);
  return PETSC_SUCCESS;
}

bool SettingsAreGiven(Abpg abpg, const char *name) {
  for (size_t k = 0; k < COUNT(options); k++) {
    if (!strcmp(options[k].name, name)) return abpg->settings.given >> k & 1U;
  }
  return false;
}

PetscErrorCode SettingsSetNumber(Abpg abpg, const char *name, double value) {
  const Option *option = NULL;
  PetscCall(Find(abpg, name, &option));
  const bool ofProblem = option->offset < AT(settings);
  return !ofProblem && value == (double)PETSC_DEFAULT ? PETSC_SUCCESS
                                                      : Store(abpg, option, name, value);
}

static PetscErrorCode Parse(Abpg abpg, const Option *option, const char *label, const char *text) {
  void *field = Field(abpg, option);
  double number = 0;
  PetscInt count = 0;
  PetscBool flag = PETSC_FALSE;
  switch (option->kind) {
  case NUMBER:
    PetscCall(AbpgParseReal(abpg->comm, label, text, &number));
    return Store(abpg, option, label, number);
  case COUNTER:
    PetscCall(AbpgParseCount(abpg->comm, label, text, &count));
    return Store(abpg, option, label, (double)count);
  case FLAG:
    PetscCall(AbpgParseFlag(abpg->comm, label, text, &flag));
    *(bool *)field = flag;
    return PETSC_SUCCESS;
  case PATH:
    Require(abpg->comm, text && text[0], "%s needs a file name", label);
    return PoolCopyTextAll(abpg->comm, &abpg->pool, text, field);
  case TYPE: return MethodFind(abpg->comm, text, field);
  case KERNEL: return KernelFind(abpg->comm, text, field);
  default: return LossFind(abpg->comm, text, field);
  }
}

PetscErrorCode AbpgSetOption(Abpg solver, const char name[], const char value[]) {
  const Option *option = NULL;
  char label[64];
  PetscCall(Find(solver, name, &option));
  (void)snprintf(label, sizeof label, "-%s", option->name);
  return Parse(solver, option, label, value);
}

PetscErrorCode AbpgSetFromOptions(Abpg solver) {
  for (int k = 0; k < COUNT(options); k++) {
    char label[256];
    const char *text = NULL;
    PetscBool given = PETSC_FALSE;
    (void)snprintf(label, sizeof label, "-%sabpg_%s", solver->prefix ? solver->prefix : "",
                   options[k].name);
    PetscCall(PetscOptionsFindPair(NULL, NULL, label, &text, &given));
    if (given) PetscCall(Parse(solver, &options[k], label, text));
  }
  return PETSC_SUCCESS;
}

/* The shortest text that reads back as the number. */
static const char *NumberText(Abpg abpg, double value) {
  if (isnan(value)) return "";
  for (int digits = 15; digits <= 17; digits++) {
    (void)snprintf(abpg->text, sizeof abpg->text, "%.*g", digits, value);
    if (strtod(abpg->text, NULL) == value) break;
  }
  return abpg->text;
}

static const char *Text(Abpg abpg, const Option *option) {
  const void *field = Field(abpg, option);
  switch (option->kind) {
  case FLAG: return *(const bool *)field ? "true" : "false";
  case PATH: return *(const char *const *)field ? *(const char *const *)field : "";
  case TYPE: return abpg->settings.method->name;
  case KERNEL: return abpg->settings.kernel ? abpg->settings.kernel->name : "";
  case LOSS: return abpg->problem.loss->name;
  default: return NumberText(abpg, *(const double *)field);
  }
}

PetscErrorCode AbpgGetOption(Abpg solver, PetscInt index, const char *name[], const char *value[]) {
  const bool exists = index >= 0 && index < COUNT(options);
  *name = exists ? options[index].name : NULL;
  *value = exists ? Text(solver, &options[index]) : NULL;
  return PETSC_SUCCESS;
}
