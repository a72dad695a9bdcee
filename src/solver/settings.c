/* The table of options, behind the setters and the options database alike. */
#include "solver/solver.h"

#include <strings.h>

typedef enum {
  NUMBER,
  WEIGHT,
  COUNTER,
  FLAG,
  PATH,
  WORDS,
  TYPE,
  KERNEL,
  CHOICE,
  LOSS,
  TERMS,
  OPERATOR
} OptionKind;

typedef struct {
  double low, high;
  bool lowAllowed;
  const char *text;
} Range;

static const Range nonnegative = {0, INFINITY, true, "0 or more"};
static const Range positive = {0, INFINITY, false, "more than 0"};
static const Range fraction = {0, 1, false, "between 0 and 1"};
static const Range share = {0, 1, true, "0 or more, and less than 1"};
static const Range aboveOne = {1, INFINITY, false, "more than 1"};

static const Range levelCounts = {1, 31, true, "from 1 to 30"};

typedef struct {
  const char *name;
  OptionKind kind;
  unsigned offset;
  const Range *range;
  double initial;
  bool keepsSetUp;
  const char *const *choices;
} Definition;

#define AT(field) offsetof(struct AbpgObject, field)

static const Definition fixed[] = {
    {"loss", LOSS, AT(problem.loss.function), NULL, 0},
    {"terms", TERMS},
    {"type", TYPE, AT(settings.method), NULL, 0},
    {"kernel", KERNEL, AT(settings.kernel), NULL, 0},
    {"lambda", NUMBER, AT(settings.lambda), &positive, NAN},
    {"c1", NUMBER, AT(settings.c1), &fraction, NAN},
    {"c2", NUMBER, AT(settings.c2), &fraction, NAN},
    {"mu", NUMBER, AT(settings.mu), &fraction, 0.9},
    {"eta", NUMBER, AT(settings.eta), &aboveOne, 2},
    {"rtol", NUMBER, AT(settings.rtol), &nonnegative, 1e-6, true},
    {"xtol", NUMBER, AT(settings.xtol), &nonnegative, 0, true},
    {"max_it", COUNTER, AT(settings.maxIterations), &nonnegative, 100000, true},
    {"max_time", NUMBER, AT(settings.maxSeconds), &nonnegative, NAN, true},
    {"warm_start", FLAG, AT(settings.warmStart), NULL, 0, true},
    {"monitor", FLAG, AT(settings.printIterations), NULL, 0, true},
    {"view", FLAG, AT(settings.view), NULL, 0, true},
    {"trace", PATH, AT(settings.trace), NULL, 0, true},
    {"checkpoint", PATH, AT(settings.checkpoint), NULL, 0, true},
    {"checkpoint_every", NUMBER, AT(settings.checkpointSeconds), &nonnegative, 600, true},
    {"resume", FLAG, AT(settings.resume), NULL, 0, true},
    {"intercept", FLAG, AT(problem.intercept), NULL, 0},
    {"standardize", FLAG, AT(problem.standardize), NULL, 0},
    {"cv", COUNTER, AT(path.foldCount), &nonnegative, 0, true},
    {"cv_seed", COUNTER, AT(path.seed), &nonnegative, 1, true},
    {"chi2", NUMBER, AT(path.chi2), &nonnegative, 0, true},
    {"metric", CHOICE, AT(settings.metric), .choices = metricNames},
    {"partition", CHOICE, AT(problem.partition), .choices = partitionNames},
    {"noise_level", NUMBER, AT(path.noiseLevel), &nonnegative, 0, true},
    {"path_solutions", FLAG, AT(path.keepsSolutions), NULL, 0, true},
    {"choose", CHOICE, AT(path.rule), .keepsSetUp = true, ruleNames},
    {"holdout", NUMBER, AT(path.holdout), &share, 0, true},
    {"check_jacobian", FLAG, AT(settings.checksJacobian), NULL, 0, true},
    {"samples", COUNTER, AT(posterior.count), &nonnegative, 0, true},
    {"sample_seed", COUNTER, AT(posterior.seed), &nonnegative, 1, true},
    {"sample_start", COUNTER, AT(posterior.start), &nonnegative, 0, true},
    {"sample_tol", NUMBER, AT(posterior.tolerance), &positive, 0.5, true},
    {"sample_file", PATH, AT(posterior.sampleFile), NULL, 0, true},
    {"checkerboard", WORDS, AT(posterior.checkerboard), NULL, 0, true},
    {"spike", WORDS, AT(posterior.spike), NULL, 0, true},
    {"std", FLAG, AT(posterior.std), NULL, 0, true},
    {"resolution", FLAG, AT(posterior.resolution), NULL, 0, true},
    {"image_tol", NUMBER, AT(settings.imageTolerance), &share, 0, true},
};

#define IN_TERM(field) offsetof(TermStatement, field)

/* Each term has these under its name. The loss has the first few. */
enum { OF_LOSS = 4 };
static const Definition ofTerm[] = {
    {"p", NUMBER, IN_TERM(parameters.p), &positive},
    {"eps", NUMBER, IN_TERM(parameters.eps), &nonnegative},
    {"delta", NUMBER, IN_TERM(parameters.delta), &positive},
    {"quantile", NUMBER, IN_TERM(parameters.quantile), &fraction},
    {"levels", COUNTER, IN_TERM(levels), &levelCounts},
    {"operator", OPERATOR, IN_TERM(builtIn)},
    {NULL, WEIGHT, IN_TERM(weight), &nonnegative, 0, true},
    {"follow", NUMBER, IN_TERM(follow), &nonnegative, 0, true},
};

typedef struct {
  const Definition *is;
  void *field;
  TermStatement *term; /* or NULL */
  Label label;         /* with a dash */
} Option;

static int OptionCount(Abpg abpg) {
  return COUNT(fixed) + OF_LOSS + COUNT(ofTerm) * abpg->problem.termCount;
}

static Option OptionAt(Abpg abpg, int index) {
  if (index < COUNT(fixed)) {
    Option option = {&fixed[index], (char *)abpg + fixed[index].offset};
    (void)snprintf(option.label.text, sizeof option.label.text, "-%s", fixed[index].name);
    return option;
  }
  const int k = index - COUNT(fixed) - OF_LOSS;
  TermStatement *term = k < 0 ? &abpg->problem.loss : &abpg->problem.terms[k / COUNT(ofTerm)];
  const Definition *is = &ofTerm[k < 0 ? k + OF_LOSS : k % COUNT(ofTerm)];
  return (Option){is, (char *)term + is->offset, term, TermLabel(term, is->name)};
}

/* -p is -lp_p too. */
static int IndexOf(Abpg abpg, const char *name) {
  if (name && !strcasecmp(name, "lp_p")) name = "p";
  for (int k = 0; name && k < OptionCount(abpg); k++) {
    if (!strcasecmp(OptionAt(abpg, k).label.text + 1, name)) return k;
  }
  return -1;
}

bool SettingsHaveOption(Abpg abpg, const char *name) {
  return IndexOf(abpg, name) >= 0;
}

void SettingsSetDefaults(Abpg abpg) {
  ProblemInitialize(&abpg->problem);
  for (int k = 0; k < COUNT(fixed); k++) {
    if (fixed[k].range) *(double *)OptionAt(abpg, k).field = fixed[k].initial;
  }
  abpg->settings.method = &quasiNewtonMethod;
}

static PetscErrorCode Find(Abpg abpg, const char *name, Option *option) {
  const int count = OptionCount(abpg);
  PetscInt index = IndexOf(abpg, name);
  SCRATCH(pool);
  Label *labels = NULL;
  const char **names = NULL;
  if (index < 0) {
    PetscCall(PoolNewAll(abpg->comm, &pool, count, &labels));
    PetscCall(PoolNewAll(abpg->comm, &pool, count + 1, &names));
    for (int k = 0; k < count; k++) {
      labels[k] = OptionAt(abpg, k).label;
      names[k] = labels[k].text + 1;
    }
    PetscCall(AbpgParseChoice(abpg->comm, "option", name, names, &index));
  }
  *option = OptionAt(abpg, (int)index);
  return option->is->keepsSetUp ? PETSC_SUCCESS : SettingsOutdate(abpg);
}

static PetscErrorCode Store(Abpg abpg, Option option, const char *label, double value) {
  const Range *range = option.is->range;
  Require(abpg->comm,
          (value > range->low || (range->lowAllowed && value == range->low)) && value < range->high,
          "%s must be %s%s, not %g", label, isinf(value) ? "finite and " : "", range->text, value);
  *(double *)option.field = value;
  if (!option.term) abpg->settings.given |= (uint64_t)1 << (unsigned)(option.is - fixed);
  if (!option.term || option.is->kind != WEIGHT) return PETSC_SUCCESS;
  option.term->follow = 0;
  if (option.term == &abpg->problem.terms[abpg->path.series.term]) abpg->path.series.count = 0;
  return PETSC_SUCCESS;
}

bool SettingsAreGiven(const Settings *settings, const char *name) {
  unsigned index = 0;
  while (strcmp(fixed[index].name, name) != 0) index++;
  return settings->given >> index & 1U;
}

PetscErrorCode SettingsSetNumber(Abpg abpg, const char *name, double value) {
  Option option;
  PetscCall(Find(abpg, name, &option));
  Require(abpg->comm, option.is->range, "%s is not a number", option.label.text);
  return !option.term && value == (double)PETSC_DEFAULT ? PETSC_SUCCESS
                                                        : Store(abpg, option, name, value);
}

static bool AreProportional(const Series *a, const Series *b) {
  bool are = a->count == b->count && !a->automatic && !b->automatic;
  for (int k = 0; are && k < a->count; k++)
    are = fabs(a->weights[k] / a->weights[0] * (b->weights[0] / b->weights[k]) - 1) <= 1e-9;
  return are;
}

/* An automatic series has no weight yet, and any will do for the set-up. A second series follows
 * the first. */
PetscErrorCode SettingsSetSeries(Abpg abpg, const Series *series) {
  Series *own = &abpg->path.series;
  TermStatement *term = &abpg->problem.terms[series->term];
  if (own->count && series->count && own->term != series->term) {
    Require(abpg->comm, AreProportional(own, series),
            "only one term can have a series of weights, not both -%s and -%s, unless they are in "
            "a fixed ratio; %s gives that ratio",
            abpg->problem.terms[own->term].name, term->name, TermLabel(term, "follow").text);
    term->follow = series->weights[0] / own->weights[0];
  } else {
    *own = *series;
    abpg->status.pathLength = series->count;
  }
  if (series->count) term->weight = series->weights[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode ParseSeries(Abpg abpg, Option option, const char *label, const char *text) {
  Series series = {.term = (int)(option.term - abpg->problem.terms)};
  PetscCall(SeriesParse(abpg->comm, label, text, &series));
  return SettingsSetSeries(abpg, &series);
}

static PetscErrorCode ParseOperator(Abpg abpg, TermStatement *term, const char *label,
                                    const char *text) {
  const char *names[MOST_BUILT_INS + 2] = {"identity"};
  PetscInt index = 0;
  for (int k = 0; builtIns[k]; k++) names[k + 1] = builtIns[k]->name;
  PetscCall(AbpgParseChoice(abpg->comm, label, text, names, &index));
  term->builtIn = index ? builtIns[index - 1] : NULL;
  return MatDestroy(&term->K);
}

static PetscErrorCode Parse(Abpg abpg, Option option, const char *label, const char *text) {
  void *field = option.field;
  double number = 0;
  PetscInt count = 0;
  PetscBool flag = PETSC_FALSE;
  if (option.is->kind == WEIGHT && IsSeries(text)) return ParseSeries(abpg, option, label, text);
  switch (option.is->kind) {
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
  case WORDS: return PoolCopyTextAll(abpg->comm, &abpg->pool, text && text[0] ? text : NULL, field);
  case TYPE: return MethodFind(abpg->comm, text, field);
  case KERNEL: return KernelFind(abpg->comm, text, field);
  case CHOICE: return AbpgParseChoice(abpg->comm, label, text, option.is->choices, field);
  case TERMS: return SettingsDeclareTerms(abpg, text);
  case OPERATOR: return ParseOperator(abpg, option.term, label, text);
  default: return FunctionFind(abpg->comm, text, true, field);
  }
}

PetscErrorCode AbpgSetOption(Abpg solver, const char name[], const char value[]) {
  Option option;
  PetscCall(Find(solver, name, &option));
  return Parse(solver, option, option.label.text, value);
}

/* The list grows as terms are declared. */
PetscErrorCode AbpgSetFromOptions(Abpg solver) {
  for (int k = 0; k < OptionCount(solver); k++) {
    const Option option = OptionAt(solver, k);
    char label[512];
    const char *text = NULL;
    PetscBool given = PETSC_FALSE;
    (void)snprintf(label, sizeof label, "-%sabpg_%s", solver->prefix ? solver->prefix : "",
                   option.label.text + 1);
    PetscCall(PetscOptionsFindPair(NULL, NULL, label, &text, &given));
    if (given && !option.is->keepsSetUp) PetscCall(SettingsOutdate(solver));
    if (given) PetscCall(Parse(solver, option, label, text));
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

static const char *DeclaredTerms(Abpg abpg) {
  size_t used = 0;
  abpg->text[0] = 0;
  for (int k = STANDARD_TERMS; k < abpg->problem.termCount; k++) {
    const TermStatement *term = &abpg->problem.terms[k];
    used += (size_t)snprintf(abpg->text + used, sizeof abpg->text - used, "%s%s:%s",
                             used ? "," : "", term->name, TermFunction(term)->name);
  }
  return abpg->text;
}

static const char *Text(Abpg abpg, Option option) {
  const void *field = option.field;
  const TermStatement *term = option.term;
  switch (option.is->kind) {
  case FLAG: return *(const bool *)field ? "true" : "false";
  case WORDS:
  case PATH: return *(const char *const *)field ? *(const char *const *)field : "";
  case TYPE: return abpg->settings.method->name;
  case KERNEL: return abpg->settings.kernel ? abpg->settings.kernel->name : "";
  case CHOICE: return option.is->choices[*(const PetscInt *)field];
  case LOSS: return FunctionLossName(abpg->problem.loss.function);
  case TERMS: return DeclaredTerms(abpg);
  case OPERATOR: return term && term->builtIn ? term->builtIn->name : "";
  default:
    return NumberText(abpg, term && field == &term->parameters.eps ? TermParameters(term).eps
                                                                   : *(const double *)field);
  }
}

/* Of a term's options, its weight and those that have a use or a value. */
static bool IsListed(Abpg abpg, Option option) {
  const TermStatement *term = option.term;
  if (!term || option.is->kind == WEIGHT || FunctionTakes(term->function, option.is->name))
    return true;
  if (option.is->kind == OPERATOR) return term->weight > 0 && term->builtIn && !term->K;
  return *(const double *)option.field > 0 || option.field == &abpg->problem.loss.parameters.p;
}

bool SettingsNextOption(Abpg abpg, int *next, const char **name, const char **value, bool *isText) {
  while (*next < OptionCount(abpg)) {
    const Option option = OptionAt(abpg, (*next)++);
    if (!IsListed(abpg, option)) continue;
    abpg->name = option.label;
    *name = option.term ? abpg->name.text + 1 : option.is->name;
    *value = Text(abpg, option);
    *isText = option.is->kind == PATH;
    return true;
  }
  return false;
}

PetscErrorCode AbpgGetOption(Abpg solver, PetscInt index, const char *name[], const char *value[]) {
  for (int next = 0; index >= 0 && SettingsNextOption(solver, &next, name, value, &(bool){false});
       index--) {
    if (index == 0) return PETSC_SUCCESS;
  }
  *name = *value = NULL;
  return PETSC_SUCCESS;
}
