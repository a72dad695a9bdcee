/* Runs a TAO solver, and records its iterates with their times for the benchmark to judge.
 * usage: bench_tao -A FILE -b FILE -x0 FILE -o FOLDER -loss NAME [-lp T -p P] [-l1 T] [-lower 0]
 *                  -seconds LIMIT -targets LOOSE,TIGHT [TAO's options] */
#include "operator/operator.h"
#include "operator/vector.h"
#include "tao_objective.h"

#include <abpg.h>

typedef struct {
  Objective objective;
  Vec reached[2];
  double targets[2], seconds[2], products[2];
  double started, limit;
} Run;

static PetscErrorCode Watch(Tao tao, void *context) {
  Run *run = context;
  Vec unknowns = NULL;
  double value = 0;
  double elapsed = MPI_Wtime() - run->started;
  PetscCallMPI(MPI_Bcast(&elapsed, 1, MPI_DOUBLE, 0, PETSC_COMM_WORLD));
  PetscCall(TaoGetSolutionStatus(tao, NULL, &value, NULL, NULL, NULL, NULL));
  PetscCall(TaoGetSolution(tao, &unknowns));

  for (int k = 0; k < 2; k++) {
    if (run->seconds[k] > 0 || !(value <= run->targets[k])) continue;
    run->seconds[k] = elapsed;
    run->products[k] = run->objective.products;
    PetscCall(ObjectiveJoin(&run->objective, unknowns, run->reached[k]));
  }
  const bool done = run->seconds[1] > 0 || elapsed > run->limit || !isfinite(value);
  return TaoSetConvergedReason(tao, done ? TAO_CONVERGED_USER : TAO_CONTINUE_ITERATING);
}

/* The same rows on each rank, in PETSc's own storage. */
static PetscErrorCode LoadMatrix(const char *path, Mat *A) {
  Mat tuned = NULL;
  Operator *op = NULL;
  PetscCall(AbpgLoadMatrix(PETSC_COMM_WORLD, path, &tuned));
  PetscCall(OperatorAcquire(tuned, &op));
  const PetscInt n = op->columnLayout->N;
  SCRATCH(pool);
  PetscInt *all = NULL;
  PetscInt longest = 0;
  Row row;
  PetscCall(PoolNew(&pool, n, &all));
  for (PetscInt j = 0; j < n; j++) all[j] = j;
  for (PetscInt i = 0; op->sparse && i < op->rows; i++) {
    PetscCall(op->kind->getRow(op, i, &row));
    longest = PetscMax(longest, row.count);
  }
  PetscCall(op->sparse ? MatCreateAIJ(PETSC_COMM_WORLD, op->rows, op->columns, op->rowLayout->N, n,
                                      PetscMin(longest, op->columns), NULL, longest, NULL, A)
                       : MatCreateDense(PETSC_COMM_WORLD, op->rows, op->columns, op->rowLayout->N,
                                        n, NULL, A));
  for (PetscInt i = 0; i < op->rows; i++) {
    const PetscInt global = op->rowLayout->rstart + i;
    PetscCall(op->kind->getRow(op, i, &row));
    PetscCall(MatSetValues(*A, 1, &global, row.count, row.columns ? row.columns : all, row.values,
                           INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(*A, MAT_FINAL_ASSEMBLY));
  return MatDestroy(&tuned);
}

static const char *Text(const char *name) {
  const char *text = NULL;
  (void)PetscOptionsFindPair(NULL, NULL, name, &text, NULL);
  return text ? text : "";
}

static PetscErrorCode Load(Run *run) {
  Objective *o = &run->objective;
  PetscInt two = 2;
  PetscCall(LoadMatrix(Text("-A"), &o->A));
  PetscCall(MatCreateVecs(o->A, &o->x, &o->b));
  PetscCall(AbpgLoadVector(PETSC_COMM_WORLD, Text("-b"), ABPG_ARRAY_DATA, &o->b, NULL));
  PetscCall(AbpgLoadVector(PETSC_COMM_WORLD, Text("-x0"), ABPG_ARRAY_ANY, &o->x, NULL));
  PetscCall(MatCreateVecs(o->A, &o->gradient, &o->z));
  PetscCall(MatCreateVecs(o->A, &o->curvature, &o->rowCurvature));
  for (int k = 0; k < 2; k++) PetscCall(VecDuplicate(o->x, &run->reached[k]));
  (void)snprintf(o->loss, sizeof o->loss, "%s", Text("-loss"));
  o->lp = strtod(Text("-lp"), NULL);
  o->p = o->lp > 0 ? strtod(Text("-p"), NULL) : 2;
  o->l1 = strtod(Text("-l1"), NULL);
  run->limit = strtod(Text("-seconds"), NULL);
  return PetscOptionsGetRealArray(NULL, NULL, "-targets", run->targets, &two, NULL);
}

static PetscErrorCode SetUnknowns(Objective *o, Tao tao, Vec *unknowns) {
  const bool nonnegative = Text("-lower")[0];
  const bool orthantWise = !strcmp(Text("-tao_type"), TAOOWLQN);
  PetscInt count = 0;
  o->split = o->l1 > 0 && !nonnegative && !orthantWise ? PETSC_TRUE : PETSC_FALSE;
  o->linearL1 = orthantWise ? PETSC_FALSE : PETSC_TRUE;
  PetscCall(VecGetLocalSize(o->x, &count));
  PetscCall(o->split ? VecCreateMPI(PETSC_COMM_WORLD, 2 * count, PETSC_DETERMINE, unknowns)
                     : VecDuplicate(o->x, unknowns));
  if (!o->split) PetscCall(VecCopy(o->x, *unknowns));
  PetscCall(TaoSetSolution(tao, *unknowns));
  if (!nonnegative && !o->split) return PETSC_SUCCESS;
  Vec bounds[2];
  for (int k = 0; k < 2; k++) PetscCall(VecDuplicate(*unknowns, &bounds[k]));
  PetscCall(VecSet(bounds[1], PETSC_INFINITY));
  PetscCall(TaoSetVariableBounds(tao, bounds[0], bounds[1]));
  PetscCall(VecDestroy(&bounds[0]));
  return VecDestroy(&bounds[1]);
}

static PetscErrorCode Solve(Run *run) {
  Objective *o = &run->objective;
  Tao tao = NULL;
  Vec unknowns = NULL;
  Mat H = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(o->x, &count));
  PetscCallMPI(MPI_Barrier(PETSC_COMM_WORLD));
  run->started = MPI_Wtime();
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(SetUnknowns(o, tao, &unknowns));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, ObjectiveAndGradient, o));
  PetscCall(
      MatCreateShell(PETSC_COMM_WORLD, count, count, PETSC_DETERMINE, PETSC_DETERMINE, o, &H));
  PetscCall(MatShellSetOperation(H, MATOP_MULT, (void (*)(void))ObjectiveHessianProduct));
  PetscCall(MatShellSetOperation(H, MATOP_MULT_TRANSPOSE, (void (*)(void))ObjectiveHessianProduct));
  PetscCall(TaoSetHessian(tao, H, H, ObjectiveHessian, o));
  PetscCall(TaoSetMaximumIterations(tao, 1000000));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSetConvergenceTest(tao, Watch, run));
  PetscCall(TaoSolve(tao));
  PetscCall(TaoDestroy(&tao));
  PetscCall(MatDestroy(&H));
  return VecDestroy(&unknowns);
}

int main(int argc, char **argv) {
  Run run = {0};
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Load(&run));
  PetscCall(Solve(&run));
  for (int k = 0; k < 2 && run.seconds[k] > 0; k++) {
    char path[PETSC_MAX_PATH_LEN];
    (void)snprintf(path, sizeof path, "%s/reached%d.npy", Text("-o"), k);
    PetscCall(AbpgSaveVector(run.reached[k], (AbpgShape){0}, path));
    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "reached %d %.6f %.0f\n", k, run.seconds[k],
                          run.products[k]));
  }
  return PetscFinalize();
}
