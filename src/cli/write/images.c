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

/* The version and the command line, quoted as for a shell. */
static PetscErrorCode DescribeCommand(char text[TEXT_LENGTH]) {
  static const char plain[] =
      "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-+_.,:/=";
  char **words = NULL;
  int count = 0;
  PetscCall(PetscGetArgs(&count, &words));
  size_t used = (size_t)snprintf(text, TEXT_LENGTH, "abpg " ABPG_VERSION ":");
  for (int k = 1; k < count && used + 4 * strlen(words[k]) + 4 < TEXT_LENGTH; k++) {
    const bool quoted = !words[k][0] || words[k][strspn(words[k], plain)];
    used += (size_t)snprintf(text + used, TEXT_LENGTH - used, quoted ? " '" : " ");
    for (const char *c = words[k]; *c; c++)
      used += (size_t)snprintf(text + used, TEXT_LENGTH - used, *c == '\'' ? "'\\'%c" : "%c", *c);
    if (quoted) used += (size_t)snprintf(text + used, TEXT_LENGTH - used, "'");
  }
  return PETSC_SUCCESS;
}

PetscErrorCode JobSaveImage(Job *job, Vec v, AbpgShape shape, const char *path) {
  const AbpgSampleType asked = job->samples.type;
  char command[TEXT_LENGTH];
  const bool sameUnit = !IsGiven("-gain") && path != job->resolution;
  const AbpgOrigin origin = {job->imageFile, sameUnit ? PETSC_TRUE : PETSC_FALSE, command};
  PetscCall(DescribeCommand(command));
  PetscCall(AbpgSaveImageWithOrigin(v, shape, &job->samples, &origin, path));
  if (job->samples.type != asked)
    JobWarn(job, "%s is written as float64, since its numbers are beyond float32's range", path);
  return PETSC_SUCCESS;
}
