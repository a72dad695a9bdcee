/* An ordinary TAO program, with one line added. Run it with -tao_type abpg. It minimises copies of
 * Rosenbrock's function, each in two unknowns of at most 0.8. */
#include <abpg.h>
#include <petsctao.h>

enum { LOCAL = 20 };

static PetscErrorCode Rosenbrock(Tao tao, Vec x, PetscReal *value, Vec gradient, void *context) {
  const PetscScalar *u = NULL;
  PetscScalar *g = NULL;
  PetscCall(VecGetArrayRead(x, &u));
  PetscCall(VecGetArray(gradient, &g));
  *value = 0;
  for (PetscInt i = 0; i < LOCAL; i += 2) {
    const PetscReal valley = u[i + 1] - u[i] * u[i];
    *value += 100 * valley * valley + (1 - u[i]) * (1 - u[i]);
    g[i] = -400 * u[i] * valley - 2 * (1 - u[i]);
    g[i + 1] = 200 * valley;
  }
  PetscCall(VecRestoreArray(gradient, &g));
  PetscCall(VecRestoreArrayRead(x, &u));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, value, 1, MPIU_REAL, MPI_SUM, PETSC_COMM_WORLD));
  return 0;
}

int main(int argc, char **argv) {
  Tao tao = NULL;
  Vec x = NULL;
  Vec lower = NULL;
  Vec upper = NULL;
  TaoConvergedReason reason = TAO_CONTINUE_ITERATING;
  PetscReal least = 0;
  PetscBool chosen = PETSC_FALSE;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(AbpgRegisterTao()); /* the added line */

  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, LOCAL, PETSC_DETERMINE, &x));
  PetscCall(VecDuplicate(x, &lower));
  PetscCall(VecDuplicate(x, &upper));
  PetscCall(VecSet(x, -1));
  PetscCall(VecSet(lower, PETSC_NINFINITY));
  PetscCall(VecSet(upper, 0.8));
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-tao_type", &chosen));
  if (!chosen) PetscCall(TaoSetType(tao, TAOBLMVM)); /* TAO's default ignores bounds */
  PetscCall(TaoSetSolution(tao, x));
  PetscCall(TaoSetVariableBounds(tao, lower, upper));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, Rosenbrock, NULL));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSolve(tao));
  PetscCall(TaoGetConvergedReason(tao, &reason));
  PetscCall(VecMin(x, NULL, &least));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s: the least unknown is %.4f\n",
                        TaoConvergedReasons[reason], least));

  PetscCall(TaoDestroy(&tao));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&lower));
  PetscCall(VecDestroy(&upper));
  return PetscFinalize();
}
