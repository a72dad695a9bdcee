/* The detail coefficients of Daubechies' wavelets, periodised, in the order of PyWavelets'
 * wavedecn: the coarsest level first. On several ranks the transform is a chain of sparse steps,
 * one for each level and axis. A step splits the vector's front, and copies the finer details
 * behind it. */
#include "base/capacity.h"
#include "base/shape.h"
#include "operator/priors/wavelet_step.h"
#include "operator/stored/generated.h"
#include "operator/wrappers/chain.h"

typedef struct {
  WaveletStep step;
  int64_t first; /* this rank's first row */
} StepRows;

static int StepRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                   double values[LONGEST_ROW]) {
  const WaveletStep *s = &((const StepRows *)context)->step;
  const int64_t half = Half(s->length);
  const int64_t row = ((const StepRows *)context)->first + i;
  const int64_t band = row / (s->outer * half * s->inner);
  if (band >= 2 * s->bands) {
    columns[0] = (PetscInt)(row - s->bands * s->outer * (2 * half - s->length) * s->inner);
    values[0] = 1;
    return 1;
  }
  const int64_t line = band / 2 * s->outer + row / (half * s->inner) % s->outer;
  for (int k = 0; k < s->kind->taps; k++) {
    const int64_t sample = WaveletSample(s, row / s->inner % half, k);
    columns[k] = (PetscInt)((line * s->length + sample) * s->inner + row % s->inner);
    values[k] = WaveletTap(s->kind, band % 2, k);
  }
  return s->kind->taps;
}

/* The last step leaves the approximation out. */
static PetscErrorCode AddStep(WaveletStep step, PetscLayout pixels, bool last, Mat *K) {
  MAT(factor);
  PetscLayout columns = pixels;
  Span rows;
  if (*K) PetscCall(MatGetLayouts(*K, &columns, NULL));
  const int64_t band = step.outer * Half(step.length) * step.inner;
  const int64_t total =
      columns->N + step.bands * (2 * band - step.outer * step.length * step.inner);
  PetscCall(RequireIndexable(pixels->comm, (double)total, "the number of wavelet coefficients"));
  PetscCall(EvenShare(pixels->comm, total - last * band, &rows));
  PetscCall(MatCreateByRows(rows.count, columns, StepRow,
                            &(StepRows){step, rows.first + last * band}, &factor));
  return MatChain(factor, K);
}

/* As many as leave the shortest axis a filter's length, like PyWavelets, and at least one. */
static int DefaultLevels(const BuiltIn *kind, AbpgShape shape) {
  int64_t shortest = INT64_MAX;
  int levels = 1;
  for (PetscInt k = 0; k < shape.dimensions; k++) {
    if (shape.extents[k] > 1) shortest = PetscMin(shortest, shape.extents[k]);
  }
  while (shortest < INT64_MAX && shortest >> (levels + 1) >= kind->taps - 1) levels++;
  return levels;
}

static PetscErrorCode Create(const BuiltIn *kind, PetscLayout pixels, AbpgShape shape, double given,
                             Mat *K) {
  const int levels = isnan(given) ? DefaultLevels(kind, shape) : (int)given;
  const int axes = (int)shape.dimensions;
  SCRATCH(pool);
  WaveletStep *steps = NULL;
  *K = NULL;
  PetscCall(PoolNewAll(pixels->comm, &pool, levels * axes, &steps));
  for (int level = 0; level < levels; level++) {
    WaveletStep step = {kind, 1, 1, .inner = (int64_t)ShapeSize(shape)};
    for (int axis = 0; axis < axes; axis++) {
      step.length = shape.extents[axis];
      step.inner /= step.length;
      steps[level * axes + axis] = step;
      shape.extents[axis] = (PetscInt)Half(step.length);
      step.bands *= 2;
      step.outer *= shape.extents[axis];
    }
  }
  if (pixels->size == 1) return WaveletsCreateLocal(pixels->comm, levels, axes, steps, K);
  for (int k = 0; k < levels * axes; k++)
    PetscCall(AddStep(steps[k], pixels, k + 1 == levels * axes, K));
  return PETSC_SUCCESS;
}

/* The low-pass filters of the decomposition (Daubechies, 1988). */
static const double haar[] = {M_SQRT1_2, M_SQRT1_2};
static const double db2[] = {-0.12940952255126037, 0.2241438680420134, 0.8365163037378079,
                             0.48296291314453416};
static const double db4[] = {-0.010597401785069032, 0.0328830116668852,    0.030841381835560764,
                             -0.18703481171909309,  -0.027983769416859854, 0.6308807679298589,
                             0.7148465705529157,    0.2303778133088965};

const BuiltIn haarOperator = {"haar", Create, NULL, COUNT(haar), haar};
const BuiltIn db2Operator = {"db2", Create, NULL, COUNT(db2), db2};
const BuiltIn db4Operator = {"db4", Create, NULL, COUNT(db4), db4};
