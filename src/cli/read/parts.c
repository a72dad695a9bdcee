/* All that `abpg solve` reads besides A and b. */
#include "cli/job.h"

#include <strings.h>

static PetscErrorCode LoadMatrix(Job *job, const char *option, const char *pairs, Mat *matrix) {
  AbpgFile file = NULL;
  const char *path = NULL;
  PetscCall(OptionText(option, &path));
  if (!path) return PETSC_SUCCESS;
  PetscCall(ReadersOpen(&job->readers, option, path, &file));
  PetscCall(AbpgFileSetOption(file, "complex", pairs));
  return AbpgFileLoadMatrix(file, matrix);
}

static PetscErrorCode LoadKernelMatrix(Job *job, Mat *matrix) {
  const char *kernel = "mahalanobis";
  PetscCall(OptionText("-abpg_kernel", &kernel));
  Demand(!IsGiven("-kernel_matrix") || !strcasecmp(kernel, "mahalanobis"),
         "-kernel_matrix goes with the mahalanobis kernel, not %s", kernel);
  return LoadMatrix(job, "-kernel_matrix", "refuse", matrix);
}

/* A file of any length, or a number as a single entry. The solver checks the length. */
static PetscErrorCode LoadAny(Job *job, const char *option, int part, Vec *v) {
  const char *text = NULL;
  AbpgFile file = NULL;
  double number = 0;
  PetscCall(OptionText(option, &text));
  if (!text) return PETSC_SUCCESS;
  if (termParts[part].role == INPUT_OR_NUMBER && IsNumber(text)) {
    PetscCall(OptionReal(option, &number));
    PetscCall(VecCreateMPI(WORLD, PETSC_DECIDE, 1, v));
    return VecSet(*v, number);
  }
  PetscCall(ReadersOpen(&job->readers, option, text, &file));
  if (part == TERM_GROUPS) PetscCall(AbpgFileSetOption(file, "categories", "keep"));
  if (part == TERM_DATA || part == TERM_SIGMA)
    PetscCall(AbpgFileSetOption(file, "missing", "keep"));
  return AbpgFileLoadVector(file, part == TERM_DATA ? ABPG_ARRAY_DATA : ABPG_ARRAY_ANY, v, NULL);
}

/* A model is read as x is: by the columns' names, and in its shape. */
static PetscErrorCode LoadModel(Job *job, const char *option, Vec *v) {
  const char *text = "";
  PetscCall(OptionText(option, &text));
  return LoadLike(job, option, job->x, IsNumber(text) ? ABPG_ARRAY_ANY : ABPG_ARRAY_UNKNOWNS, v);
}

/* So is a value for each entry of x. */
static PetscErrorCode LoadPerRow(Job *job, const TermOptions *options, int part, Vec *v) {
  PetscInt sizes[2] = {0, 0};
  PetscCall(LoadAny(job, options->parts[part], part, v));
  if (!*v ||
      (IsGiven(options->parts[TERM_OPERATOR]) && !NamesBuiltIn(options->parts[TERM_OPERATOR])))
    return PETSC_SUCCESS;
  PetscCall(VecGetSize(*v, &sizes[0]));
  PetscCall(VecGetSize(job->x, &sizes[1]));
  if (sizes[0] * (1 + IsComplex(job->x)) != sizes[1]) return PETSC_SUCCESS;
  PetscCall(VecDestroy(v));
  return LoadLike(job, options->parts[part], job->x, ABPG_ARRAY_ANY, v);
}

static PetscErrorCode LoadPart(Job *job, const TermOptions *options, int part, TermInputs *term) {
  const char *option = options->parts[part];
  if (part == TERM_OPERATOR && NamesBuiltIn(option)) return PETSC_SUCCESS;
  if (part == TERM_OPERATOR || part == TERM_PRECISION)
    return LoadMatrix(job, option, "keep", &term->matrices[part]);
  if (part == TERM_REFERENCE) return LoadModel(job, option, &term->vectors[part]);
  if (part == TERM_WEIGHTS || part == TERM_GROUPS)
    return LoadPerRow(job, options, part, &term->vectors[part]);
  return LoadAny(job, option, part, &term->vectors[part]);
}

static PetscErrorCode LoadTerm(Job *job, const TermOptions *options, TermInputs *term) {
  for (int k = 0; k < TERM_FILES; k++) {
    optionBeingRead = options->parts[k];
    PetscCall(LoadPart(job, options, k, term));
  }
  optionBeingRead = NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode LoadErrorsAndModel(Job *job, Vec *vectors) {
  const char *offset = "";
  PetscCall(OptionText("-offset", &offset));
  if (!IsNumber(offset)) PetscCall(VecDuplicate(job->data.b, &vectors[OFFSET]));
  PetscCall(
      LoadLike(job, optionBeingRead = "-sigma", job->data.b, ABPG_ARRAY_ANY, &vectors[SIGMA]));
  PetscCall(
      LoadLike(job, optionBeingRead = "-offset", job->data.b, ABPG_ARRAY_ANY, &vectors[OFFSET]));
  PetscCall(LoadModel(job, optionBeingRead = "-reference", &vectors[REFERENCE]));
  optionBeingRead = NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode LoadRowVectors(Job *job, Vec *vectors) {
  Vec b = job->data.b;
  PetscCall(LoadLike(job, "-folds", b, ABPG_ARRAY_ANY, &vectors[FOLDS]));
  if (!job->weights && !job->beam.bins) PetscCall(InputsLoadWeights(job));
  return LoadLike(job, "-background", b, ABPG_ARRAY_ANY, &vectors[BACKGROUND]);
}

static PetscErrorCode LoadColumnVectors(Job *job, Vec *vectors) {
  PetscCall(MatCreateVecs(job->data.A, &job->x, NULL));
  PetscCall(LoadLike(job, "-lower", job->x, ABPG_ARRAY_ANY, &vectors[LOWER]));
  PetscCall(LoadLike(job, "-upper", job->x, ABPG_ARRAY_ANY, &vectors[UPPER]));
  PetscCall(LoadLike(job, "-penalty_factor", job->x, ABPG_ARRAY_ANY, &vectors[FACTORS]));
  PetscCall(IsGiven("-group_operator")
                ? LoadAny(job, "-groups", TERM_GROUPS, &vectors[GROUPS])
                : LoadLike(job, "-groups", job->x, ABPG_ARRAY_ANY, &vectors[GROUPS]));
  PetscCall(LoadLike(job, "-truth", job->x, ABPG_ARRAY_UNKNOWNS, &job->data.truth));
  if (job->data.start) return VecCopy(job->data.start, job->x);
  return LoadLike(job, "-x0", job->x, ABPG_ARRAY_UNKNOWNS, &job->x);
}

/* A generated mesh has no shape, so it brings the operator of -smooth along. */
static PetscErrorCode GenerateRoughness(const TermOptions *options, TermInputs *term) {
  const char *family = NULL;
  AbpgRecipe recipe;
  PetscCall(OptionText("-generate", &family));
  if (!family || strcmp(options->weight, "-smooth") != 0 ||
      IsGiven(options->parts[TERM_OPERATOR]) || IsGiven(options->parts[TERM_PRECISION]))
    return PETSC_SUCCESS;
  PetscCall(OptionRecipe(family, &recipe));
  return AbpgGenerateRoughness(WORLD, &recipe, &term->matrices[TERM_OPERATOR]);
}

PetscErrorCode ReadParts(Job *job, Parts *parts) {
  PetscCall(LoadRowVectors(job, parts->vectors));
  PetscCall(LoadColumnVectors(job, parts->vectors));
  PetscCall(LoadErrorsAndModel(job, parts->vectors));
  PetscCall(LoadLike(job, "-pattern", job->x, ABPG_ARRAY_UNKNOWNS, &parts->vectors[PATTERN]));
  PetscCall(LoadAny(job, "-cells", TERM_OPERATOR, &parts->vectors[CELLS]));
  PetscCall(LoadKernelMatrix(job, &parts->kernel));
  PetscCall(LoadMatrix(job, "-metric_matrix", "refuse", &parts->metric));
  for (int k = 0; k < termCount; k++) {
    PetscCall(LoadTerm(job, &termOptions[k], &parts->terms[k]));
    PetscCall(GenerateRoughness(&termOptions[k], &parts->terms[k]));
  }
  PetscCall(ReadersCheckUse(&job->readers));
  PetscCall(WarnOfFiles(job, &job->readers));
  PetscCall(CheckGrid(job));
  PetscCall(VecDestroy(&job->data.start));
  PetscCall(CheckAllocation(job));
  return job->beam.bins ? PETSC_SUCCESS : CheckImaging(job);
}
