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
            "the point spread function %s sums to %.4g, not 1, so x is %.4g times as bright as b",
            path, sum, 1 / sum);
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
  PetscCall(Agree(&radians));
  if (radians) {
    JobWarn(job,
            "the angles in %s run from %.3g to %.3g, which looks like radians; they are read "
            "as degrees",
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

static PetscErrorCode SumBands(Vec b, int64_t side, int bands, Profile profiles[2]) {
  const double *values = NULL;
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecGetOwnershipRange(b, &first, &end));
  PetscCall(VecGetArrayRead(b, &values));
  for (PetscInt i = first; i < end; i++) {
    const int64_t places[2] = {i / side % side, i % side};
    for (int axis = 0; axis < 2 && isfinite(values[i - first]); axis++) {
      profiles[axis].sums[places[axis] * bands / side] += values[i - first];
      profiles[axis].counts[places[axis] * bands / side]++;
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
  if (side != shape.extents[shape.dimensions - 2] || side < 8) return PETSC_SUCCESS;
  PetscCall(SumBands(job->data.b, side, bands, profiles));
  const Spread rows = SpreadOf(&profiles[0], bands);
  const Spread columns = SpreadOf(&profiles[1], bands);
  bool transposed = rows.deviation > 4 * columns.deviation && rows.deviation > 0.1 * rows.mean &&
                    rows.mean > 0 && rows.ends < rows.mean;
  PetscCall(Agree(&transposed));
  if (transposed) {
    JobWarn(job,
            "the sinogram %s looks transposed: its columns have equal sums, as projections do, "
            "but a row is read as one angle",
            path);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CheckImaging(Job *job) {
  const char *b = NULL;
  if (!job->parameterPath) return PETSC_SUCCESS;
  if (!job->beam.bins) return CheckPsf(job, job->parameterPath);
  PetscCall(CheckAngles(job, job->parameterPath));
  PetscCall(OptionText("-b", &b));
  return b ? CheckSinogram(job, b) : PETSC_SUCCESS;
}
