#include "base/capacity.h"

#include "base/fault.h"

#include <sys/resource.h>
#include <unistd.h>

static const double alwaysFits = 16e6;

/* The `field`-th number of a small text file, or `absent`. */
static double NumberIn(const char *path, int field, double absent) {
  char text[256] = "";
  FILE *file = fopen(path, "r");
  if (!file) return absent;
  const bool read = fgets(text, sizeof text, file) != NULL;
  (void)fclose(file);
  char *next = text;
  double value = absent;
  for (int k = 0; read && k <= field; k++) {
    const char *start = next;
    value = strtod(start, &next);
    if (next == start) return absent;
  }
  return value;
}

static double PositiveSetting(const char *name) {
  const char *text = getenv(name);
  const double value = text ? strtod(text, NULL) : 0;
  return value > 0 ? value : INFINITY;
}

/* The least of the node's memory, the container's and the SLURM job's. */
static double NodeLimit(void) {
  double limit = (double)sysconf(_SC_PHYS_PAGES) * (double)sysconf(_SC_PAGESIZE);
  limit = fmin(limit, NumberIn("/sys/fs/cgroup/memory.max", 0, INFINITY));
  limit = fmin(limit, NumberIn("/sys/fs/cgroup/memory/memory.limit_in_bytes", 0, INFINITY));
  limit = fmin(limit, 0x1p20 * PositiveSetting("SLURM_MEM_PER_NODE"));
  return fmin(limit, 0x1p20 * PositiveSetting("SLURM_MEM_PER_CPU") *
                         PositiveSetting("SLURM_CPUS_ON_NODE"));
}

static double ProcessBytes(int field) {
  return NumberIn("/proc/self/statm", field, 0) * (double)sysconf(_SC_PAGESIZE);
}

static double AddressSpaceLeft(void) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_AS, &limit) || limit.rlim_cur == RLIM_INFINITY) return INFINITY;
  return (double)limit.rlim_cur - ProcessBytes(0);
}

static PetscErrorCode CheckNode(double own, double wanted, double held, int ranks,
                                const char *what) {
  const double left = NodeLimit() - held;
  RequireHere(wanted <= left,
              "%s needs %.3g GB of memory on a node (%d rank%s), where %.3g GB are left; "
              "use more nodes or ask for more memory",
              what, 1e-9 * wanted, ranks, ranks == 1 ? "" : "s", 1e-9 * fmax(left, 0));
  RequireHere(own <= AddressSpaceLeft(),
              "%s needs %.3g GB of memory on a rank, where 'ulimit -v' leaves %.3g GB", what,
              1e-9 * own, 1e-9 * AddressSpaceLeft());
  return PETSC_SUCCESS;
}

PetscErrorCode RequireMemory(MPI_Comm comm, double bytes, const char *what) {
  double most = bytes;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &most, 1, MPI_DOUBLE, MPI_MAX, comm));
  if (most <= alwaysFits) return PETSC_SUCCESS;
  MPI_Comm node = MPI_COMM_NULL;
  int ranks = 0;
  enum { RESIDENT = 1, SHARED = 2 };
  double total[2] = {bytes, ProcessBytes(RESIDENT) - ProcessBytes(SHARED)};
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &node));
  PetscCallMPI(MPI_Comm_size(node, &ranks));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 2, MPI_DOUBLE, MPI_SUM, node));
  PetscCallMPI(MPI_Comm_free(&node));
  Together(comm, CheckNode(bytes, total[0], total[1], ranks, what));
  return PETSC_SUCCESS;
}

PetscErrorCode RequireIndexable(MPI_Comm comm, double count, const char *what) {
  Require(comm, count < (double)PETSC_INT_MAX,
          "%s: %.0f is beyond the %d-bit indices of this PETSc; build abpg against a PETSc "
          "configured --with-64-bit-indices (on Debian, libpetsc64-real-dev)",
          what, count, 8 * (int)sizeof(PetscInt));
  return PETSC_SUCCESS;
}

double SolverVectorBytes(double rows, double columns) {
  enum { ROW_VECTORS = 7, COLUMN_VECTORS = 44 };
  return sizeof(double) * (ROW_VECTORS * rows + COLUMN_VECTORS * columns);
}

PetscErrorCode RequireSolverVectors(MPI_Comm comm, double rows, double columns) {
  return RequireMemory(comm, SolverVectorBytes(rows, columns), "the solver's set of vectors");
}
