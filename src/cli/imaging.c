/* From the options of deblurring and tomography to A, b and their shapes. */
#include "cli/job.h"

int ImagingOperators(void) {
  return IsGiven("-fourier") + IsGiven("-psf") + (IsGiven("-angles") || IsGiven("-scan"));
}

PetscErrorCode ImagingCheckOptions(void) {
  static const char *const ofBeam[] = {BEAM_OPTIONS};
  for (int k = 0; k < COUNT(ofBeam); k++)
    Demand(!IsGiven(ofBeam[k]) || IsGiven("-angles") || IsGiven("-scan"), "%s needs -angles too",
           ofBeam[k]);
  Demand(IsGiven("-source_distance") == IsGiven("-detector_distance"),
         "-source_distance and -detector_distance go together");
  Demand(!IsGiven("-boundary") || IsGiven("-psf"), "-boundary needs -psf too");
  Demand(!IsGiven("-masks") || IsGiven("-fourier"), "-masks needs -fourier too");
  Demand(!IsGiven("-count_weights") || IsGiven("-scan"), "-count_weights needs -scan too");
  Demand(!IsGiven("-scan") || !IsGiven("-b"), "-scan holds the data, so it does not go with -b");
  return PETSC_SUCCESS;
}

AbpgShape Squeezed(AbpgShape shape) {
  if (shape.dimensions != 2 || (shape.extents[0] > 1 && shape.extents[1] > 1)) return shape;
  return (AbpgShape){1, {shape.extents[0] * shape.extents[1]}};
}

bool AreSameShape(AbpgShape a, AbpgShape b) {
  return a.dimensions == b.dimensions &&
         !memcmp(a.extents, b.extents, (size_t)a.dimensions * sizeof *a.extents);
}

PetscErrorCode LoadParameters(Job *job, const char *option) {
  AbpgInstance *data = &job->data;
  AbpgFile file = NULL;
  PetscCall(OptionText(option, &job->parameterPath));
  PetscCall(ReadersOpen(&job->readers, option, job->parameterPath, &file));
  PetscCall(AbpgFileSetOption(file, "complex", "refuse"));
  /* A missing angle shows in their number. */
  if (!strcmp(option, "-angles")) PetscCall(AbpgFileSetOption(file, "empty_lines", "skip"));
  return AbpgFileLoadVector(file, ABPG_ARRAY_ANY, &data->parameters, &data->parameterShape);
}

/* `given` is the shape of the data, or of x if `isScene`. */
static PetscErrorCode MakeBlur(Job *job, AbpgShape given, bool isScene) {
  static const char *const names[] = {"zero", "reflect", "periodic", "free", NULL};
  AbpgInstance *data = &job->data;
  AbpgShape image = data->shape.dimensions ? data->shape : Squeezed(given);
  const char *text = names[ABPG_BOUNDARY_ZERO];
  PetscInt boundary = 0;
  PetscCall(OptionText("-boundary", &text));
  PetscCall(AbpgParseChoice(WORLD, "-boundary", text, names, &boundary));
  PetscCall(LoadParameters(job, "-psf"));
  const AbpgShape psf =
      image.dimensions == 1 ? Squeezed(data->parameterShape) : data->parameterShape;
  Demand(psf.dimensions == image.dimensions || (psf.dimensions == 2 && image.dimensions == 3),
         "%s has %d dimensions, but the image has %d; -shape gives the image's", job->parameterPath,
         (int)psf.dimensions, (int)image.dimensions);
  for (PetscInt k = 1; isScene && boundary == ABPG_BOUNDARY_FREE && k <= psf.dimensions; k++) {
    image.extents[image.dimensions - k] -= psf.extents[psf.dimensions - k] - 1;
    Demand(image.extents[image.dimensions - k] > 0,
           "with -boundary free, x is the whole scene, and must be at least as large as %s",
           job->parameterPath);
  }
  if (isScene) data->dataShape = image;
  if (!isScene && boundary == ABPG_BOUNDARY_FREE) job->visible = image;
  PetscCall(AbpgMatCreateBlur(image, data->parameters, psf, (AbpgBoundary)boundary, &data->shape,
                              &data->A));
  return PetscObjectSetName((PetscObject)data->A, job->parameterPath);
}

/* The data's shape decides the operator, whose layout then decides the data's. */
PetscErrorCode ImagingLoad(Job *job, AbpgFile b) {
  AbpgInstance *data = &job->data;
  Demand(b || IsGiven("-scan"), "there is no data: give -b FILE");
  if (!IsGiven("-psf") && !IsGiven("-fourier")) return TomographyLoad(job, b);
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &data->b, &data->dataShape));
  PetscCall(VecDestroy(&data->b));
  PetscCall(IsGiven("-psf") ? MakeBlur(job, data->dataShape, false)
                            : FourierMake(job, b, data->dataShape));
  PetscCall(ComplexAdapt(job, b, ABPG_ARRAY_DATA));
  PetscCall(MatCreateVecs(data->A, NULL, &data->b));
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &data->b, NULL));
  return AbpgFileGetLabelWords(b, job->labelWords);
}

PetscErrorCode ImagingSimulate(Job *job, AbpgFile x) {
  VEC(image);
  AbpgShape found;
  PetscCall(AbpgFileLoadVector(x, ABPG_ARRAY_UNKNOWNS, &image, &found));
  PetscCall(VecDestroy(&image));
  if (!job->data.shape.dimensions) job->data.shape = Squeezed(found);
  if (IsGiven("-fourier")) return FourierMake(job, NULL, found);
  return IsGiven("-psf") ? MakeBlur(job, found, true) : TomographySimulate(job);
}

PetscErrorCode ImagingAdaptImage(Job *job, AbpgFile file, AbpgArray which, Vec v, bool *adapted) {
  VEC(stored);
  AbpgShape found;
  if (!job->visible.dimensions) return PETSC_SUCCESS;
  PetscCall(AbpgFileLoadVector(file, which, &stored, &found));
  *adapted = AreSameShape(Squeezed(found), Squeezed(job->visible)) && !IsComplex(stored);
  return *adapted ? AbpgFitImage(stored, job->visible, v, job->data.shape) : PETSC_SUCCESS;
}

/* Counts the pixels that are NaN and have a weight, and those that are not NaN. `weights` may be
 * NULL; otherwise it gets its zeros. */
static PetscErrorCode MaskPixels(Vec b, Vec weights, double counts[2]) {
  const PetscInt width = 1 + IsComplex(b);
  const double *values = NULL;
  double *w = NULL;
  PetscInt size = 0;
  counts[0] = counts[1] = 0;
  PetscCall(VecGetLocalSize(b, &size));
  PetscCall(VecGetArrayRead(b, &values));
  if (weights) PetscCall(VecGetArray(weights, &w));
  for (PetscInt k = 0; k < size; k += width) {
    const bool blank = isnan(values[k]) || isnan(values[k + width - 1]);
    counts[!blank] += !blank || !w || w[k / width] != 0;
    if (blank && w) w[k / width] = 0;
  }
  if (weights) PetscCall(VecRestoreArray(weights, &w));
  PetscCall(VecRestoreArrayRead(b, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, counts, 2, MPI_DOUBLE, MPI_SUM, WORLD));
  return PETSC_SUCCESS;
}

PetscErrorCode ImagingMaskNan(Job *job) {
  const char *name = NULL;
  double counts[2];
  PetscCall(MaskPixels(job->data.b, job->weights, counts));
  if (counts[0] == 0) return PETSC_SUCCESS;
  PetscCall(PetscObjectGetName((PetscObject)job->data.b, &name));
  Demand(counts[1] > 0, "%s: every pixel is NaN", name);
  JobWarn(job, "%s has NaN in %.0f of its pixels, which get the weight 0", name, counts[0]);
  if (job->weights) return PETSC_SUCCESS;
  PetscCall(CreateRealLike(job->data.b, &job->weights));
  PetscCall(VecSet(job->weights, 1));
  return MaskPixels(job->data.b, job->weights, counts);
}

PetscErrorCode ImagingCrop(const Job *job, Vec scene, Vec *image) {
  if (!job->visible.dimensions) {
    *image = scene;
    return PetscObjectReference((PetscObject)scene);
  }
  PetscCall(VecDuplicate(job->data.b, image));
  return AbpgFitImage(scene, job->data.shape, *image, job->visible);
}

PetscErrorCode ImagingMeasureAccuracy(Job *job) {
  VEC(error);
  if (!job->visible.dimensions || !job->data.truth) return PETSC_SUCCESS;
  PetscCall(VecAXPY(job->data.truth, -1, job->x));
  PetscCall(ImagingCrop(job, job->data.truth, &error));
  return VecNorm(error, NORM_2, &job->result.accuracy);
}
