/* A point spread function and an image as a microscope or a telescope gives them. */
#include "cli/job.h"

PetscErrorCode FindPeak(Vec psf, AbpgShape shape, PetscInt peak[3]) {
  PetscInt place = 0;
  PetscCall(VecMax(psf, &place, &(double){0}));
  for (PetscInt k = shape.dimensions - 1; k >= 0; place /= shape.extents[k--])
    peak[k] = PetscMax(place, 0) % shape.extents[k];
  return PETSC_SUCCESS;
}

static PetscErrorCode OptionIndices(const char *text, AbpgShape shape, PetscInt indices[3]) {
  for (PetscInt k = 0; k < shape.dimensions; k++) {
    char word[OPTION_LENGTH];
    const size_t length = strcspn(text, ",");
    Demand((text[length] == ',') == (k + 1 < shape.dimensions),
           "-psf_center is peak, or an index for each of the %d axes, as in 32,32",
           (int)shape.dimensions);
    (void)snprintf(word, sizeof word, "%.*s", (int)length, text);
    PetscCall(AbpgParseCount(WORLD, "-psf_center", word, &indices[k]));
    text += length + 1;
  }
  return PETSC_SUCCESS;
}

/* The last bits of a sum depend on the ranks, and a checkpoint must not. */
static PetscErrorCode Normalize(Job *job) {
  double sum = 0;
  int exponent = 0;
  PetscCall(VecSum(job->data.parameters, &sum));
  Demand(sum > 0 && isnormal(sum), "-psf_normalize: %s sums to %g", job->parameterPath, sum);
  const float fraction = (float)frexp(sum, &exponent);
  return VecScale(job->data.parameters, 1 / ldexp(fraction, exponent));
}

PetscErrorCode CameraAdjustPsf(Job *job, AbpgShape *shape) {
  const char *text = NULL;
  PetscInt center[3] = {0};
  PetscBool normalizes = PETSC_FALSE;
  PetscCall(OptionFlag("-psf_normalize", &normalizes));
  if (normalizes) PetscCall(Normalize(job));
  PetscCall(OptionText("-psf_center", &text));
  if (!text) return PETSC_SUCCESS;
  PetscCall(IsWordOf("-psf_center", "peak") ? FindPeak(job->data.parameters, *shape, center)
                                            : OptionIndices(text, *shape, center));
  return AbpgCenterPsf(center, &job->data.parameters, shape);
}

/* The camera's own noise takes some pixels below its offset, and counts cannot be. */
PetscErrorCode CameraCorrect(Job *job) {
  VEC(dark);
  Vec b = job->data.b;
  double *values = NULL;
  double gain = 1;
  PetscInt count = 0;
  if (!IsGiven("-dark") && !IsGiven("-gain")) return PETSC_SUCCESS;
  Demand(!IsComplex(b), "-dark and -gain are for real images");
  PetscCall(OptionReal("-gain", &gain));
  Demand(gain > 0 && isnormal(gain), "-gain must be more than 0, not %g", gain);
  PetscCall(LoadLike(job, "-dark", b, ABPG_ARRAY_ANY, &dark));
  if (dark) PetscCall(VecAXPY(b, -1, dark));
  PetscCall(VecGetLocalSize(b, &count));
  PetscCall(VecGetArray(b, &values));
  for (PetscInt i = 0; i < count; i++)
    values[i] = job->fitsCounts && values[i] < 0 ? 0 : values[i] / gain;
  return VecRestoreArray(b, &values);
}
