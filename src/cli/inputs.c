/* From the data options of `abpg solve` to the solver's problem. */
#include "cli/job.h"

#define VEC(name) __attribute__((cleanup(VecDestroy))) Vec name = NULL

typedef struct {
  const char *A, *b, *psf, *angles, *family;
} Files;

/* A row or a column is a signal. */
static AbpgShape Squeezed(AbpgShape shape) {
  if (shape.dimensions != 2 || (shape.extents[0] > 1 && shape.extents[1] > 1)) return shape;
  return (AbpgShape){1, {shape.extents[0] * shape.extents[1]}};
}

static PetscErrorCode MakeConvolution(const Files *files, AbpgInstance *data) {
  if (!data->shape.dimensions) data->shape = Squeezed(data->dataShape);
  const AbpgShape psf =
      data->shape.dimensions == 1 ? Squeezed(data->parameterShape) : data->parameterShape;
  Demand(psf.dimensions == data->shape.dimensions,
         "%s has %d dimensions, but the image in %s has %d; -shape gives the image's", files->psf,
         (int)psf.dimensions, files->b, (int)data->shape.dimensions);
  return AbpgMatCreateConvolution(data->shape, data->parameters, psf, &data->A);
}

static PetscErrorCode MakeProjector(const Files *files, AbpgInstance *data) {
  const AbpgShape sinogram = data->dataShape;
  const bool stack = sinogram.dimensions == 3;
  PetscInt angles = 0;
  PetscCall(VecGetSize(data->parameters, &angles));
  Demand(sinogram.dimensions >= 2 && sinogram.extents[stack] == angles,
         "%s must be angles x bins, or slices x angles x bins, with the %" PetscInt_FMT
         " angles of %s",
         files->b, angles, files->angles);
  const PetscInt bins = sinogram.extents[1 + stack];
  const PetscInt middle = bins / 2;
  double center = (double)middle;
  PetscCall(OptionReal("-center", &center));
  if (!data->shape.dimensions) {
    data->shape = sinogram;
    data->shape.extents[stack] = bins;
  }
  return AbpgMatCreateProjector(data->shape, data->parameters, bins, center, &data->A);
}

/* The data's shape decides the operator, whose layout then decides the data's. */
static PetscErrorCode MakeOperator(Job *job, const Files *files, AbpgFile b) {
  AbpgInstance *data = &job->data;
  AbpgFile parameters = NULL;
  const char *path = files->psf ? files->psf : files->angles;
  Demand(b, "there is no data: give -b FILE");
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &data->b, &data->dataShape));
  PetscCall(VecDestroy(&data->b));
  PetscCall(ReadersOpen(&job->readers, files->psf ? "-psf" : "-angles", path, &parameters));
  PetscCall(
      AbpgFileLoadVector(parameters, ABPG_ARRAY_ANY, &data->parameters, &data->parameterShape));
  PetscCall(files->psf ? MakeConvolution(files, data) : MakeProjector(files, data));
  return PetscObjectSetName((PetscObject)data->A, path);
}

static PetscErrorCode LoadSystem(Job *job, const Files *files) {
  AbpgInstance *data = &job->data;
  AbpgFile A = NULL;
  AbpgFile b = NULL;
  const char *weights = NULL;
  PetscCall(OptionText("-weights", &weights));
  if (files->A) PetscCall(ReadersOpen(&job->readers, "-A", files->A, &A));
  if (files->b) PetscCall(ReadersOpen(&job->readers, "-b", files->b, &b));
  /* Weights can mask what is missing, and the solver checks that they do. */
  if (A) PetscCall(AbpgFileSetOption(A, "missing", weights ? "keep" : "refuse"));
  if (b) PetscCall(AbpgFileSetOption(b, "missing", weights ? "keep" : "refuse"));
  PetscCall(A ? AbpgFileLoadMatrix(A, &data->A) : MakeOperator(job, files, b));
  PetscCall(MatCreateVecs(data->A, NULL, &data->b));
  PetscCall(AbpgFileLoadVector(b ? b : A, b ? ABPG_ARRAY_DATA : ABPG_ARRAY_COMPANION, &data->b,
                               &data->dataShape));
  if (A) PetscCall(AbpgFileGetColumnNames(A, &job->columnNames));
  return AbpgFileGetLabelWords(b ? b : A, job->labelWords);
}

static PetscErrorCode LoadProblem(Job *job, Files *files) {
  AbpgInstance *data = &job->data;
  AbpgRecipe recipe;
  PetscCall(OptionText("-A", &files->A));
  PetscCall(OptionText("-b", &files->b));
  PetscCall(OptionText("-psf", &files->psf));
  PetscCall(OptionText("-angles", &files->angles));
  PetscCall(OptionText("-generate", &files->family));
  Demand(
      !!files->A + !!files->psf + !!files->angles + !!files->family == 1,
      "give one of -A FILE, -psf FILE, -angles FILE and -generate FAMILY; see 'abpg solve -help'");
  if (files->family) {
    Demand(!files->b, "-generate makes its own data, so it does not go with -b");
    PetscCall(OptionRecipe(files->family, &recipe));
    PetscCall(AbpgGenerate(WORLD, &recipe, data));
    PetscCall(VecDestroy(&data->start));
  }
  PetscCall(OptionShape("-shape", &data->shape));
  return files->family ? PETSC_SUCCESS : LoadSystem(job, files);
}

/* An image of the right size but the wrong shape is most likely transposed. */
static PetscErrorCode CheckShape(const char *path, AbpgShape found, AbpgShape wanted) {
  bool same = true;
  found = Squeezed(found);
  wanted = Squeezed(wanted);
  for (PetscInt k = 0; k < found.dimensions; k++)
    same = same && found.extents[k] == wanted.extents[k];
  Demand(same || found.dimensions != wanted.dimensions,
         "%s has the right number of entries in another shape; is it transposed?", path);
  return PETSC_SUCCESS;
}

/* A file, or where `constant` allows it a number. `*v` stays NULL without the option. */
static PetscErrorCode LoadLike(Job *job, const char *option, Vec like, AbpgShape shape,
                               bool constant, Vec *v) {
  const char *text = NULL;
  AbpgFile file = NULL;
  AbpgShape found;
  PetscCall(OptionText(option, &text));
  if (!text) return PETSC_SUCCESS;
  if (!*v) PetscCall(VecDuplicate(like, v));
  if (constant && IsNumber(text)) {
    const double number = strtod(text, NULL);
    Demand(!isnan(number), "%s: '%s' is not a number", option, text);
    PetscCall(PetscObjectSetName((PetscObject)*v, option));
    return VecSet(*v, number);
  }
  PetscCall(ReadersOpen(&job->readers, option, text, &file));
  PetscCall(AbpgFileLoadVector(file, constant ? ABPG_ARRAY_ANY : ABPG_ARRAY_UNKNOWNS, v, &found));
  return CheckShape(text, found, shape);
}

static PetscErrorCode LoadRowVectors(Job *job) {
  VEC(weights);
  VEC(background);
  PetscCall(LoadLike(job, "-weights", job->data.b, job->data.dataShape, true, &weights));
  PetscCall(LoadLike(job, "-background", job->data.b, job->data.dataShape, true, &background));
  PetscCall(AbpgSetWeights(job->solver, weights));
  return AbpgSetBackground(job->solver, background);
}

static PetscErrorCode LoadColumnVectors(Job *job) {
  AbpgInstance *data = &job->data;
  VEC(lower);
  VEC(upper);
  PetscCall(MatCreateVecs(data->A, &job->x, NULL));
  PetscCall(LoadLike(job, "-lower", job->x, data->shape, true, &lower));
  PetscCall(LoadLike(job, "-upper", job->x, data->shape, true, &upper));
  PetscCall(AbpgSetBounds(job->solver, lower, upper));
  PetscCall(LoadLike(job, "-truth", job->x, data->shape, false, &data->truth));
  PetscCall(AbpgSetTruth(job->solver, data->truth));
  const char *start = NULL;
  PetscCall(OptionText("-x0", &start));
  if (start) PetscCall(AbpgSetWarmStart(job->solver, PETSC_TRUE));
  return LoadLike(job, "-x0", job->x, data->shape, false, &job->x);
}

static PetscErrorCode LoadKernelMatrix(Job *job) {
  __attribute__((cleanup(MatDestroy))) Mat matrix = NULL;
  AbpgFile file = NULL;
  const char *path = NULL;
  const char *kernel = "mahalanobis";
  PetscCall(OptionText("-kernel_matrix", &path));
  if (!path) return PETSC_SUCCESS;
  PetscCall(OptionText("-abpg_kernel", &kernel));
  Demand(!strcasecmp(kernel, "mahalanobis"),
         "-kernel_matrix goes with the mahalanobis kernel, not %s", kernel);
  PetscCall(ReadersOpen(&job->readers, "-kernel_matrix", path, &file));
  PetscCall(AbpgFileLoadMatrix(file, &matrix));
  return AbpgSetKernelMatrix(job->solver, matrix);
}

static PetscErrorCode CheckImaging(Job *job, const Files *files) {
  if (files->psf) return CheckPsf(job, files->psf);
  if (!files->angles) return PETSC_SUCCESS;
  PetscCall(CheckAngles(job, files->angles));
  return CheckSinogram(job, files->b);
}

PetscErrorCode InputsLoad(Job *job) {
  Files files = {0};
  PetscCall(LoadProblem(job, &files));
  PetscCall(AbpgSetOperator(job->solver, job->data.A));
  PetscCall(AbpgSetData(job->solver, job->data.b));
  PetscCall(AbpgSetShape(job->solver, job->data.shape));
  PetscCall(LoadRowVectors(job));
  PetscCall(LoadColumnVectors(job));
  PetscCall(LoadKernelMatrix(job));
  PetscCall(ReadersCheckUse(&job->readers));
  return CheckImaging(job, &files);
}
