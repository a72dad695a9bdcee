/* Arrays that are the same for each coil, view or line of an imaging operator's data. */
#include "cli/job.h"

/* From each entry of `whole`, which has b's shape, to its place in a pattern of this shape. */
static PetscErrorCode Link(const Job *job, Vec whole, Vec pattern, AbpgShape shape,
                           VecScatter *scatter) {
  __attribute__((cleanup(ISDestroy))) IS list = NULL;
  const AbpgShape data = job->data.dataShape;
  PetscLayout layout = NULL;
  PetscInt *places = NULL;
  PetscCall(VecGetLayout(whole, &layout));
  PetscCall(PetscCalloc1(layout->n, &places));
  for (PetscInt i = 0; i < layout->n; i++) {
    PetscInt rest = layout->rstart + i;
    for (PetscInt k = 1, stride = 1; k <= shape.dimensions; k++) {
      const PetscInt extent = shape.extents[shape.dimensions - k];
      places[i] += stride * (rest % extent);
      stride *= extent;
      if (k < shape.dimensions) rest /= data.extents[data.dimensions - k];
    }
  }
  PetscCall(ISCreateGeneral(WORLD, layout->n, places, PETSC_OWN_POINTER, &list));
  return VecScatterCreate(whole, NULL, pattern, list, scatter);
}

static PetscErrorCode Move(VecScatter scatter, Vec from, Vec to, ScatterMode mode) {
  const InsertMode how = mode == SCATTER_FORWARD ? ADD_VALUES : INSERT_VALUES;
  PetscCall(VecScatterBegin(scatter, from, to, how, mode));
  return VecScatterEnd(scatter, from, to, how, mode);
}

static PetscInt SizeOf(AbpgShape shape) {
  PetscInt size = 1;
  for (PetscInt k = 0; k < shape.dimensions; k++) size *= shape.extents[k];
  return size;
}

/* As NumPy broadcasts. */
static bool IsTrailing(AbpgShape shape, AbpgShape data) {
  bool is = shape.dimensions <= data.dimensions;
  for (PetscInt k = 1; is && k <= shape.dimensions; k++) {
    const PetscInt extent = shape.extents[shape.dimensions - k];
    is = extent == 1 || extent == data.extents[data.dimensions - k];
  }
  return is;
}

/* A text has no row without a column, so a column that is no trailing part is tried as a row. */
PetscErrorCode PatternRepeat(const Job *job, Vec pattern, AbpgShape shape, Vec v, bool *fits) {
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  const AbpgShape data = job->data.dataShape;
  const bool isImage = job->masks > 1 && AreSameShape(Squeezed(shape), Squeezed(job->data.shape));
  if (isImage) shape = (AbpgShape){1, {SizeOf(shape)}};
  if (!IsTrailing(shape, data)) shape = Squeezed(shape);
  *fits = isImage || (IsTrailing(shape, data) && SizeOf(shape) < SizeOf(data));
  if (!*fits) return PETSC_SUCCESS;
  PetscCall(Link(job, v, pattern, shape, &scatter));
  return Move(scatter, pattern, v, SCATTER_REVERSE);
}

PetscErrorCode PatternOfNonzeros(const Job *job, Vec *weights) {
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  VEC(counts);
  const PetscInt width = 1 + IsComplex(job->data.b);
  const double *b = NULL;
  double *w = NULL;
  PetscLayout layout = NULL;
  PetscCall(CreateRealLike(job->data.b, weights));
  PetscCall(VecGetLayout(*weights, &layout));
  PetscCall(VecGetArrayRead(job->data.b, &b));
  PetscCall(VecGetArray(*weights, &w));
  for (PetscInt i = 0, at = 0; i < layout->n; i++, at += width)
    w[i] = b[at] != 0 || b[at + width - 1] != 0;
  PetscCall(VecRestoreArray(*weights, &w));
  PetscCall(VecRestoreArrayRead(job->data.b, &b));
  if (job->masks <= 1) return PETSC_SUCCESS;
  const AbpgShape one = {1, {layout->N / job->masks}};
  PetscCall(VecCreateMPI(WORLD, PETSC_DECIDE, one.extents[0], &counts));
  PetscCall(Link(job, *weights, counts, one, &scatter));
  PetscCall(Move(scatter, *weights, counts, SCATTER_FORWARD));
  PetscCall(Move(scatter, counts, *weights, SCATTER_REVERSE));
  PetscCall(VecGetArray(*weights, &w));
  for (PetscInt i = 0; i < layout->n; i++) w[i] = w[i] > 0;
  return VecRestoreArray(*weights, &w);
}
