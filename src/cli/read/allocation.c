/* What a run makes of its SLURM allocation. */
#include "cli/job.h"

/* The sum of a list such as 64(x3),32. It is 0 outside a job. */
static long AllocatedCpus(void) {
  char *next = getenv("SLURM_JOB_CPUS_PER_NODE");
  long total = 0;
  while (next) {
    const int cpus = (int)strtol(next, &next, 10);
    const int nodes = strncmp(next, "(x", 2) ? 1 : (int)strtol(next + 2, &next, 10);
    total += (long)cpus * nodes;
    next = strchr(next, ',');
    if (next) next++;
  }
  return total;
}

/* SLURM may count each of them as a CPU. The file is a mask of them, in hexadecimal. */
static int HardwareThreadsPerCore(void) {
  char mask[4096] = "";
  int threads = 0;
  FILE *file = fopen("/sys/devices/system/cpu/cpu0/topology/thread_siblings", "re");
  if (!file) return 1;
  const bool read = fgets(mask, sizeof mask, file) != NULL;
  (void)fclose(file);
  for (const char *digit = mask; read && *digit; digit++)
    threads += __builtin_popcountl(strtoul((char[]){*digit, 0}, NULL, 16));
  return PetscMax(threads, 1);
}

PetscErrorCode CheckAllocation(Job *job) {
  int ranks = 0;
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  struct {
    long cpus, processes, busy;
  } use = {AllocatedCpus(), PetscMax(ranks, LaunchedCopies())};
  use.busy = use.processes * PetscMax(LaunchBlasThreads(), 1);
  if (use.cpus > 2 * use.busy && !getenv("SLURM_THREADS_PER_CORE"))
    use.busy *= HardwareThreadsPerCore();
  PetscCallMPI(MPI_Bcast(&use, sizeof use, MPI_BYTE, 0, WORLD));
  if (use.cpus > 2 * use.busy) {
    JobWarn(job,
            "most of this job's %ld CPUs are idle, since it runs %ld rank%s; start a rank on each "
            "core, as with --ntasks-per-node, or ask for fewer CPUs",
            use.cpus, use.processes, use.processes == 1 ? "" : "s");
  }
  return PETSC_SUCCESS;
}

/* The model's times rest on an assumed machine, so only a large gain is worth a word. */
PetscErrorCode CheckGrid(Job *job) {
  static const double leastFactor = 1.5;
  static const double leastSeconds = 1e-3;
  AbpgMachine machine;
  AbpgCost costs[2];
  PetscCall(AbpgMatGetWorkload(job->data.A, &job->workload));
  /* The solver may yet place a sparse A by its pattern. */
  if (job->workload.length > 0) return PETSC_SUCCESS;
  AbpgWorkload free = job->workload;
  free.grid = (AbpgGrid){PETSC_DECIDE, PETSC_DECIDE};
  PetscCall(AbpgMachineInitialize(&machine));
  PetscCall(AbpgEstimateCost(&job->workload, &machine, &costs[0]));
  PetscCall(AbpgEstimateCost(&free, &machine, &costs[1]));
  PetscCallMPI(MPI_Bcast(costs, sizeof costs, MPI_BYTE, 0, WORLD));
  if (costs[0].seconds > fmax(leastFactor * costs[1].seconds, costs[1].seconds + leastSeconds)) {
    JobWarn(job,
            "by the cost model, an iteration would be %.1f times as fast with -grid %" PetscInt_FMT
            "x%" PetscInt_FMT,
            costs[0].seconds / costs[1].seconds, costs[1].grid.rows, costs[1].grid.columns);
  }
  return PETSC_SUCCESS;
}
