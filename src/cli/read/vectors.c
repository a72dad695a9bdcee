/* A vector beside b or x, from a file that may have the shape in which those were stored. */
#include "base/pages.h"
#include "cli/job.h"

int ImagingOperators(void) {
  return IsGiven("-fourier") + IsGiven("-psf") + (IsGiven("-angles") || IsGiven("-scan"));
}

PetscErrorCode LoadParameters(Job *job, const char *option) {
  AbpgInstance *data = &job->data;
  AbpgFile file = NULL;
  PetscBool radians = PETSC_FALSE;
  PetscCall(OptionText(option, &job->parameterPath));
  PetscCall(ReadersOpen(&job->readers, option, job->parameterPath, &file));
  PetscCall(AbpgFileSetOption(file, "complex", "refuse"));
  /* A missing angle shows in their number. */
  if (!strcmp(option, "-angles")) PetscCall(AbpgFileSetOption(file, "empty_lines", "skip"));
  PetscCall(AbpgFileLoadVector(file, ABPG_ARRAY_ANY, &data->parameters, &data->parameterShape));
  PetscCall(OptionFlag("-radians", &radians));
  return radians ? VecScale(data->parameters, 180 / PETSC_PI) : PETSC_SUCCESS;
}

PetscInt ScanStoredRows(const AbpgScan *scan) {
  return scan->storedShape.dimensions < 3
             ? 1
             : scan->storedShape.extents[scan->order == ABPG_ORDER_ANGLES];
}

PetscErrorCode ScanPick(const AbpgScan *scan, Vec stored, Vec *picked) {
  return AbpgPickSinograms(stored, scan->storedShape, scan->order == ABPG_ORDER_ANGLES, scan->first,
                           scan->end, picked);
}

static PetscErrorCode ImagingAdaptData(Job *job, AbpgFile file, AbpgArray which, Vec v,
                                       bool *adapted) {
  const AbpgScan *scan = &job->scan;
  VEC(stored);
  VEC(picked);
  AbpgShape found;
  PetscInt size = 0;
  if (!ImagingOperators() || IsComplex(v)) return PETSC_SUCCESS;
  PetscCall(AbpgFileSetOption(file, "complex", scan->end ? "refuse" : "keep"));
  PetscCall(AbpgFileLoadVector(file, which, &stored, &found));
  if (IsComplex(stored)) {
    PetscCall(CreateRealLike(stored, &picked));
    PetscCall(AbpgFileLoadVector(file, which, &picked, NULL));
    return PatternRepeat(job, picked, found, v, adapted);
  }
  PetscCall(VecGetSize(stored, &size));
  const bool flat = found.dimensions < 3 && (double)size == (double)ScanStoredRows(scan) *
                                                                (double)scan->shape.extents[1] *
                                                                (double)scan->shape.extents[2];
  const bool reordered =
      scan->order == ABPG_ORDER_ANGLES || !AreSameShape(scan->shape, scan->storedShape);
  *adapted = reordered && !job->binning && (flat || AreSameShape(found, scan->storedShape));
  if (!*adapted) return PatternRepeat(job, stored, found, v, adapted);
  PetscCall(ScanPick(scan, stored, &picked));
  return VecCopy(picked, v);
}

static PetscErrorCode ImagingAdaptImage(Job *job, AbpgFile file, AbpgArray which, Vec v,
                                        bool *adapted) {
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

/* Gives the weight 0 to each pixel of b that is NaN. */
static PetscErrorCode ImagingMaskNan(Job *job) {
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

PetscErrorCode CheckShape(const char *path, AbpgShape found, AbpgShape wanted) {
  bool same = true;
  found = Squeezed(found);
  wanted = Squeezed(wanted);
  for (PetscInt k = 0; k < found.dimensions; k++)
    same = same && found.extents[k] == wanted.extents[k];
  Demand(same || found.dimensions != wanted.dimensions,
         "%s has the right number of entries in another shape; is it transposed?", path);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReleaseZeros(Vec v) {
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(v, &count));
  PetscCall(VecGetArray(v, &values));
  ReleaseReals(values, count);
  return VecRestoreArray(v, &values);
}

PetscErrorCode LoadLike(Job *job, const char *option, Vec like, AbpgArray which, Vec *v) {
  const bool isData = like == job->data.b;
  const char *text = NULL;
  AbpgFile file = NULL;
  AbpgShape found;
  bool adapted = false;
  PetscCall(OptionText(option, &text));
  if (!text) return PETSC_SUCCESS;
  if (!*v)
    PetscCall(which == ABPG_ARRAY_UNKNOWNS ? VecDuplicate(like, v) : CreateRealLike(like, v));
  if (which == ABPG_ARRAY_ANY && IsNumber(text)) {
    const double number = strtod(text, NULL);
    Demand(!isnan(number), "%s: '%s' is not a number", option, text);
    PetscCall(PetscObjectSetName((PetscObject)*v, option));
    PetscCall(VecSet(*v, number));
    return number == 0 ? ReleaseZeros(*v) : PETSC_SUCCESS;
  }
  PetscCall(ReadersOpen(&job->readers, option, text, &file));
  if (job->weights && !strcmp(option, "-sigma"))
    PetscCall(AbpgFileSetOption(file, "missing", "keep"));
  if (!isData) PetscCall(AbpgFileMatch(file, job->matrixFile));
  if (strstr(option, "groups") || !strcmp(option, "-folds"))
    PetscCall(AbpgFileSetOption(file, "categories", "keep"));
  PetscCall((isData ? ImagingAdaptData : ImagingAdaptImage)(job, file, which, *v, &adapted));
  if (adapted) return PetscObjectSetName((PetscObject)*v, text);
  PetscCall(AbpgFileLoadVector(file, which, v, &found));
  return CheckShape(text, found, isData ? job->data.dataShape : job->data.shape);
}

static PetscErrorCode LoadWeights(Job *job) {
  Vec ofScan = job->scan.weights;
  PetscCall(ImagingOperators() && IsWordOf("-weights", "nonzero")
                ? PatternOfNonzeros(job, &job->weights)
                : LoadLike(job, "-weights", job->data.b, ABPG_ARRAY_ANY, &job->weights));
  if (job->weights && ofScan) PetscCall(VecPointwiseMult(job->weights, job->weights, ofScan));
  if (job->weights) return VecDestroy(&job->scan.weights);
  job->weights = ofScan;
  job->scan.weights = NULL;
  return PETSC_SUCCESS;
}

PetscErrorCode InputsLoadWeights(Job *job) {
  PetscCall(LoadWeights(job));
  return job->solver && ImagingOperators() ? ImagingMaskNan(job) : PETSC_SUCCESS;
}
