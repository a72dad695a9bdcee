/* The options of `abpg solve`. A file's line makes its option known, protects the file, puts it in
 * the report, and gives an input its own reading options. Each term adds lines under its name. */
#include "cli/cli.h"

#include <strings.h>

static const FileOption fixedFiles[] = {
    {"-A", INPUT},
    {"-b", INPUT},
    {"-psf", INPUT},
    {"-angles", INPUT},
    {"-scan", INPUT},
    {"-masks", INPUT},
    {"-x0", INPUT},
    {"-truth", INPUT},
    {"-kernel_matrix", INPUT},
    {"-metric_matrix", INPUT},
    {"-penalty_factor", INPUT},
    {"-groups", INPUT},
    {"-folds", INPUT},
    {"-pattern", INPUT},
    {"-cells", INPUT},
    {"-weights", INPUT_OR_NUMBER},
    {"-background", INPUT_OR_NUMBER},
    {"-sigma", INPUT_OR_NUMBER},
    {"-offset", INPUT_OR_NUMBER},
    {"-reference", INPUT_OR_NUMBER},
    {"-lower", INPUT_OR_NUMBER},
    {"-upper", INPUT_OR_NUMBER},
    {"-flat", INPUT_OR_NUMBER},
    {"-dark", INPUT_OR_NUMBER},
    {"-preview", OUTPUT},
    {"-o", OUTPUT, .mayReplace = "-x0"},
    {"-report", OUTPUT},
    {"-path", OUTPUT},
    {"-path_solutions", OUTPUT},
    {"-std", OUTPUT},
    {"-resolution", OUTPUT},
    {"-recovered", OUTPUT},
    {"-sample_file", OUTPUT, .prefixed = true},
    {"-trace", OUTPUT, .prefixed = true},
    {"-checkpoint", OUTPUT, .prefixed = true},
};

static const char *const fixedOptions[] = {
    BEAM_OPTIONS, SAMPLE_OPTIONS, RECIPE_OPTIONS,   READING_OPTIONS, FORWARDED_OPTIONS,
    "-terms",     PSF_OPTIONS,    DETECTOR_OPTIONS, "-gain",         "-count_weights",
    "-fourier",   "-real",        "-generate",      "-shape",        "-noise_level",
    "-quiet",     "-target",      "-grid",          "-batch",        "-slab_slices"};

/* PETSc acts on these by itself. */
static const char *const ofPetsc[] = {"h",      "help",    "history", "info", "log",
                                      "malloc", "mat",     "options", "sf",   "v",
                                      "vec",    "version", "abpg"};

const TermPart termParts[TERM_PARTS] = {[TERM_OPERATOR] = {"operator", true, INPUT},
                                        [TERM_PRECISION] = {"precision", true, INPUT},
                                        [TERM_WEIGHTS] = {"weights", true, INPUT_OR_NUMBER},
                                        [TERM_REFERENCE] = {"reference", true, INPUT_OR_NUMBER},
                                        [TERM_GROUPS] = {"groups", true, INPUT},
                                        [TERM_DATA] = {"data", true, INPUT},
                                        [TERM_SIGMA] = {"sigma", true, INPUT_OR_NUMBER},
                                        [TERM_OFFSET] = {"offset", true, INPUT_OR_NUMBER},
                                        {"p"},
                                        {"eps"},
                                        {"delta"},
                                        {"quantile"},
                                        {"levels"},
                                        {"follow"}};

/* A process runs one command. */
TermOptions termOptions[MOST_TERMS];
int termCount;
const char *optionBeingRead, *memoryAdvice;
FileOption solveFiles[COUNT(fixedFiles) + MOST_TERMS * TERM_PARTS + 1];
const char *solveOptions[COUNT(fixedOptions) + MOST_TERMS * (TERM_PARTS + 1) + 1];

static bool IsFixed(const char *option) {
  bool is = false;
  for (int k = 0; k < COUNT(fixedFiles); k++) is |= !strcasecmp(option, fixedFiles[k].name);
  for (int k = 0; k < COUNT(fixedOptions); k++) is |= !strcasecmp(option, fixedOptions[k]);
  return is;
}

static PetscErrorCode NameOptions(const char *name, TermOptions *term) {
  (void)snprintf(term->weight, sizeof term->weight, "-%s", name);
  bool taken = IsFixed(term->weight);
  for (int k = 0; k < COUNT(ofPetsc); k++)
    taken |= !strncasecmp(name, ofPetsc[k], strcspn(name, "_")) &&
             strlen(ofPetsc[k]) == strcspn(name, "_");
  for (int k = 0; k < TERM_PARTS; k++) {
    (void)snprintf(term->parts[k], sizeof term->parts[k], "-%s_%s", name, termParts[k].name);
    taken |= IsFixed(term->parts[k]);
  }
  Demand(!taken, "-terms: the name '%s' is already an option", name);
  return PETSC_SUCCESS;
}

PetscErrorCode DeclareTerms(Abpg solver) {
  static const char *const spellings[] = {"-terms", "-abpg_terms"};
  for (int k = 0; k < COUNT(spellings); k++) {
    const char *list = NULL;
    PetscCall(OptionText(spellings[k], &list));
    if (list) PetscCall(AbpgSetOption(solver, "terms", list));
  }
  return PETSC_SUCCESS;
}

/* A term's file that is not given needs no reading options. */
PetscErrorCode ListSolveOptions(void) {
  __attribute__((cleanup(AbpgDestroy))) Abpg solver = NULL;
  FileOption *file = solveFiles + COUNT(fixedFiles);
  const char **option = solveOptions + COUNT(fixedOptions);
  const char *name = NULL;
  memcpy(solveFiles, fixedFiles, sizeof fixedFiles);
  memcpy((void *)solveOptions, (const void *)fixedOptions, sizeof fixedOptions);
  PetscCall(AbpgCreate(WORLD, &solver));
  PetscCall(DeclareTerms(solver));
  for (; termCount < MOST_TERMS && !AbpgGetTermName(solver, termCount, &name) && name;
       termCount++) {
    TermOptions *term = &termOptions[termCount];
    PetscCall(NameOptions(name, term));
    *option++ = term->weight;
    for (int k = 0; k < TERM_PARTS; k++) {
      if (termParts[k].isFile && IsGiven(term->parts[k])) {
        *file++ = (FileOption){term->parts[k], termParts[k].role};
      } else {
        *option++ = term->parts[k];
      }
    }
  }
  return PETSC_SUCCESS;
}
