/* The cost of a whole least-squares iteration on a dense matrix, beside one dgemv on the same rows,
 * taken in turns. usage: mpirun -n N bench_iteration [ROWS COLUMNS] */
#include "operator/dense.h"

#include <abpg.h>
#include <petscblaslapack.h>

enum { TURNS = 7, ITERATIONS = 6 };

/* The faster of BLAS's two products, on the slowest rank. */
static PetscErrorCode TimeProduct(Operator *op, double *seconds) {
  SCRATCH(pool);
  const PetscBLASInt rows = (PetscBLASInt)op->rows;
  const PetscBLASInt columns = (PetscBLASInt)op->columnLayout->N;
  const PetscBLASInt one = 1;
  const double unit = 1;
  double *vectors[2];
  for (int k = 0; k < 2; k++) {
    PetscCall(PoolNew(&pool, rows + columns, &vectors[k]));
    FillReals(vectors[k], 1, rows + columns);
  }
  *seconds = INFINITY;
  for (int k = 0; k < 2; k++) {
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    const double start = MPI_Wtime();
    for (int repeat = 0; repeat < ITERATIONS; repeat++) {
      BLASgemv_(k ? "T" : "N", &columns, &rows, &unit, DenseEntries(op), &columns, vectors[0], &one,
                &unit, vectors[1], &one);
    }
    PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
    *seconds = fmin(*seconds, (MPI_Wtime() - start) / ITERATIONS);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode NoteTime(const AbpgStatus *status, Vec x, void *seconds) {
  *(double *)seconds = status->solveSeconds / (double)status->iterations;
  return PETSC_SUCCESS;
}

static PetscErrorCode Compare(const AbpgInstance *instance, const char *type) {
  ACQUIRED_OPERATOR(op);
  Abpg solver = NULL;
  double iteration[TURNS];
  double ratio[TURNS];
  PetscCall(OperatorAcquire(instance->A, &op));
  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, instance->A));
  PetscCall(AbpgSetData(solver, instance->b));
  PetscCall(AbpgSetLpPenalty(solver, 0.01, 1.2));
  PetscCall(AbpgSetType(solver, type));
  PetscCall(AbpgSetLimits(solver, ITERATIONS, PETSC_DEFAULT));
  for (int turn = 0; turn < TURNS; turn++) {
    PetscCall(AbpgSetMonitor(solver, NoteTime, &iteration[turn]));
    PetscCall(AbpgSolve(solver, instance->start));
    PetscCall(TimeProduct(op, &ratio[turn]));
    ratio[turn] = iteration[turn] / ratio[turn];
  }
  PetscCall(PetscSortReal(TURNS, iteration));
  PetscCall(PetscSortReal(TURNS, ratio));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s %.6f s an iteration, %.3f times a dgemv\n", type,
                        iteration[TURNS / 2], ratio[TURNS / 2]));
  return AbpgDestroy(&solver);
}

int main(int argc, char **argv) {
  AbpgRecipe recipe;
  AbpgInstance instance;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(AbpgRecipeInitialize(PETSC_COMM_WORLD, "lp", &recipe));
  PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "ROWS", argc > 2 ? argv[1] : "7000", &recipe.m));
  PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "COLUMNS", argc > 2 ? argv[2] : "10000", &recipe.n));
  PetscCall(AbpgGenerate(PETSC_COMM_WORLD, &recipe, &instance));
  PetscCall(Compare(&instance, "vmaw"));
  PetscCall(Compare(&instance, "vmaw-qn"));
  PetscCall(AbpgInstanceDestroy(&instance));
  return PetscFinalize();
}
