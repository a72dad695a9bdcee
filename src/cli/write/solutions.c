/* Many solutions in one file, a row each: those of a path, or of a batch. */
#include "cli/job.h"

static PetscErrorCode SaveNamed(const Job *job, Vec matrix, PetscInt rows, PetscInt columns,
                                const char *path) {
  SHEET(sheet);
  VEC(whole);
  const double *values = NULL;
  for (PetscInt j = 0; j < columns; j++) {
    SheetPrintCell(&sheet, job->columnNames[j]);
    SheetPrint(&sheet, j + 1 < columns ? "," : "\n");
  }
  PetscCall(GatherAtRoot(matrix, &whole));
  PetscCall(VecGetArrayRead(whole, &values));
  for (PetscInt k = 0; IsRoot() && k < rows * columns; k++)
    SheetPrint(&sheet, (k + 1) % columns ? "%.17g," : "%.17g\n", values[k]);
  PetscCall(VecRestoreArrayRead(whole, &values));
  return SheetSave(&sheet, path);
}

static Vec Written(const Job *job) {
  return job->visible.dimensions ? job->data.b : job->x;
}

PetscErrorCode SolutionsCheck(const Job *job, PetscInt rows, const char *path) {
  PetscInt columns = 0;
  PetscCall(VecGetSize(Written(job), &columns));
  Demand((double)rows * (double)columns < (double)PETSC_MAX_INT,
         "%s: the solutions are too many numbers for this PETSc's indices; ask for fewer %s", path,
         job->batchCount ? "data sets" : "weights");
  return PETSC_SUCCESS;
}

PetscErrorCode SolutionsSave(const Job *job, PetscInt rows,
                             PetscErrorCode (*get)(Abpg, PetscInt, Vec), const char *path) {
  const AbpgShape image = CroppedShape(job);
  AbpgSamples samples = job->batchCount ? job->samples : (AbpgSamples){ABPG_FLOAT64};
  VEC(x);
  VEC(matrix);
  PetscInt columns = 0;
  PetscCall(VecGetSize(Written(job), &columns));
  PetscCall(VecDuplicate(job->x, &x));
  if (IsComplex(x)) columns /= 2;
  PetscCall((IsComplex(x) ? AbpgVecCreateComplex : VecCreateMPI)(WORLD, PETSC_DECIDE,
                                                                 rows * columns, &matrix));
  for (PetscInt k = 0; k < rows; k++) {
    VEC(visible);
    PetscCall(get(job->solver, k, x));
    PetscCall(ImagingCrop(job, x, &visible));
    PetscCall(MoveRow(visible, k, matrix, SCATTER_FORWARD));
  }
  if (job->columnNames && IsCsvName(path)) return SaveNamed(job, matrix, rows, columns, path);
  const bool stack =
      (job->batchCount && image.dimensions == 2) || (IsStackName(path) && image.dimensions > 1);
  const PetscInt *plane = image.extents + (image.dimensions == 3);
  return AbpgSaveImage(
      WORLD, matrix,
      stack ? (AbpgShape){3, {rows * (columns / plane[0] / plane[1]), plane[0], plane[1]}}
            : (AbpgShape){2, {rows, columns}},
      &samples, path);
}
