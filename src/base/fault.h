/* Errors that reach every rank.
 *
 * Bad input is PETSC_ERR_USER_INPUT. A check that all ranks make alike raises it on their
 * communicator. Work that can fail on one rank alone raises it on PETSC_COMM_SELF, makes no
 * collective call, and runs inside Together(). */
#pragma once

#include "base/compat.h"

enum { FAULT_LENGTH = 1500 };

typedef struct {
  PetscErrorCode code;
  char message[FAULT_LENGTH];
} Fault;

__attribute__((format(printf, 3, 4))) void FaultRaise(MPI_Comm comm, PetscErrorCode code,
                                                      const char *format, ...);

#define Fail(comm, code, ...) (FaultRaise(comm, code, __VA_ARGS__), code)
#define Refuse(comm, ...) Fail(comm, PETSC_ERR_USER_INPUT, __VA_ARGS__)

#define Require(comm, condition, ...) \
  do { \
    if (!(condition)) return Refuse(comm, __VA_ARGS__); \
  } while (0)

#define RequireHere(condition, ...) Require(PETSC_COMM_SELF, condition, __VA_ARGS__)

/* Between these two, errors go to `fault` instead of to the program's handler. */
PetscErrorCode FaultCatch(Fault *fault);
PetscErrorCode FaultRelease(Fault *fault, PetscErrorCode code);

/* Collective. Raises on all ranks the fault of the lowest rank that has one. */
PetscErrorCode FaultShare(MPI_Comm comm, Fault *fault);

/* Collective. For a user's collective function, which may fail on some ranks only and has raised
 * its own error there: returns the code on all. */
PetscErrorCode FaultShareCode(MPI_Comm comm, PetscErrorCode code, const char *what);

/* Runs `call` unless `fault` is already set, and keeps its error there. */
#define Attempt(fault, call) \
  do { \
    if ((fault)->code) break; \
    PetscCall(FaultCatch(fault)); \
    PetscCall(FaultRelease(fault, call)); \
  } while (0)

/* Collective. Runs the local `call`; if it fails on any rank, it fails on all. */
#define Together(comm, call) \
  do { \
    Fault fault_ = {0}; \
    Attempt(&fault_, call); \
    PetscCall(FaultShare(comm, &fault_)); \
  } while (0)
