#include "base/fault.h"

#include <abpg.h>

static PetscErrorCode CheckOperands(Mat A, bool adjoint, Vec x, Vec y) {
  PetscInt sizes[2] = {0, 0};
  PetscInt in = 0;
  PetscInt out = 0;
  PetscCall(MatGetLocalSize(A, &sizes[0], &sizes[1]));
  PetscCall(VecGetLocalSize(x, &in));
  PetscCall(VecGetLocalSize(y, &out));
  RequireHere(in == sizes[!adjoint] && out == sizes[adjoint] && x != y,
              "x and y do not match A; MatCreateVecs gives the right layouts");
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgApply(Mat A, PetscBool adjoint, Vec x, PetscReal intercept, Vec y) {
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  Require(comm, x && y && isfinite(intercept), "AbpgApply needs x, y and a finite intercept");
  Together(comm, CheckOperands(A, adjoint, x, y));
  PetscCall(adjoint ? MatMultTranspose(A, x, y) : MatMult(A, x, y));
  return VecShift(y, intercept);
}
