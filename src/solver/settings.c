/* The table of options, behind the setters and the options database alike. */
#include "solver/solver.h"

typedef enum { NUMBER, WEIGHT, COUNTER, FLAG, PATH, TYPE, KERNEL, LOSS } OptionKind;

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

static const Option fixed[] = {
    {"loss", LOSS, AT(problem.loss), NULL, 0},
    {"loss_p", NUMBER, AT(problem.lossPower), &aboveOne, NAN},
    {"p", NUMBER, AT(problem.p), &aboveOne, NAN},
    {"tv_eps", NUMBER, AT(problem.tvEpsilon), &nonnegative, 1e-3},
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
    {"intercept", FLAG, AT(problem.intercept), NULL, 0},
    {"standardize", FLAG, AT(problem.standardize), NULL, 0},
    {"cv", COUNTER, AT(path.foldCount), &nonnegative, 0},
    {"cv_seed", COUNTER, AT(path.seed), &nonnegative, 1},
};

enum { OPTIONS = COUNT(fixed) + PENALTIES };

/* Those of the table, and then a weight for each penalty. */
static Option OptionAt(int index) {
  const int k = index - COUNT(fixed);
  if (k < 0) return fixed[index];
  return (Option){penaltyKinds[k]->name, WEIGHT, AT(problem.penalties) + (size_t)k * sizeof(double),
                  &nonnegative, 0};
}

static int IndexOf(const char *name) {
  int index = 0;
  while (strcmp(OptionAt(index).name, name) != 0) index++;
  return index;
}

static void *Field(Abpg abpg, Option option) {
  return (char *)abpg + option.offset;
}

void SettingsSetDefaults(Abpg abpg) {
  for (int k = 0; k < OPTIONS; k++) {
    if (OptionAt(k).range) *(double *)Field(abpg, OptionAt(k)) = OptionAt(k).initial;
  }
  abpg->problem.loss = &leastSquaresLoss;
  abpg->settings.method = &quasiNewtonMethod;
}

static PetscErrorCode Find(Abpg abpg, const char *name, Option *option) {
  const char *names[OPTIONS + 1] = {0};
  PetscInt index = 0;
  for (int k = 0; k < OPTIONS; k++) names[k] = OptionAt(k).name;
  PetscCall(AbpgParseChoice(abpg->comm, "option", name, names, &index));
  *option = OptionAt((int)index);
  return PETSC_SUCCESS;
}

static PetscErrorCode Store(Abpg abpg, Option option, const char *label, double value) {
  const Range *range = option.range;
  Require(abpg->comm,
          (value > range->low || (range->lowAllowed && value == range->low)) && value < range->high,
          "%s must be %s%s, not %g", label, isinf(value) ? "finite and " : "", range->text, value);
  *(double *)Field(abpg, option) = value;
  if (PenaltyIndex(option.name) == abpg->path.series.penalty) abpg->path.series.count = 0;
  abpg->settings.given |= (uint64_t)1 << (unsigned)IndexOf(option.name);
  return PETSC_SUCCESS;
}

bool SettingsAreGiven(const Settings *settings, const char *name) {
  return settings->given >> (unsigned)IndexOf(name) & 1U;
}

PetscErrorCode SettingsSetNumber(Abpg abpg, const char *name, double value) {
  Option option;
  PetscCall(Find(abpg, name, &option));
  const bool ofProblem = option.offset < AT(settings);
  return !ofProblem && value == (double)PETSC_DEFAULT ? PETSC_SUCCESS
                                                      : Store(abpg, option, name, value);
}

/* An automatic series has no weight yet, and any will do for the set-up. */
PetscErrorCode SettingsSetSeries(Abpg abpg, const Series *series) {
  Series *own = &abpg->path.series;
  Require(abpg->comm, !own->count || !series->count || own->penalty == series->penalty,
          "only one penalty can have a series of weights, not both -%s and -%s",
          penaltyKinds[own->penalty]->name, penaltyKinds[series->penalty]->name);
  *own = *series;
  abpg->status.pathLength = series->count;
  if (series->count) abpg->problem.penalties[series->penalty] = series->weights[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode ParseSeries(Abpg abpg, Option option, const char *label, const char *text) {
  Series series = {.penalty = PenaltyIndex(option.name)};
  PetscCall(SeriesParse(abpg->comm, label, text, &series));
  return SettingsSetSeries(abpg, &series);
}

static PetscErrorCode Parse(Abpg abpg, Option option, const char *label, const char *text) {
  void *field = Field(abpg, option);
  double number = 0;
  PetscInt count = 0;
  PetscBool flag = PETSC_FALSE;
  if (option.kind == WEIGHT && IsSeries(text)) return ParseSeries(abpg, option, label, text);
  switch (option.kind) {
  case WEIGHT:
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
  Option option;
  char label[64];
  PetscCall(Find(solver, name, &option));
  (void)snprintf(label, sizeof label, "-%s", option.name);
  return Parse(solver, option, label, value);
}

PetscErrorCode AbpgSetFromOptions(Abpg solver) {
  for (int k = 0; k < OPTIONS; k++) {
    char label[256];
    const char *text = NULL;
    PetscBool given = PETSC_FALSE;
    (void)snprintf(label, sizeof label, "-%sabpg_%s", solver->prefix ? solver->prefix : "",
                   OptionAt(k).name);
    PetscCall(PetscOptionsFindPair(NULL, NULL, label, &text, &given));
    if (given) PetscCall(Parse(solver, OptionAt(k), label, text));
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

static const char *Text(Abpg abpg, Option option) {
  const void *field = Field(abpg, option);
  switch (option.kind) {
  case FLAG: return *(const bool *)field ? "true" : "false";
  case PATH: return *(const char *const *)field ? *(const char *const *)field : "";
  case TYPE: return abpg->settings.method->name;
  case KERNEL: return abpg->settings.kernel ? abpg->settings.kernel->name : "";
  case LOSS: return abpg->problem.loss->name;
  default: return NumberText(abpg, *(const double *)field);
  }
}

PetscErrorCode AbpgGetOption(Abpg solver, PetscInt index, const char *name[], const char *value[]) {
  const bool exists = index >= 0 && index < OPTIONS;
  *name = exists ? OptionAt((int)index).name : NULL;
  *value = exists ? Text(solver, OptionAt((int)index)) : NULL;
  return PETSC_SUCCESS;
}
