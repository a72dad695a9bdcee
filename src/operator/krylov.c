#include "operator/krylov.h"

#include "operator/vector.h"

static PetscErrorCode Map(const Krylov *krylov, LinearMap *map, Vec in, Vec out) {
  const double *from = NULL;
  double *to = NULL;
  PetscCall(VecGetArrayRead(in, &from));
  PetscCall(VecGetArrayWrite(out, &to));
  /* An empty local part may have no array, and to a sweep NULL would mean "no product". */
  const PetscErrorCode code = map(krylov->context, from ? from : &(double){0}, to);
  PetscCall(VecRestoreArrayWrite(out, &to));
  PetscCall(VecRestoreArrayRead(in, &from));
  return code;
}

static PetscErrorCode Apply(Mat M, Vec in, Vec out) {
  Krylov *krylov = NULL;
  PetscCall(MatShellGetContext(M, &krylov));
  return Map(krylov, krylov->matrix, in, out);
}

static PetscErrorCode Precondition(PC pc, Vec in, Vec out) {
  Krylov *krylov = NULL;
  PetscCall(PCShellGetContext(pc, &krylov));
  return Map(krylov, krylov->preconditioner, in, out);
}

PetscErrorCode KrylovSetUp(Krylov *krylov, PetscLayout layout) {
  MAT(M);
  PC pc = NULL;
  PetscCall(MatCreateShell(layout->comm, layout->n, layout->n, layout->N, layout->N, krylov, &M));
  PetscCall(MatShellSetOperation(M, MATOP_MULT, (void (*)(void))Apply));
  PetscCall(MatCreateVecs(M, &krylov->vectors[0], &krylov->vectors[1]));
  PetscCall(KSPCreate(layout->comm, &krylov->ksp));
  PetscCall(KSPSetOperators(krylov->ksp, M, M));
  PetscCall(KSPSetType(krylov->ksp, KSPCG));
  PetscCall(KSPSetNormType(krylov->ksp, KSP_NORM_NATURAL));
  PetscCall(KSPGetPC(krylov->ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  PetscCall(PCShellSetContext(pc, krylov));
  return PCShellSetApply(pc, Precondition);
}

PetscErrorCode KrylovDestroy(Krylov *krylov) {
  for (int k = 0; k < 2; k++) PetscCall(VecDestroy(&krylov->vectors[k]));
  return KSPDestroy(&krylov->ksp);
}

PetscErrorCode KrylovSolve(Krylov *krylov, const double *b, double tolerance, PetscInt *steps,
                           double *x, bool *solved) {
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  PetscInt taken = 0;
  PetscCall(WriteVec(b, krylov->vectors[0]));
  PetscCall(KSPSetTolerances(krylov->ksp, tolerance, 0, 1e100, PetscMax(*steps, 1)));
  PetscCall(KSPSolve(krylov->ksp, krylov->vectors[0], krylov->vectors[1]));
  PetscCall(KSPGetConvergedReason(krylov->ksp, &reason));
  PetscCall(KSPGetIterationNumber(krylov->ksp, &taken));
  *steps -= taken;
  *solved = reason > 0;
  return ReadVec(krylov->vectors[1], x);
}
