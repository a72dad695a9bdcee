/* Preloaded into a run, counts its collective calls through MPI's profiling interface. */
#include <mpi.h>
#include <stdio.h>

static long calls;

#define COUNTED(name, parameters, arguments) \
  int MPI_##name parameters { \
    calls++; \
    return PMPI_##name arguments; \
  }

COUNTED(Barrier, (MPI_Comm c), (c))
COUNTED(Bcast, (void *b, int n, MPI_Datatype t, int r, MPI_Comm c), (b, n, t, r, c))
COUNTED(Reduce, (const void *s, void *b, int n, MPI_Datatype t, MPI_Op o, int r, MPI_Comm c),
        (s, b, n, t, o, r, c))
COUNTED(Allreduce, (const void *s, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c),
        (s, b, n, t, o, c))
COUNTED(Scan, (const void *s, void *b, int n, MPI_Datatype t, MPI_Op o, MPI_Comm c),
        (s, b, n, t, o, c))
COUNTED(Reduce_scatter,
        (const void *s, void *b, const int n[], MPI_Datatype t, MPI_Op o, MPI_Comm c),
        (s, b, n, t, o, c))
COUNTED(Allgather,
        (const void *s, int m, MPI_Datatype u, void *b, int n, MPI_Datatype t, MPI_Comm c),
        (s, m, u, b, n, t, c))
COUNTED(Allgatherv,
        (const void *s, int m, MPI_Datatype u, void *b, const int n[], const int d[],
         MPI_Datatype t, MPI_Comm c),
        (s, m, u, b, n, d, t, c))

int MPI_Finalize(void) {
  int rank = 0;
  (void)PMPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (rank == 0) (void)printf("collectives %ld\n", calls);
  return PMPI_Finalize();
}
