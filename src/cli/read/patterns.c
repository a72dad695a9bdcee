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

/* Gives a sample the weight 1 if any coil has. A rank with whole coils needs no index for that. */
static PetscErrorCode JoinWholeCoils(PetscInt image, PetscInt count, double *w) {
  char *any = NULL;
  PetscCall(PetscCalloc1(image, &any));
  for (PetscInt at = 0; at < count; at += image) {
    for (PetscInt j = 0; j < image; j++) any[j] = (char)(any[j] | (w[at + j] > 0));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, any, (int)image, MPI_BYTE, MPI_BOR, WORLD));
  for (PetscInt at = 0; at < count; at += image) {
    for (PetscInt j = 0; j < image; j++) w[at + j] = any[j];
  }
  return PetscFree(any);
}

static PetscErrorCode JoinSplitCoils(const Job *job, PetscInt image, Vec weights) {
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  VEC(counts);
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecCreateMPI(WORLD, PETSC_DECIDE, image, &counts));
  PetscCall(Link(job, weights, counts, (AbpgShape){1, {image}}, &scatter));
  PetscCall(Move(scatter, weights, counts, SCATTER_FORWARD));
  PetscCall(VecGetLocalSize(counts, &count));
  PetscCall(VecGetArray(counts, &values));
  for (PetscInt j = 0; j < count; j++) values[j] = values[j] > 0;
  PetscCall(VecRestoreArray(counts, &values));
  return Move(scatter, counts, weights, SCATTER_REVERSE);
}

PetscErrorCode PatternOfNonzeros(const Job *job, Vec *weights) {
  const PetscInt width = 1 + IsComplex(job->data.b);
  const double *b = NULL;
  double *w = NULL;
  PetscLayout layout = NULL;
  PetscCall(CreateRealLike(job->data.b, weights));
  PetscCall(VecGetLayout(*weights, &layout));
  const PetscInt image = layout->N / PetscMax(job->masks, 1);
  const bool splits = job->masks < layout->size;
  PetscCall(VecGetArrayRead(job->data.b, &b));
  PetscCall(VecGetArray(*weights, &w));
  for (PetscInt i = 0, at = 0; i < layout->n; i++, at += width)
    w[i] = b[at] != 0 || b[at + width - 1] != 0;
  if (job->masks > 1 && !splits) PetscCall(JoinWholeCoils(image, layout->n, w));
  PetscCall(VecRestoreArray(*weights, &w));
  PetscCall(VecRestoreArrayRead(job->data.b, &b));
  return job->masks > 1 && splits ? JoinSplitCoils(job, image, *weights) : PETSC_SUCCESS;
}
