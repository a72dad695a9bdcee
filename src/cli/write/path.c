/* What the program shows and writes of a path. */
#include "cli/job.h"

PetscErrorCode PathSaveTable(const Job *job) {
  SHEET(sheet);
  const AbpgPathPoint *point = PathPointAt(job, 0);
  const bool hasChi2 = point && !isnan(point->chi2);
  /* Scripts may count on the columns of a plain -cv. */
  const bool hasError = job->result.folds && (IsGiven("-choose") || IsGiven("-holdout"));
  const bool hasScore = !strcmp(JobSetting(job, "choose"), "gcv");
  SheetPrint(
      &sheet,
      "weight,misfit,penalty,nonzeros,rms_residual,accuracy,iterations,status,chosen%s%s%s%s%s\n",
      isnan(job->result.intercept) ? "" : ",intercept", job->result.folds ? ",cv_loss" : "",
      hasChi2 ? ",chi2" : "", hasError ? ",cv_error" : "",
      hasScore ? ",gcv,degrees_of_freedom" : "");
  for (PetscInt k = 0; (point = PathPointAt(job, k)); k++) {
    const double cells[] = {point->weight,   point->misfit,      point->penalty,
                            point->nonzeros, point->rmsResidual, point->accuracy};
    for (int c = 0; c < COUNT(cells); c++)
      SheetPrint(&sheet, isnan(cells[c]) ? "," : "%.17g,", cells[c]);
    SheetPrint(&sheet, "%" PetscInt_FMT ",%s,%d", point->iterations, StatusWord(point->reason),
               k + 1 == job->result.pathIndex);
    if (!isnan(job->result.intercept)) SheetPrint(&sheet, ",%.17g", point->intercept);
    if (job->result.folds) SheetPrint(&sheet, ",%.17g", point->heldOutLoss);
    if (hasChi2) SheetPrint(&sheet, ",%.17g", point->chi2);
    if (hasError) SheetPrint(&sheet, ",%.17g", point->heldOutError);
    if (hasScore) SheetPrint(&sheet, ",%.17g,%.17g", point->gcv, point->degreesOfFreedom);
    SheetPrint(&sheet, "\n");
  }
  return SheetSave(&sheet, job->pathTable);
}

/* Row `index` of a matrix that is a vector in row-major order. */
static PetscErrorCode PlaceRow(Vec x, PetscInt index, Vec matrix) {
  __attribute__((cleanup(ISDestroy))) IS places = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(x, &layout));
  PetscCall(ISCreateStride(WORLD, layout->n, index * layout->N + layout->rstart, 1, &places));
  PetscCall(VecScatterCreate(x, NULL, matrix, places, &scatter));
  PetscCall(VecScatterBegin(scatter, x, matrix, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, x, matrix, INSERT_VALUES, SCATTER_FORWARD);
}

static PetscErrorCode SaveNamed(const Job *job, Vec matrix, PetscInt rows, PetscInt columns) {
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
  return SheetSave(&sheet, job->pathSolutions);
}

static Vec Written(const Job *job) {
  return job->visible.dimensions ? job->data.b : job->x;
}

PetscErrorCode PathCheckSolutions(const Job *job) {
  const AbpgStatus *status = NULL;
  PetscInt columns = 0;
  PetscCall(AbpgGetStatus(job->solver, &status));
  PetscCall(VecGetSize(Written(job), &columns));
  Demand((double)status->pathLength * (double)columns < (double)PETSC_MAX_INT,
         "%s: the path's solutions are too many numbers for this PETSc's indices; ask for fewer "
         "weights",
         job->pathSolutions);
  return PETSC_SUCCESS;
}

PetscErrorCode PathSaveSolutions(const Job *job) {
  VEC(x);
  VEC(matrix);
  PetscInt rows = 0;
  PetscInt columns = 0;
  while (PathPointAt(job, rows)) rows++;
  if (!rows) return PETSC_SUCCESS;
  PetscCall(VecGetSize(Written(job), &columns));
  PetscCall(VecDuplicate(job->x, &x));
  if (IsComplex(x)) columns /= 2;
  PetscCall((IsComplex(x) ? AbpgVecCreateComplex : VecCreateMPI)(WORLD, PETSC_DECIDE,
                                                                 rows * columns, &matrix));
  for (PetscInt k = 0; k < rows; k++) {
    VEC(visible);
    PetscCall(AbpgGetPathSolution(job->solver, k, x));
    PetscCall(ImagingCrop(job, x, &visible));
    PetscCall(PlaceRow(visible, k, matrix));
  }
  if (job->columnNames && IsCsvName(job->pathSolutions))
    return SaveNamed(job, matrix, rows, columns);
  return AbpgSaveVector(matrix, (AbpgShape){2, {rows, columns}}, job->pathSolutions);
}
