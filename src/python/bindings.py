"""Writes the C source of the module abpg._native from the headers.

usage: bindings.py OUTPUT.c HEADER...
"""
import re
import sys
from pathlib import Path

import cffi

# "..." leaves a size or a value to the compiler. An MPI_Comm is an int or a pointer.
PETSC = """
typedef int... PetscInt;
typedef int... PetscBool;
typedef int... PetscErrorCode;
typedef int... sig_atomic_t;
typedef double PetscReal;
typedef struct { ...; } MPI_Comm;
typedef ... *PetscObject;
typedef ... *PetscOptions;
typedef ... *PetscViewer;
typedef ... *Vec;
typedef ... *Mat;
typedef ... *PC;
#define PETSC_DECIDE ...
#define PETSC_ERR_MEM ...
#define PETSC_ERR_USER ...
#define PETSC_ERR_USER_INPUT ...
#define PETSC_ERR_FILE_WRITE ...
#define PETSC_VERSION_MAJOR ...
#define PETSC_VERSION_MINOR ...
static char *const ABPG_VERSION;
extern char **environ;
PetscErrorCode PetscObjectReference(PetscObject);
PetscErrorCode PetscObjectSetName(PetscObject, const char *);
PetscErrorCode PetscOptionsSetValue(PetscOptions, const char *, const char *);
PetscErrorCode PetscOptionsClearValue(PetscOptions, const char *);
PetscErrorCode VecCreateMPI(MPI_Comm, PetscInt, PetscInt, Vec *);
PetscErrorCode VecDuplicate(Vec, Vec *);
PetscErrorCode VecDestroy(Vec *);
PetscErrorCode VecGetSize(Vec, PetscInt *);
PetscErrorCode VecGetOwnershipRange(Vec, PetscInt *, PetscInt *);
PetscErrorCode VecGetArray(Vec, double **);
PetscErrorCode VecRestoreArray(Vec, double **);
PetscErrorCode VecGetArrayRead(Vec, const double **);
PetscErrorCode VecRestoreArrayRead(Vec, const double **);
PetscErrorCode MatCreateVecs(Mat, Vec *, Vec *);
PetscErrorCode MatDestroy(Mat *);
"""

CALLBACKS = """
extern "Python" {
  PetscErrorCode on_product(PetscBool, Vec, Vec, void *);
  PetscErrorCode on_forward(Vec, Vec, void *);
  PetscErrorCode on_jacobian(Vec, Mat *, void *);
  PetscErrorCode on_iterate(const AbpgStatus *, Vec, void *);
  PetscErrorCode on_progress(const AbpgStatus *, void *);
  PetscErrorCode on_sample(PetscInt, Vec, void *);
}
"""


def declarations(header: str) -> str:
    """A header without its preprocessor lines, which cffi does not read."""
    return re.sub(r"^#.*|\bABPG_API\b", "", Path(header).read_text(encoding="utf-8"), flags=re.M)


if __name__ == "__main__":
    ffi = cffi.FFI()
    ffi.cdef(PETSC + "".join(map(declarations, sys.argv[2:])) + CALLBACKS)
    ffi.set_source("abpg._native", '#include "glue.h"\n#include <unistd.h>')
    ffi.emit_c_code(sys.argv[1])
