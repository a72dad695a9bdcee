#include "base/fault.h"

#include <stdarg.h>

void FaultRaise(MPI_Comm comm, PetscErrorCode code, const char *format, ...) {
  /* PETSc's own formatting rewrites %g, so the text is finished here. */
  char message[FAULT_LENGTH];
  va_list arguments;
  va_start(arguments, format);
  (void)vsnprintf(message, sizeof message, format, arguments);
  va_end(arguments);
  (void)PetscError(comm, __LINE__, "abpg", __FILE__, code, PETSC_ERROR_INITIAL, "%s", message);
}

static PetscErrorCode Remember(MPI_Comm comm, int line, const char *function, const char *file,
                               PetscErrorCode code, PetscErrorType type, const char *message,
                               void *context) {
  Fault *fault = context;
  if (type == PETSC_ERROR_INITIAL && message && !fault->message[0]) {
    (void)snprintf(fault->message, sizeof fault->message, "%s", message);
  }
  return code;
}

PetscErrorCode FaultCatch(Fault *fault) {
  return PetscPushErrorHandler(Remember, fault);
}

PetscErrorCode FaultRelease(Fault *fault, PetscErrorCode code) {
  fault->code = code;
  if (code && !fault->message[0]) {
    (void)snprintf(fault->message, sizeof fault->message, "a call failed with code %d", (int)code);
  }
  return PetscPopErrorHandler();
}

PetscErrorCode FaultShare(MPI_Comm comm, Fault *fault) {
  int rank = 0;
  int size = 0;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  int first = fault->code ? rank : size;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm));
  if (first == size) return PETSC_SUCCESS;
  PetscCallMPI(MPI_Bcast(fault, sizeof *fault, MPI_BYTE, first, comm));
  return Fail(comm, fault->code, "%s", fault->message);
}

PetscErrorCode FaultShareCode(MPI_Comm comm, PetscErrorCode code, const char *what) {
  int extremes[2] = {(int)code, -(int)code};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 2, MPI_INT, MPI_MAX, comm));
  const PetscErrorCode shared = (PetscErrorCode)(extremes[0] > 0 ? extremes[0] : -extremes[1]);
  return shared ? Fail(comm, shared, "%s failed with code %d", what, (int)shared) : PETSC_SUCCESS;
}
