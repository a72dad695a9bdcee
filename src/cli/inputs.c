/* From the data options of `abpg solve` to the solver's problem. */
#include "cli/job.h"

typedef struct {
  const char *A, *b, *psf, *angles, *family;
  AbpgGrid grid;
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

static PetscErrorCode LoadParameters(Job *job, const Files *files) {
  AbpgInstance *data = &job->data;
  AbpgFile file = NULL;
  PetscCall(ReadersOpen(&job->readers, files->psf ? "-psf" : "-angles",
                        files->psf ? files->psf : files->angles, &file));
  return AbpgFileLoadVector(file, ABPG_ARRAY_ANY, &data->parameters, &data->parameterShape);
}

/* The data's shape decides the operator, whose layout then decides the data's. */
static PetscErrorCode MakeOperator(Job *job, const Files *files, AbpgFile b) {
  AbpgInstance *data = &job->data;
  const char *path = files->psf ? files->psf : files->angles;
  Demand(b, "there is no data: give -b FILE");
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &data->b, &data->dataShape));
  PetscCall(VecDestroy(&data->b));
  PetscCall(LoadParameters(job, files));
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
  if (A) PetscCall(AbpgFileSetGrid(A, files->grid));
  PetscCall(A ? AbpgFileLoadMatrix(A, &data->A) : MakeOperator(job, files, b));
  PetscCall(MatCreateVecs(data->A, NULL, &data->b));
  PetscCall(AbpgFileLoadVector(b ? b : A, b ? ABPG_ARRAY_DATA : ABPG_ARRAY_COMPANION, &data->b,
                               &data->dataShape));
  if (A) PetscCall(AbpgFileGetColumnNames(A, &job->columnNames));
  return AbpgFileGetLabelWords(b ? b : A, job->labelWords);
}

static PetscErrorCode CheckRowsAlone(AbpgGrid grid) {
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  Demand(grid.rows <= 0 || (grid.rows == ranks && grid.columns == 1),
         "-grid is for a dense matrix; -psf and -angles take only %dx1 and auto", ranks);
  return PETSC_SUCCESS;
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
  PetscCall(OptionGrid(&files->grid));
  if (files->psf || files->angles) PetscCall(CheckRowsAlone(files->grid));
  if (files->family) {
    Demand(!files->b, "-generate makes its own data, so it does not go with -b");
    PetscCall(OptionRecipe(files->family, &recipe));
    PetscCall(AbpgGenerateOnGrid(WORLD, &recipe, files->grid, data));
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

/* A file, or for ABPG_ARRAY_ANY a number. `*v` stays NULL without the option. */
static PetscErrorCode LoadLike(Job *job, const char *option, Vec like, AbpgShape shape,
                               AbpgArray which, Vec *v) {
  const char *text = NULL;
  AbpgFile file = NULL;
  AbpgShape found;
  PetscCall(OptionText(option, &text));
  if (!text) return PETSC_SUCCESS;
  if (!*v) PetscCall(VecDuplicate(like, v));
  if (which == ABPG_ARRAY_ANY && IsNumber(text)) {
    const double number = strtod(text, NULL);
    Demand(!isnan(number), "%s: '%s' is not a number", option, text);
    PetscCall(PetscObjectSetName((PetscObject)*v, option));
    return VecSet(*v, number);
  }
  PetscCall(ReadersOpen(&job->readers, option, text, &file));
  PetscCall(AbpgFileLoadVector(file, which, v, &found));
  return CheckShape(text, found, shape);
}

static PetscErrorCode LoadRowVectors(Job *job) {
  VEC(weights);
  VEC(background);
  VEC(folds);
  PetscCall(LoadLike(job, "-folds", job->data.b, job->data.dataShape, ABPG_ARRAY_ANY, &folds));
  PetscCall(AbpgSetFolds(job->solver, folds));
  PetscCall(LoadLike(job, "-weights", job->data.b, job->data.dataShape, ABPG_ARRAY_ANY, &weights));
  PetscCall(
      LoadLike(job, "-background", job->data.b, job->data.dataShape, ABPG_ARRAY_ANY, &background));
  PetscCall(AbpgSetWeights(job->solver, weights));
  return AbpgSetBackground(job->solver, background);
}

static PetscErrorCode LoadColumnVectors(Job *job) {
  AbpgInstance *data = &job->data;
  VEC(lower);
  VEC(upper);
  VEC(factors);
  VEC(groups);
  PetscCall(MatCreateVecs(data->A, &job->x, NULL));
  PetscCall(LoadLike(job, "-lower", job->x, data->shape, ABPG_ARRAY_ANY, &lower));
  PetscCall(LoadLike(job, "-upper", job->x, data->shape, ABPG_ARRAY_ANY, &upper));
  PetscCall(AbpgSetBounds(job->solver, lower, upper));
  PetscCall(LoadLike(job, "-penalty_factor", job->x, data->shape, ABPG_ARRAY_ANY, &factors));
  PetscCall(AbpgSetPenaltyFactors(job->solver, factors));
  PetscCall(LoadLike(job, "-groups", job->x, data->shape, ABPG_ARRAY_ANY, &groups));
  PetscCall(AbpgSetGroups(job->solver, groups));
  PetscCall(LoadLike(job, "-truth", job->x, data->shape, ABPG_ARRAY_UNKNOWNS, &data->truth));
  PetscCall(AbpgSetTruth(job->solver, data->truth));
  const char *start = NULL;
  PetscCall(OptionText("-x0", &start));
  if (start) PetscCall(AbpgSetWarmStart(job->solver, PETSC_TRUE));
  return LoadLike(job, "-x0", job->x, data->shape, ABPG_ARRAY_UNKNOWNS, &job->x);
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

/* The shape of the data that an image gives. */
static PetscErrorCode ShapeData(Job *job, const Files *files) {
  AbpgInstance *data = &job->data;
  data->dataShape = data->shape;
  if (files->psf) return PETSC_SUCCESS;
  const bool stack = data->shape.dimensions == 3;
  Demand(data->shape.dimensions >= 2,
         "%s must be an image, or a stack of them; -shape gives its shape", files->b);
  PetscCall(VecGetSize(data->parameters, &data->dataShape.extents[stack]));
  return OptionCount("-bins", &data->dataShape.extents[1 + stack]);
}

static PetscErrorCode MakeImagingOperator(Job *job, const Files *files, AbpgFile x, bool adjoint) {
  AbpgInstance *data = &job->data;
  AbpgShape found;
  if (adjoint) return MakeOperator(job, files, x);
  PetscCall(AbpgFileLoadVector(x, ABPG_ARRAY_UNKNOWNS, &job->x, &found));
  PetscCall(VecDestroy(&job->x));
  if (!data->shape.dimensions) data->shape = Squeezed(found);
  PetscCall(LoadParameters(job, files));
  PetscCall(ShapeData(job, files));
  return files->psf ? MakeConvolution(files, data) : MakeProjector(files, data);
}

PetscErrorCode InputsLoadOperator(Job *job, bool adjoint) {
  AbpgInstance *data = &job->data;
  Files files = {0};
  AbpgFile file = NULL;
  AbpgShape found;
  PetscCall(OptionText("-A", &files.A));
  PetscCall(OptionText("-x", &files.b));
  PetscCall(OptionText("-psf", &files.psf));
  PetscCall(OptionText("-angles", &files.angles));
  PetscCall(OptionShape("-shape", &data->shape));
  Demand(!!files.A + !!files.psf + !!files.angles == 1 && files.b,
         "give -x FILE, and one of -A FILE, -psf FILE and -angles FILE; see 'abpg apply -help'");
  if (files.A) {
    PetscCall(ReadersOpen(&job->readers, "-A", files.A, &file));
    PetscCall(AbpgFileSetOption(file, "missing", "refuse"));
    PetscCall(AbpgFileLoadMatrix(file, &data->A));
  }
  PetscCall(ReadersOpen(&job->readers, "-x", files.b, &file));
  if (!files.A) PetscCall(MakeImagingOperator(job, &files, file, adjoint));
  PetscCall(MatCreateVecs(data->A, adjoint ? &data->b : &job->x, adjoint ? &job->x : &data->b));
  PetscCall(
      AbpgFileLoadVector(file, adjoint ? ABPG_ARRAY_DATA : ABPG_ARRAY_UNKNOWNS, &job->x, &found));
  PetscCall(CheckShape(files.b, found, adjoint ? data->dataShape : data->shape));
  return ReadersCheckUse(&job->readers);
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
  PetscCall(CheckGrid(job));
  return CheckImaging(job, &files);
}
