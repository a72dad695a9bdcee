/* What the Python package needs besides the library: signals, error handlers and PETSc's macros. */
#pragma once

#include <abpg.h>

/* Starts MPI and PETSc where another package has not, and ends only what it started. */
PetscErrorCode GlueStart(void);
void GlueStop(void);

/* From a Fortran handle, or for -1 this process alone. */
MPI_Comm GlueComm(int handle);

/* Between these an error prints nothing, and on several ranks the BLAS has one thread. */
void GlueEnter(int ranks);
void GlueLeave(int ranks);

/* The first message since the last call, and the number of ranks that raised it. */
const char *GlueTakeError(int *ranks);

/* Between these a first SIGINT only sets the flag to SIGINT. A second one goes to Python. */
void GlueCatchInterrupt(sig_atomic_t *flag);
void GlueReleaseInterrupt(void);

typedef PetscErrorCode GlueProductFn(PetscBool adjoint, Vec in, Vec out, void *context);
typedef struct {
  GlueProductFn *product;
  void *context;
} GlueShell;

/* The sizes are local. `shell` must outlive the Mat. */
PetscErrorCode GlueMatCreateShell(MPI_Comm comm, PetscInt rows, PetscInt columns, GlueShell *shell,
                                  Mat *A);
