/* x with the names that a table's header gave A's columns. */
#include "cli/job.h"

enum { LISTED = 10 };

PetscErrorCode CoefficientsSave(Job *job, Vec v, const char *heading, const char *path) {
  SHEET(sheet);
  VEC(whole);
  const double *x = NULL;
  if (!job->columnNames || !IsCsvName(path) || job->data.shape.dimensions > 1) {
    PetscCall(ImagingCrop(job, v, &whole));
    const AbpgShape shape = CroppedShape(job);
    PetscCall(JobSaveImage(job, whole, shape, path));
    return BartKeepAxes(&job->readers, shape, 0, path);
  }
  PetscCall(GatherAtRoot(v, &whole));
  PetscCall(VecGetArrayRead(whole, &x));
  /* As R and pandas write row names, and as the reader takes them. */
  SheetPrint(&sheet, ",%s\n", heading);
  for (size_t j = 0; IsRoot() && job->columnNames[j]; j++) {
    SheetPrintCell(&sheet, job->columnNames[j]);
    SheetPrint(&sheet, ",%.17g\n", x[j]);
  }
  PetscCall(VecRestoreArrayRead(whole, &x));
  return SheetSave(&sheet, path);
}

PetscErrorCode CoefficientsPrintLargest(const Job *job) {
  VEC(whole);
  double *x = NULL;
  if (!job->columnNames || IsComplex(job->x)) return PETSC_SUCCESS;
  PetscCall(GatherAtRoot(job->x, &whole));
  PetscCall(VecGetArray(whole, &x));
  for (int k = 0; IsRoot() && k < LISTED; k++) {
    char name[200];
    size_t largest = 0;
    for (size_t j = 0; job->columnNames[j]; j++)
      largest = fabs(x[j]) > fabs(x[largest]) ? j : largest;
    if (x[largest] == 0) break;
    (void)snprintf(name, sizeof name, "%s", job->columnNames[largest]);
    MakePrintable(name);
    Say("%-10s %-13.6g %s\n", k ? "" : "largest", x[largest], name);
    x[largest] = 0;
  }
  return VecRestoreArray(whole, &x);
}
