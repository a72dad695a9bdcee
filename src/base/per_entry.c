#include "base/per_entry.h"

#include "base/fault.h"
#include "base/pages.h"

PetscErrorCode PerEntryCreate(MPI_Comm comm, Pool *pool, PetscInt count, PerEntry **numbers) {
  PetscCall(PoolNewAll(comm, pool, 1, numbers));
  (*numbers)->stride = 1;
  return PoolNewAll(comm, pool, count, &(*numbers)->values);
}

void PerEntryShrink(PerEntry *numbers, PetscInt count, PetscInt kept) {
  double *values = numbers->values;
  if (count <= kept || memcmp(values, values + 1, (size_t)(count - 1) * sizeof *values) != 0)
    return;
  numbers->stride = 0;
  ReleaseReals(values + kept, count - kept);
}
