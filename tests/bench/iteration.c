/* The cost of a whole least-squares iteration, in turns with a plain product on the same rows:
 * dgemv on a dense matrix, or MatMult on an AIJ copy of a sparse one. usage: mpirun -n N
 * bench_iteration [ROWS COLUMNS [ROW_NONZEROS BAND]] */
#include "operator/stored/dense.h"
#include "operator/vector.h"

#include <abpg.h>
#include <petscblaslapack.h>

enum { TURNS = 5, WARM_UP = 3, ITERATIONS = 6 };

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

static PetscErrorCode CopyToAij(Operator *op, PetscInt rowNonzeros, Mat *A) {
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, op->rows, op->columns, PETSC_DETERMINE, PETSC_DETERMINE,
                         rowNonzeros, NULL, rowNonzeros, NULL, A));
  for (PetscInt i = op->rowLayout->rstart; i < op->rowLayout->rend; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i - op->rowLayout->rstart, &row));
    PetscCall(MatSetValues(*A, 1, &i, row.count, row.columns, row.values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode TimeMatMult(Mat A, Vec x, Vec y, double *seconds) {
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  const double start = MPI_Wtime();
  for (int repeat = 0; repeat < ITERATIONS; repeat++) PetscCall(MatMult(A, x, y));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  *seconds = (MPI_Wtime() - start) / ITERATIONS;
  return PETSC_SUCCESS;
}

/* The first iterations touch memory for the first time, and do not count. */
static PetscErrorCode NoteTime(const AbpgStatus *status, Vec x, void *seconds) {
  if (status->iterations == WARM_UP) *(double *)seconds = status->solveSeconds;
  if (status->iterations == WARM_UP + ITERATIONS)
    *(double *)seconds = (status->solveSeconds - *(double *)seconds) / ITERATIONS;
  return PETSC_SUCCESS;
}

static PetscErrorCode Compare(const AbpgInstance *instance, Mat aij, const char *type,
                              const char *penalty) {
  VEC(product);
  ACQUIRED_OPERATOR(op);
  Abpg solver = NULL;
  double iteration[TURNS];
  double ratio[TURNS];
  PetscCall(OperatorAcquire(instance->A, &op));
  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, instance->A));
  PetscCall(AbpgSetData(solver, instance->b));
  PetscCall(AbpgSetOption(solver, "p", "1.2"));
  PetscCall(AbpgSetOption(solver, penalty, "0.001"));
  PetscCall(AbpgSetTolerances(solver, 0, 0));
  PetscCall(VecDuplicate(instance->b, &product));
  PetscCall(AbpgSetType(solver, type));
  PetscCall(AbpgSetLimits(solver, WARM_UP + ITERATIONS, PETSC_DEFAULT));
  for (int turn = 0; turn < TURNS; turn++) {
    PetscCall(AbpgSetMonitor(solver, NoteTime, &iteration[turn]));
    PetscCall(AbpgSolve(solver, instance->start));
    PetscCall(aij ? TimeMatMult(aij, instance->truth, product, &ratio[turn])
                  : TimeProduct(op, &ratio[turn]));
    ratio[turn] = iteration[turn] / ratio[turn];
  }
  PetscCall(PetscSortReal(TURNS, iteration));
  PetscCall(PetscSortReal(TURNS, ratio));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s,%s %.6f s an iteration, %.3f times a product\n", type,
                        penalty, iteration[TURNS / 2], ratio[TURNS / 2]));
  return AbpgDestroy(&solver);
}

int main(int argc, char **argv) {
  AbpgRecipe recipe;
  AbpgInstance instance;
  Operator *op = NULL;
  Mat aij = NULL;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(AbpgRecipeInitialize(PETSC_COMM_WORLD, "lp", &recipe));
  PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "ROWS", argc > 2 ? argv[1] : "7000", &recipe.m));
  PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "COLUMNS", argc > 2 ? argv[2] : "10000", &recipe.n));
  if (argc > 4) {
    PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "ROW_NONZEROS", argv[3], &recipe.rowNonzeros));
    PetscCall(AbpgParseCount(PETSC_COMM_WORLD, "BAND", argv[4], &recipe.band));
  }
  PetscCall(AbpgGenerate(PETSC_COMM_WORLD, &recipe, &instance));
  PetscCall(OperatorOfMat(instance.A, &op));
  if (op->sparse) PetscCall(CopyToAij(op, recipe.rowNonzeros, &aij));
  if (op->sparse) PetscCall(Compare(&instance, aij, "vmaw-qn", "l2"));
  PetscCall(Compare(&instance, aij, op->sparse ? "vmaw-qn" : "vmaw", op->sparse ? "l1" : "lp"));
  PetscCall(Compare(&instance, aij, "vmaw-qn", "lp"));
  PetscCall(MatDestroy(&aij));
  PetscCall(AbpgInstanceDestroy(&instance));
  return PetscFinalize();
}
