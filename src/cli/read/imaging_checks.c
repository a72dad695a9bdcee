/* Warnings of imaging data that is valid, but probably follows another convention. */
#include "cli/job.h"

enum { BANDS = 32 };

/* Rank 0 decides for all. */
static PetscErrorCode Agree(bool *verdict) {
  PetscCallMPI(MPI_Bcast(verdict, 1, MPI_C_BOOL, 0, WORLD));
  return PETSC_SUCCESS;
}

/* A blur keeps the image's brightness. A wavelet or a derivative, whose entries largely cancel, is
 * not meant to. */
static PetscErrorCode CheckPsf(Job *job, const char *path) {
  double sum = 0;
  double magnitudes = 0;
  PetscCall(VecSum(job->data.parameters, &sum));
  PetscCall(VecNorm(job->data.parameters, NORM_1, &magnitudes));
  bool far = sum > magnitudes / 2 && (sum < 0.8 || sum > 1.25);
  PetscCall(Agree(&far));
  if (far) {
    JobWarn(job,
            "the point spread function %s sums to %.4g, not 1, so x is %.4g times as bright as b; "
            "-psf_normalize mends that",
            path, sum, 1 / sum);
  }
  return PETSC_SUCCESS;
}

/* The peak of a lopsided blur is not meant to be its centre, and is not at its centroid. */
static PetscErrorCode CheckPeak(Job *job, const char *path) {
  const AbpgShape shape = job->data.parameterShape;
  const double *values = NULL;
  PetscLayout layout = NULL;
  PetscInt peak[3] = {0};
  double sums[6] = {0}; /* the squares' moments and sum; the entries; the middle one */
  double most = 0;
  PetscCall(FindPeak(job->data.parameters, shape, peak));
  PetscCall(VecMax(job->data.parameters, NULL, &most));
  PetscCall(VecGetLayout(job->data.parameters, &layout));
  PetscCall(VecGetArrayRead(job->data.parameters, &values));
  for (PetscInt i = 0; i < layout->n; i++) {
    bool middle = true;
    PetscInt rest = layout->rstart + i;
    for (PetscInt k = shape.dimensions - 1; k >= 0; rest /= shape.extents[k--]) {
      sums[k] += values[i] * values[i] * (double)(rest % shape.extents[k]);
      middle = middle && rest % shape.extents[k] == (shape.extents[k] - 1) / 2;
    }
    sums[3] += values[i] * values[i];
    sums[4] += values[i];
    sums[5] += middle * values[i];
  }
  PetscCall(VecRestoreArrayRead(job->data.parameters, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, COUNT(sums), MPI_DOUBLE, MPI_SUM, WORLD));
  bool shifts = sums[5] < 0.99 * most && sums[4] > most;
  for (PetscInt k = 0; k < shape.dimensions; k++)
    shifts = shifts && fabs(sums[k] / sums[3] - (double)peak[k]) < 0.5;
  PetscCall(Agree(&shifts));
  if (shifts) {
    JobWarn(job,
            "the peak of %s is not at its middle, so x is shifted against b; -psf_center peak "
            "mends that",
            path);
  }
  return PETSC_SUCCESS;
}

/* No scan covers as little as 2 pi degrees, unless it is a test with a few whole ones. */
static PetscErrorCode CheckAngles(Job *job, const char *path) {
  Vec angles = job->data.parameters;
  const double *values = NULL;
  PetscInt count = 0;
  double least = 0;
  double most = 0;
  int fractions = 0;
  PetscCall(VecMin(angles, NULL, &least));
  PetscCall(VecMax(angles, NULL, &most));
  PetscCall(VecGetLocalSize(angles, &count));
  PetscCall(VecGetArrayRead(angles, &values));
  for (PetscInt k = 0; k < count; k++) fractions = fractions || values[k] != round(values[k]);
  PetscCall(VecRestoreArrayRead(angles, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fractions, 1, MPI_INT, MPI_LOR, WORLD));
  bool radians = fractions && most > least && most - least < 2.1 * PETSC_PI &&
                 fmax(most, -least) < 4.1 * PETSC_PI;
  radians = radians && !IsGiven("-radians");
  PetscCall(Agree(&radians));
  if (radians) {
    JobWarn(job,
            "the angles in %s run from %.3g to %.3g, which looks like radians; they are read "
            "as degrees, unless you give -radians",
            path, least, most);
  }
  return PETSC_SUCCESS;
}

/* The sinogram summed over bands of rows, or of columns. Bands average the noise away. */
typedef struct {
  double sums[BANDS], counts[BANDS];
} Profile;

typedef struct {
  double mean, deviation, ends; /* of the bands' means; the greater of the first and the last */
} Spread;

static Spread SpreadOf(const Profile *profile, int bands) {
  double means[BANDS] = {0};
  Spread spread = {0};
  for (int k = 0; k < bands; k++) {
    means[k] = profile->sums[k] / profile->counts[k];
    spread.mean += means[k] / bands;
  }
  for (int k = 0; k < bands; k++)
    spread.deviation = hypot(spread.deviation, (means[k] - spread.mean) / sqrt(bands));
  spread.ends = fmax(means[0], means[bands - 1]);
  return spread;
}

static PetscErrorCode SumBands(Vec b, const PetscInt sides[2], int bands, Profile profiles[2]) {
  const double *values = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecGetOwnershipRange(b, &first, &end));
  PetscCall(VecGetArrayRead(b, &values));
  for (PetscInt i = first; i < end; i++) {
    const int64_t places[2] = {i / sides[1] % sides[0], i % sides[1]};
    for (int axis = 0; axis < 2 && isfinite(values[i - first]); axis++) {
      profiles[axis].sums[places[axis] * bands / sides[axis]] += values[i - first];
      profiles[axis].counts[places[axis] * bands / sides[axis]]++;
    }
  }
  PetscCall(VecRestoreArrayRead(b, &values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, profiles, 4 * BANDS, MPI_DOUBLE, MPI_SUM, WORLD));
  return PETSC_SUCCESS;
}

/* Every projection sums to the object's mass, and falls off towards the detector's ends. So the
 * rows' means are level and the columns' means are a hump; transposed, it is the other way. */
static PetscErrorCode CheckSinogram(Job *job, const char *path) {
  const AbpgShape shape = job->data.dataShape;
  const PetscInt side = shape.extents[shape.dimensions - 1];
  const int bands = (int)PetscMin(side, BANDS);
  Profile profiles[2] = {0};
  const PetscInt *sides = shape.extents + shape.dimensions - 2;
  double least = 0;
  if (side < 8) return PETSC_SUCCESS;
  PetscCall(SumBands(job->data.b, sides, bands, profiles));
  PetscCall(VecMin(job->data.b, NULL, &least));
  const Spread rows = SpreadOf(&profiles[0], bands);
  const Spread columns = SpreadOf(&profiles[1], bands);
  bool transposed = sides[0] == side && rows.deviation > 4 * columns.deviation &&
                    rows.deviation > 0.1 * rows.mean && rows.mean > 0 && rows.ends < rows.mean;
  /* Line integrals are least in the air at the detector's ends, and counts are greatest there. */
  const double lower = fmin(profiles[1].sums[0] / profiles[1].counts[0],
                            profiles[1].sums[bands - 1] / profiles[1].counts[bands - 1]);
  bool counts = least >= 0 && columns.mean > 0 && lower > 1.1 * columns.mean && side >= BANDS;
  PetscCall(Agree(&counts));
  if (counts) {
    JobWarn(job,
            "%s is brightest at the detector's ends, as raw counts are, but -b takes line "
            "integrals; give counts with -scan and -flat",
            path);
  }
  PetscCall(Agree(&transposed));
  if (transposed) {
    JobWarn(job,
            "the sinogram %s looks transposed: its columns have equal sums, as projections do, "
            "but a row is read as one angle, unless you give -transposed",
            path);
  }
  return PETSC_SUCCESS;
}

/* Measured k-space is never exactly 0. */
static PetscErrorCode CheckSampling(Job *job) {
  VEC(sampled);
  PetscInt size = 0;
  double count = 0;
  if (IsGiven("-weights") || !IsComplex(job->data.b)) return PETSC_SUCCESS;
  PetscCall(PatternOfNonzeros(job, &sampled));
  PetscCall(VecGetSize(sampled, &size));
  PetscCall(VecSum(sampled, &count));
  if (count > 0 && count < 0.9 * (double)size) {
    JobWarn(job,
            "%.0f%% of b is exactly 0, and is fitted as such; if those samples were not "
            "measured, give -weights nonzero",
            100 - 100 * count / (double)size);
  }
  return PETSC_SUCCESS;
}

/* Neighbours in white noise differ by twice its variance, and in a picture by far less. */
PetscErrorCode CheckSpeckle(Job *job) {
  static const double speckled = 0.25;
  static const double leastNoise = 1e-3;
  const AbpgShape shape = job->data.shape;
  const AbpgTermValue *term = NULL;
  const double *x = NULL;
  PetscLayout layout = NULL;
  double sums[3] = {0};
  double data = 0;
  PetscInt rows = 0;
  PetscCall(AbpgGetTermValue(job->solver, 0, &term));
  if (term || !job->parameterPath || IsComplex(job->x) || shape.dimensions < 2 ||
      shape.extents[shape.dimensions - 1] < BANDS)
    return PETSC_SUCCESS;
  PetscCall(VecGetLayout(job->x, &layout));
  PetscCall(VecGetArrayRead(job->x, &x));
  for (PetscInt j = 0; j < layout->n; j++) {
    sums[0] += x[j];
    sums[1] += x[j] * x[j];
    sums[2] += j ? PetscSqr(x[j] - x[j - 1]) : 0;
  }
  PetscCall(VecRestoreArrayRead(job->x, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, COUNT(sums), MPI_DOUBLE, MPI_SUM, WORLD));
  PetscCall(VecNorm(job->data.b, NORM_2, &data));
  PetscCall(VecGetSize(job->data.b, &rows));
  bool noisy = sums[2] > speckled * (sums[1] - sums[0] * sums[0] / (double)layout->N) &&
               !(job->result.rmsResidual * sqrt((double)rows) < leastNoise * data);
  PetscCall(Agree(&noisy));
  if (noisy) {
    JobWarn(job,
            "x looks like speckle: without a prior the fit runs on into the noise; try -tv auto "
            "or -smooth auto, with -holdout 0.1 -image_tol 0.01");
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CheckImaging(Job *job) {
  const char *b = NULL;
  if (job->masks) return CheckSampling(job);
  if (!job->parameterPath) return PETSC_SUCCESS;
  if (!job->beam.bins && !IsGiven("-psf_center")) PetscCall(CheckPeak(job, job->parameterPath));
  if (!job->beam.bins) return CheckPsf(job, job->parameterPath);
  PetscCall(CheckAngles(job, job->parameterPath));
  PetscCall(OptionText("-b", &b));
  return b ? CheckSinogram(job, b) : PETSC_SUCCESS;
}
