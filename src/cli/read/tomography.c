/* From the options of a scanner to the projector and its sinograms. */
#include "cli/job.h"

static PetscErrorCode OptionOrder(AbpgStackOrder *order) {
  static const char *const names[] = {"slices", "angles", NULL};
  const char *text = NULL;
  PetscInt index = 0;
  PetscCall(OptionText("-stack_order", &text));
  if (!text) return PETSC_SUCCESS;
  PetscCall(AbpgParseChoice(WORLD, "-stack_order", text, names, &index));
  *order = index ? ABPG_ORDER_ANGLES : ABPG_ORDER_SLICES;
  return PETSC_SUCCESS;
}

static PetscErrorCode OptionSlices(AbpgScan *scan) {
  char words[2][OPTION_LENGTH];
  bool given = false;
  PetscCall(OptionRange("-slices", words, &given));
  if (!given) return PETSC_SUCCESS;
  PetscCall(AbpgParseCount(WORLD, "-slices", words[0], &scan->first));
  PetscCall(AbpgParseCount(WORLD, "-slices", words[1], &scan->end));
  Demand(scan->first < scan->end, "-slices FROM:TO leaves out TO, so %s:%s is empty", words[0],
         words[1]);
  return PETSC_SUCCESS;
}

static PetscErrorCode LoadSinograms(Job *job, AbpgFile b) {
  AbpgScan *scan = &job->scan;
  VEC(stored);
  const char *name = NULL;
  PetscInt angles = 0;
  PetscCall(AbpgFileSetOption(b, "complex", "refuse"));
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &stored, &scan->storedShape));
  PetscCall(PetscObjectGetName((PetscObject)stored, &name));
  PetscCall(VecGetSize(job->data.parameters, &angles));
  const AbpgShape shape = scan->storedShape;
  const bool stack = shape.dimensions == 3;
  if (!stack || scan->order == ABPG_ORDER_ANY)
    scan->order = stack && shape.extents[1] != angles ? ABPG_ORDER_ANGLES : ABPG_ORDER_SLICES;
  Demand(shape.dimensions >= 2 &&
             shape.extents[stack && scan->order == ABPG_ORDER_SLICES] == angles,
         "%s must be angles x bins, or slices x angles x bins%s, with the %" PetscInt_FMT
         " angles of %s",
         name,
         IsGiven("-stack_order") ? " in the order of -stack_order" : " or angles x slices x bins",
         angles, job->parameterPath);
  if (!scan->end) scan->end = ScanStoredRows(scan);
  scan->shape = stack ? (AbpgShape){3, {scan->end - scan->first, angles, shape.extents[2]}} : shape;
  PetscCall(ScanPick(scan, stored, &scan->b));
  return PetscObjectSetName((PetscObject)scan->b, name);
}

static PetscErrorCode LoadScan(Job *job) {
  AbpgScan *scan = &job->scan;
  const char *path = NULL;
  PetscCall(OptionText("-scan", &path));
  PetscCall(OptionFlag("-count_weights", &scan->countWeights));
  if (!job->parameterPath) job->parameterPath = path;
  scan->degrees = job->data.parameters;
  job->data.parameters = NULL;
  PetscCall(AbpgLoadScan(WORLD, path, scan));
  job->data.parameters = scan->degrees;
  scan->degrees = NULL;
  const double pixels = (double)scan->shape.extents[0] * (double)scan->shape.extents[2];
  const double lost =
      (scan->deadPixels + scan->darkSamples / (double)scan->shape.extents[1]) / pixels;
  /* A few are usual. */
  if (lost > 0.1) {
    JobWarn(job,
            "%.0f%% of %s has no weight: %.0f pixels are dead, and %.0f samples are not above the "
            "dark field",
            100 * lost, path, scan->deadPixels, scan->darkSamples);
  }
  return PETSC_SUCCESS;
}

/* With some of a cone's rows, the volume's middle slice is the one that the middle of them sees. */
static PetscErrorCode OptionBeam(const Job *job, AbpgBeam *beam) {
  const AbpgScan *scan = &job->scan;
  const AbpgShape sinograms = job->data.dataShape;
  const bool stack = sinograms.dimensions == 3;
  PetscCall(AbpgBeamInitialize(job->data.shape, stack ? sinograms.extents[0] : 1,
                               sinograms.extents[1 + stack], beam));
  PetscCall(OptionReal("-bin_width", &beam->binWidth));
  PetscCall(OptionReal("-pixel_size", &beam->pixelSize));
  PetscCall(OptionReal("-source_distance", &beam->sourceDistance));
  PetscCall(OptionReal("-detector_distance", &beam->detectorDistance));
  Demand(beam->sourceDistance > 0 || !IsGiven("-source_distance"),
         "-source_distance must be more than 0: the source is outside the volume");
  if (!scan->end || beam->sourceDistance == 0) return PETSC_SUCCESS;
  const PetscInt middle = ScanStoredRows(scan) / 2 - scan->first;
  const double rise = (beam->centerRow - (double)middle) * beam->binWidth;
  beam->centerRow = (double)middle;
  beam->centerSlice -=
      round(rise / (1 + beam->detectorDistance / beam->sourceDistance) / beam->pixelSize);
  return PETSC_SUCCESS;
}

static PetscErrorCode MakeProjector(Job *job) {
  AbpgInstance *data = &job->data;
  AbpgBeam beam;
  const char *center = "";
  PetscCall(OptionBeam(job, &beam));
  PetscCall(OptionText("-center", &center));
  const bool automatic = !strcasecmp(center, "auto");
  Demand(!automatic || data->b, "-center auto needs data to find the axis in");
  PetscCall(automatic ? AbpgFindCenter(data->b, job->weights, data->parameters, &beam)
                      : OptionReal("-center", &beam.center));
  job->beam = beam;
  PetscCall(AbpgMatCreateBeam(data->shape, data->parameters, &beam, &data->A));
  return PetscObjectSetName((PetscObject)data->A, job->parameterPath);
}

PetscErrorCode TomographyLoad(Job *job, AbpgFile b) {
  AbpgInstance *data = &job->data;
  AbpgScan *scan = &job->scan;
  PetscCall(OptionOrder(&scan->order));
  PetscCall(OptionSlices(scan));
  if (IsGiven("-angles")) PetscCall(LoadParameters(job, "-angles"));
  PetscCall(b ? LoadSinograms(job, b) : LoadScan(job));
  data->b = scan->b;
  scan->b = NULL;
  data->dataShape = scan->shape;
  const bool stack = scan->shape.dimensions == 3;
  const PetscInt bins = scan->shape.extents[1 + stack];
  if (!data->shape.dimensions) data->shape = (AbpgShape){2, {bins, bins}};
  if (stack && data->shape.dimensions == 2 && (scan->shape.extents[0] > 1 || !IsGiven("-shape")))
    data->shape =
        (AbpgShape){3, {scan->shape.extents[0], data->shape.extents[0], data->shape.extents[1]}};
  PetscCall(InputsLoadWeights(job));
  return MakeProjector(job);
}

PetscErrorCode TomographySimulate(Job *job) {
  AbpgInstance *data = &job->data;
  const bool stack = data->shape.dimensions == 3;
  AbpgShape bins = {1, {data->shape.extents[1 + stack]}};
  PetscInt angles = 0;
  Demand(data->shape.dimensions >= 2,
         "-x must be an image, or a stack of them; -shape gives its shape");
  Demand(!IsGiven("-slices"), "-slices picks rows of the data, so it needs -adjoint");
  PetscCall(OptionOrder(&job->scan.order));
  PetscCall(LoadParameters(job, "-angles"));
  PetscCall(VecGetSize(data->parameters, &angles));
  PetscCall(OptionShape("-bins", &bins));
  Demand(bins.dimensions <= 1 + IsGiven("-source_distance"),
         "-bins is N, or ROWS,N for a cone beam");
  const PetscInt rows = bins.dimensions == 2 ? bins.extents[0] : stack ? data->shape.extents[0] : 0;
  const PetscInt width = bins.extents[bins.dimensions - 1];
  data->dataShape = rows ? (AbpgShape){3, {rows, angles, width}} : (AbpgShape){2, {angles, width}};
  return MakeProjector(job);
}

PetscErrorCode TomographyOrderProduct(Job *job) {
  AbpgInstance *data = &job->data;
  const AbpgShape shape = data->dataShape;
  VEC(sinograms);
  if (job->scan.order != ABPG_ORDER_ANGLES || shape.dimensions < 3) return PETSC_SUCCESS;
  Demand(!IsComplex(data->b), "-stack_order is for real images");
  sinograms = data->b;
  data->b = NULL;
  data->dataShape = (AbpgShape){3, {shape.extents[1], shape.extents[0], shape.extents[2]}};
  return AbpgPickSinograms(sinograms, shape, PETSC_TRUE, 0, shape.extents[1], &data->b);
}
