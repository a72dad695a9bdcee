/* From a raw scan, or from sinograms in any order, to b in the projector's layout. */
#include "cli/job.h"

PetscErrorCode OptionOrder(AbpgStackOrder *order) {
  static const char *const names[] = {"slices", "angles", NULL};
  const char *text = NULL;
  PetscInt index = 0;
  PetscCall(OptionText("-stack_order", &text));
  if (!text) return PETSC_SUCCESS;
  PetscCall(AbpgParseChoice(WORLD, "-stack_order", text, names, &index));
  *order = index ? ABPG_ORDER_ANGLES : ABPG_ORDER_SLICES;
  return PETSC_SUCCESS;
}

/* Leaves both ends alone if the option is absent. */
static PetscErrorCode OptionSpan(const char *name, PetscInt *first, PetscInt *end) {
  char words[2][OPTION_LENGTH];
  bool given = false;
  PetscCall(OptionRange(name, words, &given));
  if (!given) return PETSC_SUCCESS;
  PetscCall(AbpgParseCount(WORLD, name, words[0], first));
  PetscCall(AbpgParseCount(WORLD, name, words[1], end));
  Demand(*first < *end, "%s FROM:TO leaves out TO, so %s:%s is empty", name, words[0], words[1]);
  return PETSC_SUCCESS;
}

/* A transposed sinogram is a stack of projections whose lines have one bin. */
static PetscErrorCode Transpose(const char *name, Vec *sinogram, AbpgShape *shape) {
  VEC(stored);
  Demand(shape->dimensions == 2,
         "-transposed is for one sinogram of bins x angles, which %s is not", name);
  const PetscInt bins = shape->extents[0];
  const PetscInt angles = shape->extents[1];
  stored = *sinogram;
  *sinogram = NULL;
  *shape = (AbpgShape){2, {angles, bins}};
  PetscCall(AbpgPickSinograms(stored, (AbpgShape){3, {bins, angles, 1}}, PETSC_TRUE, 0, angles,
                              sinogram));
  return PetscObjectSetName((PetscObject)*sinogram, name);
}

static PetscErrorCode LoadSinograms(Job *job, AbpgFile b) {
  AbpgScan *scan = &job->scan;
  VEC(stored);
  const char *name = NULL;
  PetscInt angles = 0;
  PetscBool transposed = PETSC_FALSE;
  PetscCall(AbpgFileSetOption(b, "complex", "refuse"));
  PetscCall(AbpgFileLoadVector(b, ABPG_ARRAY_DATA, &stored, &scan->storedShape));
  PetscCall(PetscObjectGetName((PetscObject)stored, &name));
  PetscCall(OptionFlag("-transposed", &transposed));
  if (transposed) PetscCall(Transpose(name, &stored, &scan->storedShape));
  PetscCall(PetscObjectGetName((PetscObject)stored, &name));
  PetscCall(VecGetSize(job->data.parameters, &angles));
  const AbpgShape shape = scan->storedShape;
  const bool stack = shape.dimensions == 3;
  if (!stack || scan->order == ABPG_ORDER_ANY)
    scan->order = stack && shape.extents[1] != angles ? ABPG_ORDER_ANGLES : ABPG_ORDER_SLICES;
  Demand(shape.dimensions >= 2 &&
             shape.extents[stack && scan->order == ABPG_ORDER_SLICES] == angles,
         "%s must be angles x bins, or slices x angles x bins%s, with the %" PetscInt_FMT
         " angles of %s%s",
         name,
         IsGiven("-stack_order") ? " in the order of -stack_order" : " or angles x slices x bins",
         angles, job->parameterPath,
         shape.dimensions == 2 && shape.extents[1] == angles ? "; -transposed reads bins x angles"
                                                             : "");
  if (!scan->end) scan->end = ScanStoredRows(scan);
  scan->shape = stack ? (AbpgShape){3, {scan->end - scan->first, angles, shape.extents[2]}} : shape;
  PetscCall(ScanPick(scan, stored, &scan->b));
  return PetscObjectSetName((PetscObject)scan->b, name);
}

static PetscErrorCode OptionField(const char *name, const char **path, double *level) {
  PetscCall(OptionText(name, path));
  if (!*path || !IsNumber(*path)) return PETSC_SUCCESS;
  *path = NULL;
  return OptionReal(name, level);
}

static void WarnOfFrames(Job *job, const AbpgScanFiles *files) {
  const double rows = (double)job->scan.shape.extents[0];
  if (files->blankLines > 0) {
    JobWarn(job, "%.3g of the projections in %s saw no beam, and are left out",
            files->blankLines / rows, files->counts);
  }
  if (files->emptyFlatLines > 0) {
    JobWarn(job, "%.3g of the flat frames saw no beam, and are left out",
            files->emptyFlatLines / rows);
  }
}

static PetscErrorCode LoadScan(Job *job, PetscBool onlyShape) {
  AbpgScan *scan = &job->scan;
  AbpgScanFiles files = {.countWeight = job->countWeight, .onlyShape = onlyShape};
  PetscCall(OptionText("-scan", &files.counts));
  PetscCall(OptionField("-flat", &files.flat, &files.flatLevel));
  PetscCall(OptionField("-dark", &files.dark, &files.darkLevel));
  Demand(files.flat || files.flatLevel > 0 || !IsGiven("-flat"), "-flat must be more than 0");
  const char *path = files.counts;
  PetscCall(OptionFlag("-count_weights", &scan->countWeights));
  if (!job->parameterPath) job->parameterPath = path;
  scan->degrees = job->data.parameters;
  job->data.parameters = NULL;
  PetscCall(AbpgLoadScanFiles(WORLD, &files, scan));
  WarnOfFrames(job, &files);
  job->countWeight = files.countWeight;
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

static PetscErrorCode CorrectDetector(Job *job) {
  AbpgInstance *data = &job->data;
  PetscInt air[2] = {0, 0};
  PetscInt end = data->dataShape.extents[data->dataShape.dimensions - 1];
  PetscCall(OptionSpan("-air", &air[0], &air[1]));
  if (air[1]) PetscCall(AbpgSubtractAir(data->b, job->weights, data->dataShape, air[0], air[1]));
  if (!IsGiven("-crop") && !IsGiven("-binning")) return PETSC_SUCCESS;
  job->binning = 1;
  PetscCall(OptionSpan("-crop", &job->firstBin, &end));
  PetscCall(OptionCount("-binning", &job->binning));
  return AbpgBinSinograms(job->firstBin, end, job->binning, &data->b, &job->weights,
                          &data->dataShape);
}

static PetscErrorCode Read(Job *job, AbpgFile b, PetscBool onlyShape) {
  AbpgScan *scan = &job->scan;
  PetscCall(OptionOrder(&scan->order));
  PetscCall(OptionSpan("-slices", &scan->first, &scan->end));
  if (IsGiven("-angles")) PetscCall(LoadParameters(job, "-angles"));
  return b ? LoadSinograms(job, b) : LoadScan(job, onlyShape);
}

PetscErrorCode SinogramsFindRows(Span *rows) {
  JOB(job);
  AbpgFile b = NULL;
  const char *path = NULL;
  PetscCall(OptionText("-b", &path));
  Demand(path || IsGiven("-scan"), "there is no data: give -b FILE");
  if (path) PetscCall(ReadersOpen(&job.readers, "-b", path, &b));
  if (path) PetscCall(AbpgFileSetOption(b, "missing", "keep"));
  PetscCall(Read(&job, b, PETSC_TRUE));
  *rows = (Span){job.scan.first, job.scan.end - job.scan.first};
  return PETSC_SUCCESS;
}

PetscErrorCode SinogramsLoad(Job *job, AbpgFile b) {
  AbpgInstance *data = &job->data;
  AbpgScan *scan = &job->scan;
  PetscCall(Read(job, b, PETSC_FALSE));
  data->b = scan->b;
  scan->b = NULL;
  data->dataShape = scan->shape;
  PetscCall(InputsLoadWeights(job));
  return CorrectDetector(job);
}
