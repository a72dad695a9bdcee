/* The detail coefficients of Daubechies' wavelets, periodised, in the order of PyWavelets'
 * wavedecn: the coarsest level first. The transform is a chain of sparse steps, one for each level
 * and axis. A step splits the vector's front, [bands][outer][length][inner], into
 * [bands][2][outer][half][inner], and copies the finer details behind it. */
#include "base/capacity.h"
#include "base/shape.h"
#include "operator/priors/builtin.h"
#include "operator/stored/generated.h"
#include "operator/wrappers/chain.h"

typedef struct {
  const BuiltIn *kind;
  int64_t bands, outer, length, inner;
  int64_t first; /* this rank's first row */
} Step;

static int64_t Half(int64_t length) {
  return (length + 1) / 2;
}

/* An odd length repeats its last sample. */
static int StepRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                   double values[LONGEST_ROW]) {
  const Step *s = context;
  const int taps = s->kind->taps;
  const int64_t half = Half(s->length);
  const int64_t row = s->first + i;
  const int64_t band = row / (s->outer * half * s->inner);
  if (band >= 2 * s->bands) {
    columns[0] = (PetscInt)(row - s->bands * s->outer * (2 * half - s->length) * s->inner);
    values[0] = 1;
    return 1;
  }
  const int64_t line = band / 2 * s->outer + row / (half * s->inner) % s->outer;
  for (int k = 0; k < taps; k++) {
    const int64_t place =
        (2 * (row / s->inner % half) + taps / 2 - k + 2 * half * taps) % (2 * half);
    columns[k] =
        (PetscInt)((line * s->length + PetscMin(place, s->length - 1)) * s->inner + row % s->inner);
    values[k] = band % 2 ? (k % 2 ? 1 : -1) * s->kind->filter[taps - 1 - k] : s->kind->filter[k];
  }
  return taps;
}

/* The last step leaves the approximation out. */
static PetscErrorCode AddStep(Step step, PetscLayout pixels, bool last, Mat *K) {
  MAT(factor);
  PetscLayout columns = pixels;
  Span rows;
  if (*K) PetscCall(MatGetLayouts(*K, &columns, NULL));
  const int64_t band = step.outer * Half(step.length) * step.inner;
  const int64_t total =
      columns->N + step.bands * (2 * band - step.outer * step.length * step.inner);
  PetscCall(RequireIndexable(pixels->comm, (double)total, "the number of wavelet coefficients"));
  PetscCall(EvenShare(pixels->comm, total - last * band, &rows));
  step.first = rows.first + last * band;
  PetscCall(MatCreateByRows(rows.count, columns, StepRow, &step, &factor));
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
  *K = NULL;
  for (int level = 1; level <= levels; level++) {
    Step step = {kind, 1, 1, .inner = (int64_t)ShapeSize(shape)};
    for (PetscInt axis = 0; axis < shape.dimensions; axis++) {
      step.length = shape.extents[axis];
      step.inner /= step.length;
      PetscCall(AddStep(step, pixels, level == levels && axis + 1 == shape.dimensions, K));
      shape.extents[axis] = (PetscInt)Half(step.length);
      step.bands *= 2;
      step.outer *= shape.extents[axis];
    }
  }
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
