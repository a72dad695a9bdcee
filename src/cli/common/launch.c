/* The process and its launcher: threads, and what mpirun and srun leave in the
 * environment. */
#include "cli/cli.h"

#include <dlfcn.h>
#include <sys/resource.h>
#include <unistd.h>

/* The number in the first of these variables that is set, or `absent`. */
static int NumberInEnvironment(const char *const names[], int absent) {
  for (; *names; names++) {
    const char *text = getenv(*names);
    if (text) return (int)strtol(text, NULL, 10);
  }
  return absent;
}

int LaunchedCopies(void) {
  return NumberInEnvironment(
      (const char *[]){"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS", NULL}, 0);
}

int LaunchRank(void) {
  const char *names[] = {"OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "SLURM_PROCID", NULL};
  return NumberInEnvironment(names, 0);
}

static bool HasProcessManager(void) {
  return getenv("OMPI_COMM_WORLD_SIZE") || getenv("PMIX_RANK") || getenv("PMI_RANK") ||
         getenv("PMI_FD");
}

int LaunchBlasThreads(void) {
  const char *choices[] = {"OPENBLAS_NUM_THREADS", "GOTO_NUM_THREADS", "MKL_NUM_THREADS",
                           "OMP_NUM_THREADS", NULL};
  return NumberInEnvironment(choices, 0);
}

static void UseOneBlasThread(void) {
  static const char *const setters[] = {"openblas_set_num_threads", "MKL_Set_Num_Threads"};
  if (LaunchBlasThreads() > 0) return;
  for (int k = 0; k < COUNT(setters); k++) {
    void (*set)(int) = (void (*)(int))dlsym(RTLD_DEFAULT, setters[k]);
    if (set) set(1);
  }
}

/* A process on its own needs no helper daemon, no network, and no session folder, which all such
 * processes would share and remove under each other. Under a plain srun, Open MPI would abort for
 * want of a process manager; as a process on its own it lives to say why. */
void LaunchPrepare(void) {
  UseOneBlasThread();
  (void)signal(SIGXFSZ, SIG_IGN);
  if (HasProcessManager()) return;
  (void)unsetenv("SLURM_NODELIST");
  (void)setenv("OMPI_MCA_ess_singleton_isolated", "1", 0);
  (void)setenv("OMPI_MCA_orte_create_session_dirs", "0", 0);
  (void)setenv("OMPI_MCA_pml", "ob1", 0);
  (void)setenv("OMPI_MCA_btl", "self", 0);
}

PetscErrorCode LaunchCheck(void) {
  PetscBool deliberate = PETSC_FALSE;
  int ranks = 0;
#ifdef MPICH_VERSION
  /* PETSc's default waits for messages from any source, which hangs MPICH 5.0 on UCX between
   * nodes. */
  PetscCall(PetscCommBuildTwoSidedSetType(WORLD, PETSC_BUILDTWOSIDED_IBARRIER));
#endif
  PetscCall(OptionFlag("-single_process", &deliberate));
  PetscCallMPI(MPI_Comm_size(WORLD, &ranks));
  Demand(deliberate || ranks > 1 || LaunchedCopies() <= 1,
         "the launcher started %d separate copies, not one job of %d ranks; use 'srun --mpi=pmix' "
         "(with MPICH, --mpi=pmi2) or the mpirun that abpg was built with, or give "
         "-single_process if separate copies are meant",
         LaunchedCopies(), LaunchedCopies());
  return PETSC_SUCCESS;
}

/* mpirun gives a rank a pseudo-terminal even when its own output is a file. */
bool LaunchHasTerminal(void) {
  char link[64];
  char target[64] = "";
  if (!getenv("OMPI_COMM_WORLD_SIZE")) return isatty(STDOUT_FILENO);
  (void)snprintf(link, sizeof link, "/proc/%d/fd/1", getppid());
  return isatty(STDOUT_FILENO) && readlink(link, target, sizeof target - 1) > 0 &&
         (!strncmp(target, "/dev/pts", 8) || !strncmp(target, "/dev/tty", 8));
}

/* getrusage alone would count the memory of the process that forked this one. */
double LaunchPeakMemory(void) {
  struct rusage usage = {0};
  char line[256];
  (void)getrusage(RUSAGE_SELF, &usage);
  double kilobytes = (double)usage.ru_maxrss;
  FILE *file = fopen("/proc/self/status", "re");
  while (file && fgets(line, sizeof line, file)) {
    if (!strncmp(line, "VmHWM:", 6)) kilobytes = strtod(line + 6, NULL);
  }
  if (file) (void)fclose(file);
  return 1024 * kilobytes;
}
