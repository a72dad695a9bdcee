/* The mark of a complex Vec. A block size of 2 is not one, since a program may use that otherwise.
 */
#include "base/capacity.h"
#include "operator/operator.h"
#include "operator/vector.h"

#include <abpg.h>

static const char markName[] = "AbpgComplex";

static PetscErrorCode Create(MPI_Comm comm, PetscInt local, PetscInt global, bool pairs, Vec *v) {
  PetscCall(VecCreate(comm, v));
  PetscCall(VecSetSizes(*v, local, global));
  PetscCall(VecSetType(*v, VECSTANDARD));
  return pairs ? PetscObjectComposeFunction((PetscObject)*v, markName, AbpgVecIsComplex)
               : PETSC_SUCCESS;
}

PetscErrorCode VecCreateLike(MPI_Comm comm, PetscLayout layout, Vec *v) {
  return Create(comm, layout->n, layout->N, WidthOf(layout) == 2, v);
}

PetscErrorCode AbpgVecCreateComplex(MPI_Comm comm, PetscInt local, PetscInt global, Vec *v) {
  PetscCall(PetscSplitOwnership(comm, &local, &global));
  PetscCall(RequireIndexable(comm, 2 * (double)global, "twice the number of complex entries"));
  return Create(comm, 2 * local, 2 * global, true, v);
}

int VecWidth(Vec v) {
  void (*mark)(void) = NULL;
  (void)PetscObjectQueryFunction((PetscObject)v, markName, &mark);
  return mark ? 2 : 1;
}

PetscErrorCode AbpgVecIsComplex(Vec v, PetscBool *isComplex) {
  *isComplex = VecWidth(v) == 2 ? PETSC_TRUE : PETSC_FALSE;
  return PETSC_SUCCESS;
}
