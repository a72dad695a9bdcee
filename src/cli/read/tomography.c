/* From the options of a scanner to the projector and its sinograms. */
#include "cli/job.h"

/* Where a place on the file's detector lies once that is cropped and binned. */
static double Binned(const Job *job, double place) {
  const double factor = (double)PetscMax(job->binning, 1);
  return (place - (factor - 1) / 2) / factor;
}

static double StoredBin(const Job *job, double bin) {
  return (bin - Binned(job, 0)) * (double)PetscMax(job->binning, 1) + (double)job->firstBin;
}

/* With some of a cone's rows, the volume's middle slice is the one that the middle of them sees. */
static PetscErrorCode OptionBeam(const Job *job, AbpgBeam *beam) {
  const AbpgScan *scan = &job->scan;
  const AbpgShape sinograms = job->data.dataShape;
  const bool stack = sinograms.dimensions == 3;
  const double factor = (double)PetscMax(job->binning, 1);
  PetscCall(AbpgBeamInitialize(job->data.shape, stack ? sinograms.extents[0] : 1,
                               sinograms.extents[1 + stack], beam));
  beam->pixelSize = factor;
  PetscCall(OptionReal("-bin_width", &beam->binWidth));
  PetscCall(OptionReal("-pixel_size", &beam->pixelSize));
  PetscCall(OptionReal("-source_distance", &beam->sourceDistance));
  PetscCall(OptionReal("-detector_distance", &beam->detectorDistance));
  beam->binWidth *= factor;
  Demand(beam->sourceDistance > 0 || !IsGiven("-source_distance"),
         "-source_distance must be more than 0: the source is outside the volume");
  if (!scan->end || beam->sourceDistance == 0) return PETSC_SUCCESS;
  const PetscInt stored = ScanStoredRows(scan) / 2 - scan->first;
  const bool binsRows = stack && sinograms.extents[0] < scan->shape.extents[0];
  Demand(binsRows || factor == 1 || ScanStoredRows(scan) == 1,
         "-binning of a cone needs at least as many detector rows");
  const double middle = binsRows ? Binned(job, (double)stored) : (double)stored;
  const double rise = (beam->centerRow - middle) * beam->binWidth;
  beam->centerRow = middle;
  beam->centerSlice -=
      round(rise / (1 + beam->detectorDistance / beam->sourceDistance) / beam->pixelSize);
  return PETSC_SUCCESS;
}

static PetscErrorCode FindCenter(Job *job, AbpgBeam *beam) {
  double estimates[2];
  PetscBool disagree = PETSC_FALSE;
  Demand(job->data.b, "-center auto needs data to find the axis in");
  PetscCall(AbpgCompareCenters(job->data.b, job->weights, job->data.parameters, beam, estimates,
                               &disagree));
  if (disagree) {
    JobWarn(job,
            "opposite rays put the axis at bin %.2f, which is used, but the projections' centroids "
            "at %.2f; look at the picture, and try both with -center",
            StoredBin(job, estimates[1]), StoredBin(job, estimates[0]));
  }
  job->center = StoredBin(job, beam->center);
  return PETSC_SUCCESS;
}

static PetscErrorCode OptionCenter(Job *job, AbpgBeam *beam) {
  const PetscInt middle =
      job->binning ? job->scan.shape.extents[job->scan.shape.dimensions - 1] / 2 : beam->bins / 2;
  if (IsWordOf("-center", "auto")) return FindCenter(job, beam);
  job->center = (double)middle;
  PetscCall(OptionReal("-center", &job->center));
  beam->center = Binned(job, job->center - (double)job->firstBin);
  return PETSC_SUCCESS;
}

/* In a whole turn the scan sees as far from the axis as the detector's further end. */
static PetscErrorCode FitShape(Job *job, const AbpgBeam *beam) {
  AbpgShape *shape = &job->data.shape;
  double range[2];
  PetscCall(VecMin(job->data.parameters, NULL, &range[0]));
  PetscCall(VecMax(job->data.parameters, NULL, &range[1]));
  const double bins = (double)beam->bins;
  const double seen =
      range[1] - range[0] > 300 ? 2 * fmax(beam->center, bins - 1 - beam->center) + 1 : bins;
  const double magnification =
      beam->sourceDistance > 0 ? 1 + beam->detectorDistance / beam->sourceDistance : 1;
  const double side =
      round((seen > 1.1 * bins ? seen : bins) * beam->binWidth / beam->pixelSize / magnification);
  if (job->fitsShape && side >= 1 && side < 1e6) {
    shape->extents[shape->dimensions - 2] = shape->extents[shape->dimensions - 1] = (PetscInt)side;
  } else if (seen > 1.25 * bins && !IsGiven("-shape")) {
    JobWarn(job, "the axis is far from the detector's middle, so the scan sees more than the image "
                 "holds; give -shape auto");
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode MakeProjector(Job *job) {
  AbpgInstance *data = &job->data;
  PetscCall(OptionBeam(job, &job->beam));
  PetscCall(OptionCenter(job, &job->beam));
  if (data->b) PetscCall(FitShape(job, &job->beam));
  PetscCall(AbpgMatCreateBeam(data->shape, data->parameters, &job->beam, &data->A));
  return PetscObjectSetName((PetscObject)data->A, job->parameterPath);
}

PetscErrorCode TomographyLoad(Job *job, AbpgFile b) {
  AbpgInstance *data = &job->data;
  PetscCall(SinogramsLoad(job, b));
  const AbpgShape sinograms = data->dataShape;
  const bool stack = sinograms.dimensions == 3;
  const bool given = data->shape.dimensions;
  if (!given)
    data->shape = (AbpgShape){2, {sinograms.extents[1 + stack], sinograms.extents[1 + stack]}};
  if (stack && data->shape.dimensions == 2 && (sinograms.extents[0] > 1 || !given))
    data->shape =
        (AbpgShape){3, {sinograms.extents[0], data->shape.extents[0], data->shape.extents[1]}};
  return MakeProjector(job);
}

/* With NULL for `reduced`, b and the weights are only corrected. */
static PetscErrorCode RemoveRings(Job *job, Vec b, Vec *weights, Mat *reduced) {
  double bad = 0;
  PetscBool rings = PETSC_FALSE;
  const char *text = NULL;
  PetscCall(PetscOptionsFindPair(NULL, NULL, "-rings", &text, &rings));
  const bool broad = text && !strcmp(text, "broad");
  if (!broad) PetscCall(OptionFlag("-rings", &rings));
  if (!rings) return PETSC_SUCCESS;
  if (!*weights) {
    PetscCall(VecDuplicate(b, weights));
    PetscCall(VecSet(*weights, 1));
  }
  PetscCall(
      (broad ? AbpgRemoveBroadRings : AbpgRemoveRings)(job->data.A, b, *weights, &bad, reduced));
  if (bad > 0)
    JobWarn(job, "%.0f of the detector's pixels do not follow their neighbours, and are left out",
            bad);
  return PETSC_SUCCESS;
}

PetscErrorCode TomographyBackProject(Job *job, Vec *x) {
  VEC(b);
  VEC(weights);
  PetscCall(MatCreateVecs(job->data.A, x, &b));
  PetscCall(VecCopy(job->data.b, b));
  if (job->weights) PetscCall(VecDuplicate(b, &weights));
  if (job->weights) PetscCall(VecCopy(job->weights, weights));
  PetscCall(RemoveRings(job, b, &weights, NULL));
  return AbpgFilteredBackProjection(job->data.A, b, weights, *x);
}

PetscErrorCode TomographyComplete(Job *job) {
  MAT(reduced);
  if (IsWordOf("-x0", "fbp")) PetscCall(TomographyBackProject(job, &job->data.start));
  PetscCall(RemoveRings(job, job->data.b, &job->weights, &reduced));
  if (!reduced) return PETSC_SUCCESS;
  Mat projector = job->data.A;
  job->data.A = reduced;
  reduced = projector;
  return PetscObjectSetName((PetscObject)job->data.A, job->parameterPath);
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
