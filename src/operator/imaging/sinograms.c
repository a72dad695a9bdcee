/* Stacks of sinograms, and the choice and order of their detector rows. */
#include "operator/imaging/sinograms.h"

#include "base/capacity.h"
#include "base/shape.h"
#include "operator/operator.h"
#include "operator/vector.h"

PetscErrorCode SinogramsCreate(MPI_Comm comm, double lines, PetscInt bins, Vec *v) {
  Span own;
  PetscCall(RequireIndexable(comm, lines * (double)bins, "the size of the sinograms"));
  PetscCall(EvenShare(comm, (int64_t)lines, &own));
  PetscCall(RequireMemory(comm, sizeof(double) * (double)own.count * (double)bins,
                          "the stack of sinograms"));
  PetscCall(VecCreate(comm, v));
  PetscCall(VecSetSizes(*v, own.count * bins, (PetscInt)lines * bins));
  return VecSetType(*v, VECSTANDARD);
}

PetscErrorCode AbpgPickSinograms(Vec stack, AbpgShape shape, PetscBool anglesFirst, PetscInt first,
                                 PetscInt end, Vec *picked) {
  __attribute__((cleanup(ISDestroy))) IS places = NULL;
  __attribute__((cleanup(VecScatterDestroy))) VecScatter scatter = NULL;
  SCRATCH(pool);
  PetscLayout from = NULL;
  PetscInt *lines = NULL;
  Span own;
  PetscCall(VecGetLayout(stack, &from));
  Require(from->comm,
          ShapeIsValid(shape) && shape.dimensions >= 2 && ShapeSize(shape) == (double)from->N,
          "a stack of sinograms needs its shape");
  const AbpgShape volume = ShapeAsVolume(shape);
  const PetscInt rows = volume.extents[anglesFirst ? 1 : 0];
  const PetscInt angles = volume.extents[anglesFirst ? 0 : 1];
  Require(from->comm, first >= 0 && first < end && end <= rows,
          "-slices %" PetscInt_FMT ":%" PetscInt_FMT " must be within 0:%" PetscInt_FMT
          ", and not empty",
          first, end, rows);
  PetscCall(SinogramsCreate(from->comm, (double)(end - first) * (double)angles, volume.extents[2],
                            picked));
  PetscCall(EvenShare(from->comm, (int64_t)(end - first) * angles, &own));
  PetscCall(PoolNewAll(from->comm, &pool, own.count, &lines));
  for (PetscInt k = 0; k < own.count; k++) {
    const PetscInt row = first + (own.first + k) / angles;
    const PetscInt angle = (own.first + k) % angles;
    lines[k] = anglesFirst ? angle * rows + row : row * angles + angle;
  }
  PetscCall(
      ISCreateBlock(from->comm, volume.extents[2], own.count, lines, PETSC_COPY_VALUES, &places));
  PetscCall(VecScatterCreate(stack, places, *picked, NULL, &scatter));
  PetscCall(VecScatterBegin(scatter, stack, *picked, INSERT_VALUES, SCATTER_FORWARD));
  return VecScatterEnd(scatter, stack, *picked, INSERT_VALUES, SCATTER_FORWARD);
}

PetscErrorCode SinogramsRead(Vec b, Vec weights, PetscInt bins, Pool *pool, double **values) {
  PetscLayout layout = NULL;
  PetscInt given = 0;
  const double *w = NULL;
  PetscCall(VecGetLayout(b, &layout));
  PetscCall(VecGetLocalSize(weights ? weights : b, &given));
  int fits = given == layout->n && layout->n % bins == 0 && VecWidth(b) == 1;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fits, 1, MPI_INT, MPI_LAND, layout->comm));
  Require(layout->comm, fits,
          "the sinograms and their weights must be real, and have a projector's layout");
  PetscCall(PoolNewAll(layout->comm, pool, layout->n, values));
  PetscCall(ReadVec(b, *values));
  if (weights) PetscCall(VecGetArrayRead(weights, &w));
  for (PetscInt i = 0; i < layout->n; i++) {
    if (!isfinite((*values)[i]) || (w && !(w[i] > 0))) (*values)[i] = NAN;
  }
  return weights ? VecRestoreArrayRead(weights, &w) : PETSC_SUCCESS;
}

bool SinogramsFillLine(PetscInt bins, double *line) {
  PetscInt last = -1;
  for (PetscInt k = 0; k < bins; k++) {
    if (isnan(line[k])) continue;
    for (PetscInt j = last + 1; j < k; j++)
      line[j] = last < 0
                    ? line[k]
                    : line[last] + (line[k] - line[last]) * (double)(j - last) / (double)(k - last);
    last = k;
  }
  if (last >= 0) FillReals(line + last, line[last], bins - last);
  return last >= 0;
}
