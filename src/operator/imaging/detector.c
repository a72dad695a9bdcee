/* Corrections of sinograms that go by the detector's pixels: the air's level, and binning. */
#include "base/fault.h"
#include "base/shape.h"
#include "operator/imaging/sinograms.h"
#include "operator/vector.h"

static PetscErrorCode CheckBins(MPI_Comm comm, const char *option, Span bins, AbpgShape shape) {
  Require(comm, ShapeIsValid(shape) && shape.dimensions >= 2, "sinograms need their shape");
  const PetscInt all = shape.extents[shape.dimensions - 1];
  Require(comm, bins.first >= 0 && bins.count > 0 && bins.count <= all - bins.first,
          "%s %" PetscInt_FMT ":%" PetscInt_FMT " must be within the bins 0:%" PetscInt_FMT
          ", and not empty",
          option, bins.first, bins.first + bins.count, all);
  return PETSC_SUCCESS;
}

/* A line whose air is all masked stays as it is. */
PetscErrorCode AbpgSubtractAir(Vec b, Vec weights, AbpgShape shape, PetscInt first, PetscInt end) {
  SCRATCH(pool);
  PetscLayout layout = NULL;
  double *marked = NULL;
  double *values = NULL;
  PetscCall(VecGetLayout(b, &layout));
  PetscCall(CheckBins(layout->comm, "-air", (Span){first, end - first}, shape));
  const PetscInt bins = shape.extents[shape.dimensions - 1];
  PetscCall(SinogramsRead(b, weights, bins, &pool, &marked));
  PetscCall(VecGetArray(b, &values));
  for (PetscInt start = 0; start < layout->n; start += bins) {
    double sum = 0;
    double count = 0;
    for (PetscInt i = start + first; i < start + end; i++) {
      sum += isnan(marked[i]) ? 0 : marked[i];
      count += !isnan(marked[i]);
    }
    for (PetscInt k = 0; k < bins; k++) values[start + k] -= sum / fmax(count, 1);
  }
  return VecRestoreArray(b, &values);
}

typedef struct {
  AbpgShape from, to; /* as volumes */
  PetscInt first, factor, rowFactor;
} Binning;

/* Sums each square of pixels. The rows of one may be on several ranks. */
static PetscErrorCode AddUp(const Binning *how, PetscLayout layout, const double *values,
                            Vec *sums) {
  __attribute__((cleanup(ISDestroy))) IS targets = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  VEC(narrow);
  SCRATCH(pool);
  const PetscInt angles = how->to.extents[1];
  const PetscInt wide = how->from.extents[2];
  const PetscInt bins = how->to.extents[2];
  const PetscInt firstLine = layout->rstart / wide;
  const PetscInt used = how->to.extents[0] * how->rowFactor * angles;
  const PetscInt count = PetscMax(PetscMin(layout->rend / wide, used) - firstLine, 0);
  PetscInt *lines = NULL;
  double *own = NULL;
  PetscCall(PoolNewAll(layout->comm, &pool, count, &lines));
  PetscCall(PoolNewAll(layout->comm, &pool, count * bins, &own));
  for (PetscInt i = 0; i < count; i++) {
    lines[i] = (firstLine + i) / angles / how->rowFactor * angles + (firstLine + i) % angles;
    for (PetscInt k = 0; k < bins * how->factor; k++)
      own[i * bins + k / how->factor] += values[i * wide + how->first + k];
  }
  PetscCall(VecCreateMPIWithArray(layout->comm, 1, count * bins, PETSC_DETERMINE, own, &narrow));
  PetscCall(SinogramsCreate(layout->comm, (double)how->to.extents[0] * (double)angles, bins, sums));
  PetscCall(ISCreateBlock(layout->comm, bins, count, lines, PETSC_COPY_VALUES, &targets));
  PetscCall(VecScatterCreate(narrow, NULL, *sums, targets, &scatter));
  PetscCall(VecScatterBegin(scatter, narrow, *sums, ADD_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, narrow, *sums, ADD_VALUES, SCATTER_FORWARD);
}

/* A sum's last bits depend on the ranks, and a checkpoint must not. */
static double Rounded(const Binning *how, double value) {
  return how->rowFactor > 1 ? LeadingBits(value) : value;
}

static PetscErrorCode TakeMeans(const Binning *how, Vec sums, Vec weights) {
  double *b = NULL;
  double *w = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(sums, &count));
  PetscCall(VecGetArray(sums, &b));
  PetscCall(VecGetArray(weights, &w));
  for (PetscInt i = 0; i < count; i++) {
    b[i] = w[i] > 0 ? Rounded(how, b[i] / w[i]) : 0;
    w[i] = Rounded(how, w[i] / (double)(how->factor * how->rowFactor));
  }
  PetscCall(VecRestoreArray(weights, &w));
  return VecRestoreArray(sums, &b);
}

/* A detector with fewer rows than the factor keeps them. What does not fill a square is dropped. */
PetscErrorCode AbpgBinSinograms(PetscInt first, PetscInt end, PetscInt factor, Vec *b, Vec *weights,
                                AbpgShape *shape) {
  SCRATCH(pool);
  VEC(sums);
  VEC(totals);
  PetscLayout layout = NULL;
  double *values = NULL;
  double *w = NULL;
  const char *name = NULL;
  PetscCall(VecGetLayout(*b, &layout));
  PetscCall(CheckBins(layout->comm, "-crop", (Span){first, end - first}, *shape));
  Require(layout->comm, factor >= 1 && factor <= end - first,
          "-binning must be from 1 to the %" PetscInt_FMT " bins", end - first);
  const AbpgShape from = ShapeAsVolume(*shape);
  const PetscInt rowFactor = from.extents[0] < factor ? 1 : factor;
  const Binning how = {from,
                       {3, {from.extents[0] / rowFactor, from.extents[1], (end - first) / factor}},
                       first,
                       factor,
                       rowFactor};
  PetscCall(SinogramsRead(*b, *weights, from.extents[2], &pool, &values));
  PetscCall(PoolNewAll(layout->comm, &pool, layout->n, &w));
  FillReals(w, 1, layout->n);
  if (*weights) PetscCall(ReadVec(*weights, w));
  for (PetscInt i = 0; i < layout->n; i++) {
    w[i] = isnan(values[i]) ? 0 : w[i];
    values[i] = isnan(values[i]) ? 0 : w[i] * values[i];
  }
  PetscCall(AddUp(&how, layout, values, &sums));
  PetscCall(AddUp(&how, layout, w, &totals));
  PetscCall(TakeMeans(&how, sums, totals));
  PetscCall(NameOf(*b, "b", &name));
  PetscCall(PetscObjectSetName((PetscObject)sums, name));
  PetscCall(VecDestroy(b));
  PetscCall(VecDestroy(weights));
  *b = sums;
  *weights = totals;
  sums = totals = NULL;
  shape->extents[shape->dimensions - 1] = how.to.extents[2];
  if (shape->dimensions == 3) shape->extents[0] = how.to.extents[0];
  return PETSC_SUCCESS;
}
