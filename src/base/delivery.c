#include "base/delivery.h"

#include "base/fault.h"

PetscErrorCode DeliveryBegin(MPI_Comm comm, Pool *pool, Delivery *delivery) {
  int size = 0;
  int *table = NULL;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  const size_t row = (size_t)size + 1;
  PetscCall(PoolNewAll(comm, pool, 5 * row, &table));
  *delivery =
      (Delivery){comm, size, table, table + row, table + 2 * row, table + 3 * row, table + 4 * row};
  return PETSC_SUCCESS;
}

static PetscErrorCode Accumulate(int size, const int *counts, int *starts) {
  for (int rank = 0; rank < size; rank++) {
    RequireHere(!__builtin_add_overflow(starts[rank], counts[rank], &starts[rank + 1]),
                "a rank has more entries to move than MPI can count; use more ranks");
  }
  return PETSC_SUCCESS;
}

static void Rewind(Delivery *d) {
  memcpy(d->next, d->sentFrom, (size_t)d->size * sizeof *d->next);
}

PetscErrorCode DeliveryAgree(Delivery *delivery) {
  Delivery *d = delivery;
  Fault fault = {0};
  PetscCallMPI(MPI_Alltoall(d->sent, 1, MPI_INT, d->taken, 1, MPI_INT, d->comm));
  Attempt(&fault, Accumulate(d->size, d->sent, d->sentFrom));
  Attempt(&fault, Accumulate(d->size, d->taken, d->takenFrom));
  d->outgoing = d->sentFrom[d->size];
  d->incoming = d->takenFrom[d->size];
  Rewind(d);
  return FaultShare(d->comm, &fault);
}

PetscErrorCode DeliverySend(Delivery *delivery, size_t itemBytes, const void *packed, void *taken) {
  Delivery *d = delivery;
  MPI_Datatype item = MPI_DATATYPE_NULL;
  PetscCallMPI(MPI_Type_contiguous((int)itemBytes, MPI_BYTE, &item));
  PetscCallMPI(MPI_Type_commit(&item));
  PetscCallMPI(MPI_Alltoallv(packed, d->sent, d->sentFrom, item, taken, d->taken, d->takenFrom,
                             item, d->comm));
  PetscCallMPI(MPI_Type_free(&item));
  Rewind(d);
  return PETSC_SUCCESS;
}
