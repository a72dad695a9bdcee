#include "base/capacity.h"

#include "base/cgroup.h"
#include "base/fault.h"

#include <abpg.h>
#include <malloc.h>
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
  limit = fmin(limit, CgroupMemoryLimit("/proc/self"));
  limit = fmin(limit, 0x1p20 * PositiveSetting("SLURM_MEM_PER_NODE"));
  return fmin(limit, 0x1p20 * PositiveSetting("SLURM_MEM_PER_CPU") *
                         PositiveSetting("SLURM_CPUS_ON_NODE"));
}

static double ProcessBytes(int field) {
  return NumberIn("/proc/self/statm", field, 0) * (double)sysconf(_SC_PAGESIZE);
}

/* What earlier solves freed, and the C library keeps for the next. */
static double FreeHeapBytes(void) {
#if !defined(__GLIBC__)
  return 0;
#elif __GLIBC_PREREQ(2, 33)
  return (double)mallinfo2().fordblks;
#else
  return (unsigned)mallinfo().fordblks;
#endif
}

static double AddressSpaceLeft(void) {
  struct rlimit limit;
  if (getrlimit(RLIMIT_AS, &limit) || limit.rlim_cur == RLIM_INFINITY) return INFINITY;
  return (double)limit.rlim_cur - ProcessBytes(0);
}

typedef struct {
  double needed, wanted, held; /* by all ranks of the node */
  int ranks;                   /* 0 if no rank asks for much */
} Node;

static PetscErrorCode AskNode(MPI_Comm comm, double needed, double wanted, Node *node) {
  enum { RESIDENT = 1, SHARED = 2 };
  MPI_Comm ranks = MPI_COMM_NULL;
  double most = needed + wanted;
  *node = (Node){0};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &most, 1, MPI_DOUBLE, MPI_MAX, comm));
  if (most <= alwaysFits) return PETSC_SUCCESS;
  const double held = fmax(ProcessBytes(RESIDENT) - ProcessBytes(SHARED) - FreeHeapBytes(), 0);
  *node = (Node){needed, wanted, held};
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &ranks));
  PetscCallMPI(MPI_Comm_size(ranks, &node->ranks));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &node->needed, 3, MPI_DOUBLE, MPI_SUM, ranks));
  PetscCallMPI(MPI_Comm_free(&ranks));
#if defined(ABPG_SIMULATED)
  node->held /= node->ranks; /* they share one process */
#endif
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckNode(double own, Node node, const char *what) {
  const double left = NodeLimit() - node.held;
  RequireHere(node.needed <= left,
              "%s needs %.3g GB of memory on a node (%d rank%s), where %.3g GB are left; "
              "use more nodes or ask for more memory",
              what, 1e-9 * node.needed, node.ranks, node.ranks == 1 ? "" : "s",
              1e-9 * fmax(left, 0));
  /* Vectors fit the holes of the heap. One large block may not, so a share does not count them. */
  const double space = AddressSpaceLeft() + FreeHeapBytes();
  RequireHere(own <= space,
              "%s needs %.3g GB of memory on a rank, where 'ulimit -v' leaves %.3g GB", what,
              1e-9 * own, 1e-9 * space);
  return PETSC_SUCCESS;
}

PetscErrorCode RequireMemory(MPI_Comm comm, double bytes, const char *what) {
  Node node;
  PetscCall(AskNode(comm, bytes, 0, &node));
  if (node.ranks) Together(comm, CheckNode(bytes, node, what));
  return PETSC_SUCCESS;
}

/* The system and the files being written need some of the node too. */
PetscErrorCode MemoryShareThatFits(MPI_Comm comm, double needed, double wanted, double *share) {
  Node node;
  *share = 1;
  PetscCall(AskNode(comm, needed, wanted, &node));
  if (!node.ranks) return PETSC_SUCCESS;
  *share = fmin(fmin((0.9 * NodeLimit() - node.held - node.needed) / node.wanted,
                     0.8 * AddressSpaceLeft() / wanted),
                1);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, share, 1, MPI_DOUBLE, MPI_MIN, comm));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgGetShareThatFits(MPI_Comm comm, PetscReal bytes, PetscReal *share) {
  PetscCall(MemoryShareThatFits(comm, 0, bytes, share));
  *share = fmax(*share, 0);
  return PETSC_SUCCESS;
}

PetscErrorCode RequireIndexable(MPI_Comm comm, double count, const char *what) {
  Require(comm, count < (double)PETSC_INT_MAX,
          "%s: %.0f is beyond the %d-bit indices of this PETSc; build abpg against a PETSc "
          "configured --with-64-bit-indices (on Debian, libpetsc64-real-dev)",
          what, count, 8 * (int)sizeof(PetscInt));
  return PETSC_SUCCESS;
}

enum { ROW_VECTORS = 7, COLUMN_VECTORS = 44, FEWEST_COLUMN_VECTORS = 14 };

double SolverVectorBytes(double rows, double columns) {
  return sizeof(double) * (ROW_VECTORS * rows + COLUMN_VECTORS * columns);
}

PetscErrorCode RequireSolverVectors(MPI_Comm comm, double rows, double columns) {
  return RequireMemory(comm,
                       sizeof(double) * (ROW_VECTORS * rows + FEWEST_COLUMN_VECTORS * columns),
                       "the solver's set of vectors");
}
