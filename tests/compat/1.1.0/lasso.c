/* A built-in model on your own Mat: recovers a few spikes from their running averages. */
#include <abpg.h>

enum { N = 200, WIDTH = 5 };

static PetscErrorCode CreateAverage(Mat *A) {
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, WIDTH, NULL, WIDTH,
                         NULL, A));
  PetscCall(MatGetOwnershipRange(*A, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = i; j < PetscMin(i + WIDTH, N); j++)
      PetscCall(MatSetValue(*A, i, j, 1.0 / WIDTH, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY);
}

int main(int argc, char **argv) {
  Mat A = NULL;
  Vec x = NULL;
  Vec b = NULL;
  Abpg solver = NULL;
  const AbpgStatus *status = NULL;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateAverage(&A));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(
      VecSetValues(x, 3, (PetscInt[]){30, 90, 150}, (PetscScalar[]){1, -2, 3}, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(x));
  PetscCall(VecAssemblyEnd(x));
  PetscCall(MatMult(A, x, b));

  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, A));
  PetscCall(AbpgSetData(solver, b));
  PetscCall(AbpgSetL1Penalty(solver, 0.01));
  PetscCall(AbpgSetFromOptions(solver));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "objective %.5f: %s\n", status->objective,
                        AbpgReasonText(status->reason)));

  PetscCall(AbpgDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  return PetscFinalize();
}
