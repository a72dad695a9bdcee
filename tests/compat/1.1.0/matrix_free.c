/* A matrix-free operator and your own loss: fits a line to data with outliers, by Huber's loss.
 * Rank 0 owns both unknowns, and every rank has a share of the samples. */
#include <abpg.h>

enum { SAMPLES = 1000 };

static PetscErrorCode Huber(PetscInt count, PetscInt first, const PetscReal z[],
                            const PetscReal b[], PetscReal values[], PetscReal slopes[],
                            void *threshold) {
  const PetscReal limit = *(PetscReal *)threshold;
  for (PetscInt i = 0; i < count; i++) {
    slopes[i] = PetscClipInterval(z[i] - b[i], -limit, limit);
    values[i] = slopes[i] * (z[i] - b[i] - slopes[i] / 2);
  }
  return 0;
}

/* z = x[0] + x[1] times */
static PetscErrorCode Line(Mat A, Vec x, Vec z) {
  Vec times = NULL;
  PetscScalar line[2] = {0, 0};
  PetscInt owned = 0;
  PetscCall(MatShellGetContext(A, &times));
  PetscCall(VecGetLocalSize(x, &owned));
  PetscCall(VecGetValues(x, owned, (PetscInt[]){0, 1}, line));
  PetscCallMPI(MPI_Bcast(line, 2, MPIU_SCALAR, 0, PETSC_COMM_WORLD));
  PetscCall(VecSet(z, line[0]));
  return VecAXPY(z, line[1], times);
}

static PetscErrorCode LineTransposed(Mat A, Vec u, Vec x) {
  Vec times = NULL;
  PetscScalar sums[2] = {0, 0};
  PetscCall(MatShellGetContext(A, &times));
  PetscCall(VecSum(u, &sums[0]));
  PetscCall(VecDot(u, times, &sums[1]));
  PetscCall(VecSetValues(x, 2, (PetscInt[]){0, 1}, sums, INSERT_VALUES));
  PetscCall(VecAssemblyBegin(x));
  return VecAssemblyEnd(x);
}

static PetscErrorCode CreateProblem(Mat *A, Vec *times, Vec *b) {
  PetscInt first = 0;
  PetscInt end = 0;
  PetscCall(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, SAMPLES, times));
  PetscCall(VecDuplicate(*times, b));
  PetscCall(VecGetOwnershipRange(*b, &first, &end));
  for (PetscInt i = first; i < end; i++) {
    const PetscReal time = (PetscReal)i / SAMPLES;
    PetscCall(VecSetValue(*times, i, time, INSERT_VALUES));
    PetscCall(VecSetValue(*b, i, i % 20 == 10 ? 100 : 2 + 3 * time, INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(*times));
  PetscCall(VecAssemblyEnd(*times));
  PetscCall(VecAssemblyBegin(*b));
  PetscCall(VecAssemblyEnd(*b));
  PetscCall(MatCreateShell(PETSC_COMM_WORLD, end - first, first ? 0 : 2, SAMPLES, 2, *times, A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, (void (*)(void))Line));
  return MatShellSetOperation(*A, MATOP_MULT_TRANSPOSE, (void (*)(void))LineTransposed);
}

int main(int argc, char **argv) {
  Mat A = NULL;
  Vec times = NULL;
  Vec x = NULL;
  Vec b = NULL;
  Abpg solver = NULL;
  PetscReal threshold = 0.01;
  PetscReal intercept = 0;
  PetscReal slope = 0;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(CreateProblem(&A, &times, &b));
  PetscCall(MatCreateVecs(A, &x, NULL));

  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, A));
  PetscCall(AbpgSetData(solver, b));
  PetscCall(AbpgSetRowLoss(solver, Huber, &threshold));
  PetscCall(AbpgSetFromOptions(solver));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(VecMin(x, NULL, &intercept));
  PetscCall(VecMax(x, NULL, &slope));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "the line is %.2f + %.2f t\n", intercept, slope));

  PetscCall(AbpgDestroy(&solver));
  PetscCall(MatDestroy(&A));
  PetscCall(VecDestroy(&times));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&b));
  return PetscFinalize();
}
