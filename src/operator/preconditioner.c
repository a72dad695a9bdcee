#include "operator/preconditioner.h"

#include "base/fault.h"
#include "operator/vector.h"

/* The factor of a cube's Laplacian of this order has about 2e7 entries. */
enum { MOST_FACTORED = 100000 };

/* NULL if this PETSc has none for so many ranks. */
static MatSolverType Factorisation(int ranks) {
#if defined(PETSC_HAVE_SUITESPARSE)
  if (ranks == 1) return MATSOLVERCHOLMOD;
#endif
#if defined(PETSC_HAVE_MUMPS)
  return MATSOLVERMUMPS;
#else
  return ranks == 1 ? MATSOLVERPETSC : NULL;
#endif
}

static PetscErrorCode ChooseType(PC pc, Mat matrix) {
  PetscInt order = 0;
  int ranks = 0;
  PetscCall(MatGetSize(matrix, &order, NULL));
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)matrix), &ranks));
  if (order <= MOST_FACTORED && Factorisation(ranks)) {
    PetscCall(PCSetType(pc, PCCHOLESKY));
    return PCFactorSetMatSolverType(pc, Factorisation(ranks));
  }
#if defined(PETSC_HAVE_HYPRE)
  return PCSetType(pc, PCHYPRE);
#else
  return PCSetType(pc, PCGAMG);
#endif
}

/* A matrix that rounding has made indefinite is no error. */
PetscErrorCode PreconditionerSetUp(Preconditioner *p, Mat matrix) {
  MPI_Comm comm = PetscObjectComm((PetscObject)matrix);
  PCFailedReason reason = PC_NOERROR;
  Fault fault = {0};
  PetscCall(PreconditionerDestroy(p));
  PetscCall(MatCreateVecs(matrix, &p->in, &p->out));
  PetscCall(MatSetOption(matrix, MAT_SPD, PETSC_TRUE));
  PetscCall(PCCreate(comm, &p->pc));
  PetscCall(PCSetOperators(p->pc, matrix, matrix));
  PetscCall(ChooseType(p->pc, matrix));
  Attempt(&fault, PCSetUp(p->pc));
  if (!fault.code) PetscCall(PCGetFailedReason(p->pc, &reason));
  int failed = fault.code || reason != PC_NOERROR;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_MAX, comm));
  return failed ? PreconditionerDestroy(p) : PETSC_SUCCESS;
}

PetscErrorCode PreconditionerApply(const Preconditioner *p, const double *in, double *out) {
  PetscCall(WriteVec(in, p->in));
  PetscCall(PCApply(p->pc, p->in, p->out));
  return ReadVec(p->out, out);
}

PetscErrorCode PreconditionerDestroy(Preconditioner *p) {
  PetscCall(VecDestroy(&p->in));
  PetscCall(VecDestroy(&p->out));
  return PCDestroy(&p->pc);
}
