/* Saving an array, and what its format can hold. */
#include "cli/job.h"

void WarnOfModulus(Job *job, const char *path) {
  JobWarn(job,
          "%s is a picture, and shows only the modulus of the complex numbers; .npy keeps them",
          path);
}

PetscErrorCode ComplexCheckOutput(Job *job, Vec v, const char *path) {
  PetscBool modulus = PETSC_FALSE;
  if (!path || !IsComplex(v)) return PETSC_SUCCESS;
  PetscCall(AbpgCheckComplexFormat(WORLD, path, &modulus));
  Demand(modulus || job->samples.type != ABPG_UINT16,
         "%s: complex numbers cannot be uint16; a picture has their modulus", path);
  if (modulus) WarnOfModulus(job, path);
  return PETSC_SUCCESS;
}

PetscErrorCode JobSaveImage(Job *job, Vec v, AbpgShape shape, const char *path) {
  const AbpgSampleType asked = job->samples.type;
  PetscCall(AbpgSaveImage(WORLD, v, shape, &job->samples, path));
  if (job->samples.type != asked)
    JobWarn(job, "%s is written as float64, since its numbers are beyond float32's range", path);
  return PETSC_SUCCESS;
}
