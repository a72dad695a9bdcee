/* From the data options to A and b. */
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
  PetscCall(job->batchCount
                ? BatchLoad(job, b, files->b)
                : AbpgFileLoadVector(b ? b : A, b ? ABPG_ARRAY_DATA : ABPG_ARRAY_COMPANION,
                                     &data->b, &data->dataShape));
  PetscCall(AbpgFileGetColumnNames(A, &job->columnNames));
  return AbpgFileGetLabelWords(b ? b : A, job->labelWords);
}

static PetscErrorCode CheckRowsAlone(AbpgGrid grid) {
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  Demand(grid.rows <= 0 || (grid.rows == ranks && grid.columns == 1),
         "-grid is for a stored matrix; -psf and -angles take only %dx1 and auto", ranks);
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
  job->fitsShape |= IsWordOf("-shape", "auto") && (IsGiven("-angles") || IsGiven("-scan"));
  if (!job->fitsShape) PetscCall(OptionShape("-shape", &data->shape));
  return files->family ? PETSC_SUCCESS : LoadSystem(job, files);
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

PetscErrorCode ReadSystem(Job *job) {
  return LoadProblem(job, &(Files){0});
}
