/* From the data options of `abpg solve` to the solver's problem. */
#include "cli/job.h"

typedef struct {
  const char *A, *b, *family;
  AbpgGrid grid;
} Files;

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
  if (b) PetscCall(AbpgFileSetOption(b, "missing", weights ? "keep" : A ? "refuse" : "nan"));
  if (A) PetscCall(AbpgFileSetGrid(A, files->grid));
  if (!A) return ImagingLoad(job, b);
  job->matrixFile = A;
  PetscCall(AbpgFileLoadMatrix(A, &data->A));
  PetscCall(ComplexAdapt(job, b ? b : A, b ? ABPG_ARRAY_DATA : ABPG_ARRAY_COMPANION));
  PetscCall(MatCreateVecs(data->A, NULL, &data->b));
  PetscCall(AbpgFileLoadVector(b ? b : A, b ? ABPG_ARRAY_DATA : ABPG_ARRAY_COMPANION, &data->b,
                               &data->dataShape));
  PetscCall(AbpgFileGetColumnNames(A, &job->columnNames));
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
  PetscCall(OptionText("-generate", &files->family));
  Demand(!!files->A + ImagingOperators() + !!files->family == 1,
         "give one of -A FILE, -psf FILE, -angles FILE, -scan FILE, -fourier and -generate FAMILY; "
         "see 'abpg "
         "solve -help'");
  PetscCall(OptionGrid(&files->grid));
  if (ImagingOperators()) PetscCall(CheckRowsAlone(files->grid));
  if (files->family) {
    Demand(!files->b, "-generate makes its own data, so it does not go with -b");
    PetscCall(OptionRecipe(files->family, &recipe));
    PetscCall(AbpgGenerateOnGrid(WORLD, &recipe, files->grid, data));
    PetscCall(VecDestroy(&data->start));
    PetscCall(ComplexAdapt(job, NULL, ABPG_ARRAY_ANY));
    if (IsGiven("-real") && IsComplex(data->truth)) PetscCall(VecDestroy(&data->truth));
  }
  PetscCall(OptionShape("-shape", &data->shape));
  return files->family ? PETSC_SUCCESS : LoadSystem(job, files);
}

static PetscErrorCode LoadRowVectors(Job *job) {
  VEC(background);
  VEC(folds);
  PetscCall(LoadLike(job, "-folds", job->data.b, ABPG_ARRAY_ANY, &folds));
  PetscCall(AbpgSetFolds(job->solver, folds));
  if (!job->weights) PetscCall(InputsLoadWeights(job));
  PetscCall(LoadLike(job, "-background", job->data.b, ABPG_ARRAY_ANY, &background));
  PetscCall(AbpgSetWeights(job->solver, job->weights));
  return AbpgSetBackground(job->solver, background);
}

/* The accuracy of a scene is that of its visible part, which only the program knows. */
static PetscErrorCode LoadTruth(Job *job) {
  PetscCall(LoadLike(job, "-truth", job->x, ABPG_ARRAY_UNKNOWNS, &job->data.truth));
  return job->visible.dimensions ? PETSC_SUCCESS : AbpgSetTruth(job->solver, job->data.truth);
}

static PetscErrorCode LoadColumnVectors(Job *job) {
  AbpgInstance *data = &job->data;
  VEC(lower);
  VEC(upper);
  VEC(factors);
  VEC(groups);
  PetscCall(MatCreateVecs(data->A, &job->x, NULL));
  PetscCall(LoadLike(job, "-lower", job->x, ABPG_ARRAY_ANY, &lower));
  PetscCall(LoadLike(job, "-upper", job->x, ABPG_ARRAY_ANY, &upper));
  PetscCall(AbpgSetBounds(job->solver, lower, upper));
  PetscCall(LoadLike(job, "-penalty_factor", job->x, ABPG_ARRAY_ANY, &factors));
  PetscCall(AbpgSetPenaltyFactors(job->solver, factors));
  PetscCall(LoadLike(job, "-groups", job->x, ABPG_ARRAY_ANY, &groups));
  PetscCall(AbpgSetGroups(job->solver, groups));
  PetscCall(LoadTruth(job));
  const char *start = NULL;
  PetscCall(OptionText("-x0", &start));
  if (start) PetscCall(AbpgSetWarmStart(job->solver, PETSC_TRUE));
  return LoadLike(job, "-x0", job->x, ABPG_ARRAY_UNKNOWNS, &job->x);
}

static PetscErrorCode LoadKernelMatrix(Job *job) {
  MAT(matrix);
  AbpgFile file = NULL;
  const char *path = NULL;
  const char *kernel = "mahalanobis";
  PetscCall(OptionText("-kernel_matrix", &path));
  if (!path) return PETSC_SUCCESS;
  PetscCall(OptionText("-abpg_kernel", &kernel));
  Demand(!strcasecmp(kernel, "mahalanobis"),
         "-kernel_matrix goes with the mahalanobis kernel, not %s", kernel);
  PetscCall(ReadersOpen(&job->readers, "-kernel_matrix", path, &file));
  PetscCall(AbpgFileSetOption(file, "complex", "refuse"));
  PetscCall(AbpgFileLoadMatrix(file, &matrix));
  return AbpgSetKernelMatrix(job->solver, matrix);
}

static PetscErrorCode LoadMatrixToApply(Job *job, const char *path, bool adjoint) {
  AbpgFile A = NULL;
  PetscCall(ReadersOpen(&job->readers, "-A", path, &A));
  PetscCall(AbpgFileSetOption(A, "target_values", "skip"));
  if (!adjoint) PetscCall(AbpgFileMatch(A, job->vectorFile));
  if (!adjoint) PetscCall(AbpgFileMatch(job->vectorFile, A));
  return AbpgFileLoadMatrix(A, &job->data.A);
}

PetscErrorCode InputsLoadOperator(Job *job, bool adjoint) {
  AbpgInstance *data = &job->data;
  Files files = {0};
  AbpgFile file = NULL;
  AbpgShape found;
  PetscCall(OptionText("-A", &files.A));
  PetscCall(OptionText("-x", &files.b));
  PetscCall(OptionShape("-shape", &data->shape));
  Demand(!!files.A + ImagingOperators() == 1 && files.b,
         "give -x FILE, and one of -A FILE, -psf FILE, -angles FILE and -fourier; see 'abpg apply "
         "-help'");
  PetscCall(ReadersOpen(&job->readers, "-x", files.b, &file));
  job->vectorFile = file;
  if (files.A) PetscCall(LoadMatrixToApply(job, files.A, adjoint));
  if (!files.A && adjoint) {
    PetscCall(ImagingLoad(job, file));
    job->x = data->b;
    PetscCall(MatCreateVecs(data->A, &data->b, NULL));
    return ReadersCheckUse(&job->readers);
  }
  if (!files.A) PetscCall(ImagingSimulate(job, file));
  PetscCall(ComplexAdapt(job, file, adjoint ? ABPG_ARRAY_DATA : ABPG_ARRAY_UNKNOWNS));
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
  PetscCall(WarnOfFiles(job, &job->readers));
  PetscCall(CheckGrid(job));
  PetscCall(CheckAllocation(job));
  return CheckImaging(job);
}
