/* Strict reading of PETSc's options database. */
#include "cli/cli.h"

enum { MOST_NAMES = 1024 + 128 * MOST_TERMS };

/* Families of PETSc's own options that it reads only later, or at the end. */
static const char *const petscFamilies[] = {
    "log_",          "options_",  "malloc_", "memory_view", "objects_dump",
    "mpidump",       "citations", "nox",     "vec_",        "mat_",
    "sf_",           "use_gpu_",  "viewer_", "saws_",       "get_total_flops",
    "build_twosided"};

/* Which of these exist depends on the preconditioner. */
static bool IsForPreconditioner(const char *name) {
  static const char *const families[] = {"pc_", "mg_", "sub_", "mat_"};
  static const char prefix[] = "abpg_metric_";
  bool is = false;
  for (int k = 0; k < COUNT(families) && !strncasecmp(name, prefix, strlen(prefix)); k++)
    is |= !strncasecmp(name + strlen(prefix), families[k], strlen(families[k]));
  return is;
}

static bool IsForOthers(const char *name) {
  const char *environment = getenv("PETSC_OPTIONS");
  const char *found = environment ? strstr(environment, name) : NULL;
  for (int k = 0; k < COUNT(petscFamilies); k++) {
    if (!strncasecmp(name, petscFamilies[k], strlen(petscFamilies[k]))) return true;
  }
  return found && found > environment && found[-1] == '-' && strncmp(name, "abpg", 4) != 0;
}

typedef struct {
  int count;
  char texts[MOST_NAMES][OPTION_LENGTH];
  const char *list[MOST_NAMES + 1];
} Names;

static void AddName(Names *names, const char *prefix, const char *name) {
  (void)snprintf(names->texts[names->count], sizeof names->texts[0], "%s%s", prefix, name);
  names->list[names->count] = names->texts[names->count];
  names->count++;
}

static PetscErrorCode ListNames(const Command *command, Names *names) {
  Abpg solver = NULL;
  const char *name = "";
  const char *value = NULL;
  for (const char *const *option = command->options; *option; option++) AddName(names, "", *option);
  for (const FileOption *file = command->files; file && file->name; file++) {
    char own[OPTION_LENGTH];
    AddName(names, "", file->name);
    for (int k = 0; file->role != OUTPUT && InputOption(file->name, k, own); k++)
      AddName(names, "", own);
  }
  AddName(names, "", "-single_process");
  AddName(names, "", "-options_file");
  AddName(names, "", "-log_view");
  if (!command->solves) return PETSC_SUCCESS;
  for (const TermOptions *term = termOptions; term < termOptions + termCount; term++) {
    AddName(names, "-abpg_", term->weight + 1);
    for (int k = TERM_FILES; k < TERM_PARTS; k++) AddName(names, "-abpg_", term->parts[k] + 1);
  }
  for (const char *const *option = command->options; *option; option++) {
    if (!strncmp(*option, "-loss_", 6)) AddName(names, "-abpg_", *option + 1);
  }
  PetscCall(AbpgCreate(WORLD, &solver));
  for (PetscInt k = 0; name; k++) {
    PetscCall(AbpgGetOption(solver, k, &name, &value));
    if (name) AddName(names, "-abpg_", name);
  }
  return AbpgDestroy(&solver);
}

static PetscErrorCode CheckNames(const Command *command, PetscInt count, char **given) {
  static Names names;
  PetscCall(ListNames(command, &names));
  for (PetscInt k = 0; k < count; k++) {
    char name[TEXT_LENGTH];
    PetscInt index = 0;
    (void)snprintf(name, sizeof name, "-%s", given[k]);
    if (!IsForOthers(given[k]) && !(command->solves && IsForPreconditioner(given[k])))
      PetscCall(AbpgParseChoice(WORLD, "option", name, names.list, &index));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CollectArguments(const Command *command, int argc, char **argv,
                                       Arguments *arguments) {
  PetscBool afterKey = PETSC_FALSE;
  arguments->words = calloc((size_t)argc, sizeof *arguments->words);
  PetscCheck(arguments->words, PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory");
  for (int k = 2; k < argc; k++) {
    PetscBool isKey = PETSC_FALSE;
    PetscCall(PetscOptionsValidKey(argv[k], &isKey));
    if (!isKey && !afterKey) {
      Demand(arguments->count < command->mostArguments,
             "unexpected argument '%s'; see 'abpg %s -help'", argv[k], command->name);
      arguments->words[arguments->count++] = argv[k];
    }
    afterKey = isKey;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode OptionsCheck(const Command *command, int argc, char **argv, Arguments *arguments) {
  PetscInt count = 0;
  char **names = NULL;
  char **values = NULL;
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  const PetscErrorCode code = CheckNames(command, count, names);
  PetscCall(PetscOptionsLeftRestore(NULL, &count, &names, &values));
  return code ? code : CollectArguments(command, argc, argv, arguments);
}

PetscErrorCode OptionsFindIdle(char name[OPTION_LENGTH]) {
  PetscInt count = 0;
  char **names = NULL;
  char **values = NULL;
  name[0] = 0;
  PetscCall(PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (PetscInt k = 0; k < count; k++) {
    if (IsForPreconditioner(names[k])) (void)snprintf(name, OPTION_LENGTH, "-%s", names[k]);
  }
  return PetscOptionsLeftRestore(NULL, &count, &names, &values);
}

bool IsGiven(const char *name) {
  PetscBool given = PETSC_FALSE;
  (void)PetscOptionsHasName(NULL, NULL, name, &given);
  return given;
}

bool IsNumber(const char *text) {
  char *end = NULL;
  (void)strtod(text, &end);
  return !*end;
}

PetscErrorCode OptionText(const char *name, const char **text) {
  const char *value = NULL;
  PetscBool given = PETSC_FALSE;
  PetscCall(PetscOptionsFindPair(NULL, NULL, name, &value, &given));
  Demand(!given || (value && value[0]), "%s needs a value", name);
  if (given) *text = value;
  return PETSC_SUCCESS;
}

PetscErrorCode OptionReal(const char *name, PetscReal *value) {
  const char *text = NULL;
  PetscCall(OptionText(name, &text));
  return text ? AbpgParseReal(WORLD, name, text, value) : PETSC_SUCCESS;
}

PetscErrorCode OptionCount(const char *name, PetscInt *value) {
  const char *text = NULL;
  PetscCall(OptionText(name, &text));
  return text ? AbpgParseCount(WORLD, name, text, value) : PETSC_SUCCESS;
}

PetscErrorCode OptionFlag(const char *name, PetscBool *value) {
  const char *text = NULL;
  PetscBool given = PETSC_FALSE;
  PetscCall(PetscOptionsFindPair(NULL, NULL, name, &text, &given));
  return given ? AbpgParseFlag(WORLD, name, text, value) : PETSC_SUCCESS;
}

PetscErrorCode OptionShape(const char *name, AbpgShape *shape) {
  const char *text = NULL;
  PetscCall(OptionText(name, &text));
  if (!text) return PETSC_SUCCESS;
  *shape = (AbpgShape){0};
  for (const char *at = text;; at++) {
    char extent[64];
    const size_t length = strcspn(at, ",x");
    (void)snprintf(extent, sizeof extent, "%.*s", (int)length, at);
    Demand(shape->dimensions < 3, "%s has at most 3 extents, as in 64,50,50", name);
    PetscCall(AbpgParseCount(WORLD, name, extent, &shape->extents[shape->dimensions]));
    Demand(shape->extents[shape->dimensions++] > 0, "%s: every extent must be 1 or more", name);
    at += length;
    if (!*at) return PETSC_SUCCESS;
  }
}

PetscErrorCode OptionGrid(AbpgGrid *grid) {
  const char *text = NULL;
  PetscCall(OptionText("-grid", &text));
  return text ? AbpgParseGrid(WORLD, "-grid", text, grid) : PETSC_SUCCESS;
}

PetscErrorCode OptionRecipe(const char *family, AbpgRecipe *recipe) {
  PetscCall(AbpgRecipeInitialize(WORLD, family, recipe));
  PetscCall(OptionCount("-n", &recipe->n));
  if (!strcmp(recipe->family, "rays")) recipe->m = 2 * PetscMin(recipe->n, PETSC_MAX_INT / 2);
  PetscCall(OptionCount("-m", &recipe->m));
  PetscCall(OptionCount("-seed", &recipe->seed));
  PetscCall(OptionCount("-row_nonzeros", &recipe->rowNonzeros));
  PetscCall(OptionCount("-band", &recipe->band));
  PetscCall(OptionReal("-density", &recipe->density));
  PetscCall(OptionReal("-noise", &recipe->noise));
  Demand(!recipe->band || recipe->rowNonzeros, "-band goes with -row_nonzeros");
  return OptionFlag("-float32", &recipe->single);
}

PetscErrorCode OptionRange(const char *name, char words[2][OPTION_LENGTH], bool *given) {
  const char *text = NULL;
  PetscCall(OptionText(name, &text));
  *given = text;
  if (!text) return PETSC_SUCCESS;
  const char *colon = strchr(text, ':');
  Demand(colon && strlen(text) < OPTION_LENGTH, "%s is FROM:TO, not '%s'", name, text);
  (void)snprintf(words[0], OPTION_LENGTH, "%.*s", (int)(colon - text), text);
  (void)snprintf(words[1], OPTION_LENGTH, "%s", colon + 1);
  return PETSC_SUCCESS;
}

PetscErrorCode OptionSamples(const char *path, AbpgSamples *samples) {
  static const char *const names[] = {"float64", "float32", "uint16", NULL};
  const char *text = names[ABPG_FLOAT64];
  char words[2][OPTION_LENGTH];
  PetscInt type = 0;
  bool ranged = false;
  PetscCall(OptionText("-output_type", &text));
  PetscCall(AbpgParseChoice(WORLD, "-output_type", text, names, &type));
  PetscCall(OptionRange("-output_range", words, &ranged));
  *samples = (AbpgSamples){(AbpgSampleType)type, NAN, NAN};
  Demand(path || !IsGiven("-output_type"), "-output_type needs -o too");
  Demand(!ranged || type == ABPG_UINT16, "-output_range needs -output_type uint16 too");
  if (ranged) PetscCall(AbpgParseReal(WORLD, "-output_range", words[0], &samples->low));
  if (ranged) PetscCall(AbpgParseReal(WORLD, "-output_range", words[1], &samples->high));
  Demand(!ranged || (samples->low < samples->high && isfinite(samples->high - samples->low)),
         "-output_range must rise, and be finite");
  return path ? AbpgSaveImage(WORLD, NULL, (AbpgShape){0}, samples, path) : PETSC_SUCCESS;
}

static const char *const readingOptions[] = {READING_OPTIONS};

const char *InputOption(const char *input, int index, char name[OPTION_LENGTH]) {
  if (index >= COUNT(readingOptions)) return NULL;
  (void)snprintf(name, OPTION_LENGTH, "%s_%s", input, readingOptions[index] + 1);
  return name;
}

bool IsWordOf(const char *name, const char *word) {
  const char *text = NULL;
  (void)PetscOptionsFindPair(NULL, NULL, name, &text, NULL);
  return text && !strcasecmp(text, word);
}

/* A word without a dot, a slash or a colon. A file of such a name is given as ./NAME. */
bool NamesBuiltIn(const char *option) {
  const char *text = NULL;
  (void)PetscOptionsFindPair(NULL, NULL, option, &text, NULL);
  return text && !strpbrk(text, "./:");
}
