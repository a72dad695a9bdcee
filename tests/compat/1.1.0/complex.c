/* Complex data: finds two tones among 40 frequencies from 24 samples. Link it with -lm too. */
#include <abpg.h>

enum { SAMPLES = 24, TONES = 40 };

/* Each entry's two parts are columns side by side, and a rank owns both. */
static PetscErrorCode CreateTones(Mat *A) {
  Mat parts = NULL;
  PetscInt own = PETSC_DECIDE;
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(PetscSplitOwnership(PETSC_COMM_WORLD, &own, &(PetscInt){TONES}));
  PetscCall(MatCreateDense(PETSC_COMM_WORLD, PETSC_DECIDE, 2 * own, SAMPLES, PETSC_DETERMINE, NULL,
                           &parts));
  PetscCall(MatGetOwnershipRange(parts, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    for (PetscInt j = 0; j < TONES; j++) {
      const PetscReal angle = 2 * PETSC_PI * (PetscReal)(i * j) / TONES;
      PetscCall(MatSetValue(parts, i, 2 * j, cos(angle), INSERT_VALUES));
      PetscCall(MatSetValue(parts, i, 2 * j + 1, sin(angle), INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(parts, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(parts, MAT_FINAL_ASSEMBLY));
  PetscCall(AbpgMatCreateComplex(parts, ABPG_COMPLEX_ENTRIES, A));
  return MatDestroy(&parts);
}

int main(int argc, char **argv) {
  Mat A = NULL;
  Vec x = NULL;
  Vec b = NULL;
  Abpg solver = NULL;
  const AbpgStatus *status = NULL;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateTones(&A));
  PetscCall(MatCreateVecs(A, &x, &b));
  /* Tone 7 has the amplitude 3 + 4i, and tone 22 has -2i. */
  PetscCall(VecSetValues(x, 3, (PetscInt[]){14, 15, 45}, (PetscScalar[]){3, 4, -2}, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(x));
  PetscCall(VecAssemblyEnd(x));
  PetscCall(MatMult(A, x, b));

  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, A));
  PetscCall(AbpgSetData(solver, b));
  PetscCall(AbpgSetL1Penalty(solver, 0.024));
  PetscCall(AbpgSetFromOptions(solver));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%.0f tones, whose moduli sum to %.2f\n",
                        status->nonzeros, status->l1Term));

  PetscCall(AbpgDestroy(&solver));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  PetscCall(MatDestroy(&A));
  return PetscFinalize();
}
