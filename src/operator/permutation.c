#include "operator/permutation.h"

#include "operator/vector.h"

#include <petscsf.h>

/* Its roots are the user's entries, and its leaves the layout's. */
static const char graphName[] = "AbpgPermutation";

static PetscSF GraphOf(PetscLayout layout) {
  PetscObject graph = NULL;
  (void)PetscObjectQuery((PetscObject)layout->mapping, graphName, &graph);
  return (PetscSF)graph;
}

PetscErrorCode LayoutPermute(PetscLayout layout, PetscInt userCount, const PetscInt *places) {
  __attribute__((cleanup(ISLocalToGlobalMappingDestroy))) ISLocalToGlobalMapping mapping = NULL;
  __attribute__((cleanup(PetscSFDestroy))) PetscSF graph = NULL;
  LAYOUT(user);
  PetscCall(PetscLayoutCreateFromSizes(layout->comm, userCount, layout->N, 1, &user));
  PetscCall(PetscSFCreate(layout->comm, &graph));
  PetscCall(PetscSFSetGraphLayout(graph, user, layout->n, NULL, PETSC_COPY_VALUES, places));
  PetscCall(ISLocalToGlobalMappingCreate(layout->comm, 1, layout->n, places, PETSC_COPY_VALUES,
                                         &mapping));
  PetscCall(PetscObjectCompose((PetscObject)mapping, graphName, (PetscObject)graph));
  return PetscLayoutSetISLocalToGlobalMapping(layout, mapping);
}

PetscErrorCode LayoutPermuteLike(PetscLayout from, PetscLayout to) {
  SCRATCH(pool);
  PetscInt *places = NULL;
  if (!LayoutIsPermuted(from)) return PETSC_SUCCESS;
  if (from->N == to->N) return PetscLayoutSetISLocalToGlobalMapping(to, from->mapping);
  PetscCall(PoolNewAll(to->comm, &pool, to->n, &places));
  for (PetscInt i = 0; i < to->n; i++)
    places[i] = i < from->n ? LayoutPlace(from, i) : to->rstart + i;
  return LayoutPermute(to, LayoutUserCount(from) + to->n - from->n, places);
}

/* With a block size of 1, PETSc lends its own array. */
const PetscInt *LayoutPlaces(PetscLayout layout) {
  const PetscInt *places = NULL;
  if (layout->mapping) (void)ISLocalToGlobalMappingGetBlockIndices(layout->mapping, &places);
  return places;
}

PetscInt LayoutPlace(PetscLayout layout, PetscInt local) {
  const PetscInt *places = LayoutPlaces(layout);
  return places ? places[local] : layout->rstart + local;
}

PetscInt LayoutUserCount(PetscLayout layout) {
  PetscInt count = layout->n;
  if (layout->mapping) (void)PetscSFGetGraph(GraphOf(layout), &count, NULL, NULL, NULL);
  return count;
}

PetscErrorCode LayoutOfUser(PetscLayout layout, PetscLayout *user) {
  if (!LayoutIsPermuted(layout)) return PetscLayoutReference(layout, user);
  return PetscLayoutCreateFromSizes(layout->comm, LayoutUserCount(layout), layout->N, 1, user);
}

PetscErrorCode LayoutToUser(PetscLayout layout, const double *own, double *user) {
  if (!LayoutIsPermuted(layout)) return CopyReals(user, own, layout->n), PETSC_SUCCESS;
  PetscCall(PetscSFReduceBegin(GraphOf(layout), MPIU_REAL, own, user, MPI_REPLACE));
  return PetscSFReduceEnd(GraphOf(layout), MPIU_REAL, own, user, MPI_REPLACE);
}

PetscErrorCode LayoutFromUser(PetscLayout layout, const double *user, double *own) {
  if (!LayoutIsPermuted(layout)) return CopyReals(own, user, layout->n), PETSC_SUCCESS;
  PetscCall(PetscSFBcastBegin(GraphOf(layout), MPIU_REAL, user, own, MPI_REPLACE));
  return PetscSFBcastEnd(GraphOf(layout), MPIU_REAL, user, own, MPI_REPLACE);
}

PetscErrorCode LayoutWriteVec(PetscLayout layout, const double *own, Vec to) {
  double *values = NULL;
  PetscCall(VecGetArrayWrite(to, &values));
  PetscCall(LayoutToUser(layout, own, values));
  return VecRestoreArrayWrite(to, &values);
}

PetscErrorCode LayoutLocate(PetscLayout layout, PetscInt count, PetscInt *numbers) {
  SCRATCH(pool);
  LAYOUT(user);
  double *own = NULL;
  double *located = NULL;
  if (!LayoutIsPermuted(layout)) return PETSC_SUCCESS;
  PetscCall(LayoutOfUser(layout, &user));
  PetscCall(PoolNewAll(layout->comm, &pool, PetscMax(layout->n, count), &own));
  PetscCall(PoolNewAll(layout->comm, &pool, user->n, &located));
  for (PetscInt i = 0; i < layout->n; i++) own[i] = (double)(layout->rstart + i);
  PetscCall(LayoutToUser(layout, own, located));
  PetscCall(PickEntries(user, located, count, numbers, own));
  for (PetscInt k = 0; k < count; k++) numbers[k] = (PetscInt)own[k];
  return PETSC_SUCCESS;
}
