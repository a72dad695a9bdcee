/* Splitting rows among ranks so that each has about the same work. */
#include "operator/stored/sparse.h"

/* A row costs about as much as this many nonzeros, in the sweep and in the solver's vectors. */
enum { ROW_COST = 2 };

/* A row goes to the rank whose share of the total cost holds the row's middle. */
static PetscErrorCode CountByDestination(MPI_Comm comm, int size, PetscInt rows,
                                         const int64_t *lengths, int *counts) {
  int64_t own = 0;
  int64_t through = 0;
  int64_t total = 0;
  for (PetscInt i = 0; i < rows; i++) own += lengths[i] + ROW_COST;
  PetscCallMPI(MPI_Scan(&own, &through, 1, MPI_INT64_T, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(&own, &total, 1, MPI_INT64_T, MPI_SUM, comm));
  int64_t before = through - own;
  for (PetscInt i = 0; i < rows; i++) {
    const int64_t cost = lengths[i] + ROW_COST;
    const double middle = ((double)before + 0.5 * (double)cost) / (double)total;
    counts[PetscMin((int)(middle * size), size - 1)]++;
    before += cost;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SparseBalance(MPI_Comm comm, PetscInt evenRows, const int64_t *evenLengths,
                             Pool *pool, PetscInt *rows, int64_t **lengths) {
  int size = 0;
  int *table = NULL;
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PoolNewAll(comm, pool, 4 * size, &table));
  int *sent = table;
  int *sentStarts = sent + size;
  int *received = sentStarts + size;
  int *receivedStarts = received + size;
  PetscCall(CountByDestination(comm, size, evenRows, evenLengths, sent));
  PetscCallMPI(MPI_Alltoall(sent, 1, MPI_INT, received, 1, MPI_INT, comm));
  for (int rank = 1; rank < size; rank++) {
    sentStarts[rank] = sentStarts[rank - 1] + sent[rank - 1];
    receivedStarts[rank] = receivedStarts[rank - 1] + received[rank - 1];
  }
  *rows = receivedStarts[size - 1] + received[size - 1];
  PetscCall(PoolNewAll(comm, pool, *rows, lengths));
  PetscCallMPI(MPI_Alltoallv(evenLengths, sent, sentStarts, MPI_INT64_T, *lengths, received,
                             receivedStarts, MPI_INT64_T, comm));
  return PETSC_SUCCESS;
}
