/* From the options of deblurring and tomography to A, b and their shapes. */
#include "cli/job.h"

PetscErrorCode ImagingCheckOptions(void) {
  static const char *const ofBeam[] = {BEAM_OPTIONS, DETECTOR_OPTIONS};
  static const char *const ofBlur[] = {PSF_OPTIONS, "-gain"};
  for (int k = 0; k < COUNT(ofBeam); k++)
    Demand(!IsGiven(ofBeam[k]) || IsGiven("-angles") || IsGiven("-scan"), "%s needs -angles too",
           ofBeam[k]);
  Demand(IsGiven("-source_distance") == IsGiven("-detector_distance"),
         "-source_distance and -detector_distance go together");
  for (int k = 0; k < COUNT(ofBlur); k++)
    Demand(!IsGiven(ofBlur[k]) || IsGiven("-psf"), "%s needs -psf too", ofBlur[k]);
  Demand(!IsGiven("-flat") || IsGiven("-scan"), "-flat needs -scan too");
  Demand(!IsGiven("-dark") || IsGiven("-scan") || IsGiven("-psf"), "-dark needs -scan or -psf too");
  Demand(!IsGiven("-radians") || IsGiven("-angles"), "-radians is for the file of -angles");
  Demand(!IsGiven("-transposed") || !IsGiven("-scan"), "-transposed is for -b, and not for -scan");
  Demand(!IsGiven("-masks") || IsGiven("-fourier"), "-masks needs -fourier too");
  Demand(!IsGiven("-count_weights") || IsGiven("-scan"), "-count_weights needs -scan too");
  Demand(!IsGiven("-scan") || !IsGiven("-b"), "-scan holds the data, so it does not go with -b");
  return PETSC_SUCCESS;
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
  AbpgShape psf = image.dimensions == 1 ? Squeezed(data->parameterShape) : data->parameterShape;
  Demand(psf.dimensions == image.dimensions || (psf.dimensions == 2 && image.dimensions == 3),
         "%s has %d dimensions, but the image has %d; -shape gives the image's", job->parameterPath,
         (int)psf.dimensions, (int)image.dimensions);
  PetscCall(CameraAdjustPsf(job, &psf));
  data->parameterShape = psf;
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
  if (IsGiven("-psf")) job->imageFile = b;
  if (IsGiven("-psf")) PetscCall(CameraCorrect(job));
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
