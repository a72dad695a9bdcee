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
    SheetPrint(&sheet, "%" PetscInt_FMT ",%s,%d", point->iterations, AbpgReasonWord(point->reason),
               k + 1 == job->result.pathIndex);
    if (!isnan(job->result.intercept)) SheetPrint(&sheet, ",%.17g", point->intercept);
    if (job->result.folds)
      SheetPrint(&sheet, isnan(point->heldOutLoss) ? "," : ",%.17g", point->heldOutLoss);
    if (hasChi2) SheetPrint(&sheet, ",%.17g", point->chi2);
    if (hasError)
      SheetPrint(&sheet, isnan(point->heldOutError) ? "," : ",%.17g", point->heldOutError);
    if (hasScore) SheetPrint(&sheet, ",%.17g,%.17g", point->gcv, point->degreesOfFreedom);
    SheetPrint(&sheet, "\n");
  }
  return SheetSave(&sheet, job->pathTable);
}

PetscErrorCode PathSaveSolutions(const Job *job) {
  PetscInt rows = 0;
  while (PathPointAt(job, rows)) rows++;
  return rows ? SolutionsSave(job, rows, AbpgGetPathSolution, job->pathSolutions) : PETSC_SUCCESS;
}
