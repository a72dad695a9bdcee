#include "glue.h"

#include <dlfcn.h>

static PetscBool ownsMpi, ownsPetsc;

PetscErrorCode GlueStart(void) {
  char *words[] = {"abpg", "-no_signal_handler", NULL};
  static char *arguments[3];
  char **argv = memcpy((void *)arguments, (const void *)words, sizeof words);
  int argc = 2;
  int started = 0;
  int ended = 0;
  PetscBool ready = PETSC_FALSE;
  if (MPI_Finalized(&ended) || ended || MPI_Initialized(&started)) return PETSC_ERR_MPI;
  if (!started && MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &(int){0}))
    return PETSC_ERR_MPI;
  ownsMpi = started ? PETSC_FALSE : PETSC_TRUE;
  PetscCall(PetscInitialized(&ready));
  if (!ready) PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  ownsPetsc = ready ? PETSC_FALSE : PETSC_TRUE;
#ifdef MPICH_VERSION
  /* PETSc's default hangs MPICH 5.0 on UCX between nodes. */
  PetscCall(PetscCommBuildTwoSidedSetType(PETSC_COMM_WORLD, PETSC_BUILDTWOSIDED_IBARRIER));
#endif
  return 0;
}

void GlueStop(void) {
  int ended = 0;
  if (MPI_Finalized(&ended) || ended) return;
  if (ownsPetsc) (void)PetscFinalize();
  if (ownsMpi) (void)MPI_Finalize();
}

MPI_Comm GlueComm(int handle) {
  return handle == -1 ? PETSC_COMM_SELF : MPI_Comm_f2c(handle);
}

static struct {
  char text[2048];
  int ranks; /* 0 without an error */
} error;

static PetscErrorCode KeepError(MPI_Comm comm, int line, const char *function, const char *file,
                                PetscErrorCode code, PetscErrorType type, const char *message,
                                void *context) {
  if (type != PETSC_ERROR_INITIAL || error.ranks) return code;
  (void)snprintf(error.text, sizeof error.text, "%s", message ? message : "");
  (void)MPI_Comm_size(comm, &error.ranks);
  return code;
}

const char *GlueTakeError(int *ranks) {
  *ranks = error.ranks;
  error.ranks = 0;
  return *ranks ? error.text : "";
}

/* NumPy may share this BLAS, so it gets its threads back. Returns the number that it had. */
static int SetBlasThreads(int count) {
  int (*get)(void) = (int (*)(void))dlsym(RTLD_DEFAULT, "openblas_get_num_threads");
  void (*set)(int) = (void (*)(int))dlsym(RTLD_DEFAULT, "openblas_set_num_threads");
  if (!get || !set || getenv("OPENBLAS_NUM_THREADS") || getenv("OMP_NUM_THREADS")) return count;
  const int before = get();
  set(count);
  return before;
}

static int parallelCalls, blasThreads;

void GlueEnter(int ranks) {
  (void)PetscPushErrorHandler(KeepError, NULL);
  if (ranks > 1 && !parallelCalls++) blasThreads = SetBlasThreads(1);
}

void GlueLeave(int ranks) {
  if (ranks > 1 && !--parallelCalls) (void)SetBlasThreads(blasThreads);
  (void)PetscPopErrorHandler();
}

static volatile sig_atomic_t *interrupted;
static struct sigaction pythonsAction;

static void NoteInterrupt(int number) {
  if (*interrupted == SIGINT) pythonsAction.sa_handler(number);
  *interrupted = SIGINT;
}

void GlueCatchInterrupt(sig_atomic_t *flag) {
  interrupted = flag;
  (void)sigaction(SIGINT, &(struct sigaction){.sa_handler = NoteInterrupt}, &pythonsAction);
}

void GlueReleaseInterrupt(void) {
  (void)sigaction(SIGINT, &pythonsAction, NULL);
}

static PetscErrorCode Apply(Mat A, PetscBool adjoint, Vec in, Vec out) {
  GlueShell *shell = NULL;
  PetscCall(MatShellGetContext(A, (void *)&shell));
  return shell->product(adjoint, in, out, shell->context);
}

static PetscErrorCode Multiply(Mat A, Vec in, Vec out) {
  return Apply(A, PETSC_FALSE, in, out);
}

static PetscErrorCode MultiplyTransposed(Mat A, Vec in, Vec out) {
  return Apply(A, PETSC_TRUE, in, out);
}

PetscErrorCode GlueMatCreateShell(MPI_Comm comm, PetscInt rows, PetscInt columns, GlueShell *shell,
                                  Mat *A) {
  PetscCall(MatCreateShell(comm, rows, columns, PETSC_DETERMINE, PETSC_DETERMINE, shell, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, (void (*)(void))Multiply));
  return MatShellSetOperation(*A, MATOP_MULT_TRANSPOSE, (void (*)(void))MultiplyTransposed);
}
