/* A failure on one rank becomes an error on all. A test that hangs here has found a rank that
 * returned alone. */
#include "fixtures.h"

#include <unistd.h>

enum { M = 30, N = 12 };

/* The call that fails on the failing rank, counted from 1; it falls to 0 once that has happened. */
static long countdown;

static bool FailsNow(void) {
  return countdown > 0 && --countdown == 0;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
void *__real_calloc(size_t count, size_t size);
void *__wrap_calloc(size_t count, size_t size);
static bool failsMemory;

void *__wrap_calloc(size_t count, size_t size) {
  return failsMemory && FailsNow() ? NULL : __real_calloc(count, size);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

typedef struct {
  AbpgInstance data;
  Mat plain, other;
  Vec x;
  Abpg solver;
  char file[64];
} Run;

typedef PetscErrorCode Scenario(Run *run, const void *context);

/* Fails each call in turn, until the scenario gets through without reaching the failure. On 2
 * ranks it is rank 0 that fails, and otherwise the last. */
static void FailEachCall(Scenario *scenario, const void *context, PetscErrorCode expected) {
  int rank = 0;
  int size = 0;
  int process = getpid();
  OK(MPI_Comm_rank(PETSC_COMM_WORLD, &rank) || MPI_Comm_size(PETSC_COMM_WORLD, &size));
  OK(MPI_Bcast(&process, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  OK(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
  long call = 0;
  for (bool reached = true; reached;) {
    Run run = {0};
    (void)snprintf(run.file, sizeof run.file, "failures-%d.mtx", process);
    const bool failing = rank == (size == 2 ? 0 : size - 1);
    countdown = failing ? ++call : 0;
    const PetscErrorCode code = scenario(&run, context);
    reached = GlobalSum(failing && countdown == 0) > 0;
    countdown = 0;
    assert_int_equal(code, reached ? expected : PETSC_SUCCESS);
    OK(AbpgDestroy(&run.solver) || AbpgInstanceDestroy(&run.data) || MatDestroy(&run.plain) ||
       MatDestroy(&run.other) || VecDestroy(&run.x));
    if (rank == 0) (void)unlink(run.file);
  }
  OK(PetscPopErrorHandler());
  assert_true(GlobalSum((double)call) > 3);
}

typedef struct {
  AbpgRecipe recipe;
  const char *options[16];
} Case;

static PetscErrorCode Prepare(Run *run, const AbpgRecipe *recipe) {
  PetscCall(AbpgGenerate(PETSC_COMM_WORLD, recipe, &run->data));
  PetscCall(VecDuplicate(run->data.truth, &run->x));
  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &run->solver));
  PetscCall(AbpgSetOperator(run->solver, run->data.A));
  PetscCall(AbpgSetData(run->solver, run->data.b));
  PetscCall(AbpgSetTruth(run->solver, run->data.truth));
  PetscCall(AbpgSetShape(run->solver, run->data.shape));
  return AbpgSetLimits(run->solver, 7, PETSC_DEFAULT);
}

static PetscErrorCode SolveModel(Run *run, const void *context) {
  const Case *model = context;
  PetscCall(Prepare(run, &model->recipe));
  for (const char *const *option = model->options; *option; option += 2)
    PetscCall(AbpgSetOption(run->solver, option[0], option[1]));
  return AbpgSolve(run->solver, run->x);
}

static const AbpgRecipe dense = {"lp", M, N, .density = 0.5, .noise = 0.1};

static PetscErrorCode SolveWithUsersMatrices(Run *run, const void *context) {
  run->plain = MakeMatrix(PETSC_COMM_WORLD, NULL, M, N, MATAIJ, NormalEntry, NULL);
  PetscCall(Prepare(run, &dense));
  PetscCall(AbpgMatCreateTuned(run->plain, &run->other));
  PetscCall(AbpgSetOperator(run->solver, run->plain));
  PetscCall(AbpgSolve(run->solver, run->x));
  PetscCall(MatDestroy(&run->other));
  PetscCall(MatCreateConstantDiagonal(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, N, N, 2,
                                      &run->other));
  PetscCall(AbpgSetOperator(run->solver, run->other) || AbpgSetData(run->solver, run->data.truth));
  return AbpgSolve(run->solver, run->x);
}

static PetscErrorCode CrossValidateGroups(Run *run, const void *context) {
  PetscCall(Prepare(run, &dense));
  PetscCall(VecSet(run->x, 1) || AbpgSetGroups(run->solver, run->x));
  PetscCall(AbpgSetIntercept(run->solver, PETSC_TRUE) ||
            AbpgSetStandardize(run->solver, PETSC_TRUE));
  PetscCall(AbpgSetAutomaticPath(run->solver, "group", 0.5, 2));
  PetscCall(AbpgSetCrossValidation(run->solver, 2, 0) ||
            AbpgSetKeepSolutions(run->solver, PETSC_TRUE));
  return AbpgSolve(run->solver, run->x);
}

static PetscErrorCode SaveAndLoad(Run *run, const void *recipe) {
  PetscCall(Prepare(run, recipe));
  PetscCall(AbpgSaveMatrix(run->data.A, run->file));
  PetscCall(AbpgLoadMatrix(PETSC_COMM_WORLD, run->file, &run->other));
  PetscCall(AbpgSaveVector(run->data.truth, (AbpgShape){0}, run->file));
  return AbpgLoadVector(PETSC_COMM_WORLD, run->file, ABPG_ARRAY_ANY, &run->x, NULL);
}

/* A checkpoint that cannot be written is noted in the status, and the solve goes on. */
static PetscErrorCode SaveAndResume(Run *run, const void *context) {
  const AbpgStatus *status = NULL;
  PetscCall(Prepare(run, &dense));
  PetscCall(AbpgGetStatus(run->solver, &status));
  PetscCall(AbpgSetCheckpoint(run->solver, run->file, 1e9, PETSC_TRUE));
  for (int turn = 0; turn < 2; turn++) {
    PetscCall(AbpgSolve(run->solver, run->x));
    if (status->writeFailure) return PETSC_ERR_MEM;
  }
  return PETSC_SUCCESS;
}

static void EveryAllocationMayFail(void **state) {
  const AbpgRecipe sparse = {"kl", M, N, .rowNonzeros = 4, .density = 0.5};
  const Case models[] = {
      {dense, {"l1", "0.01", "lp", "0.1", "p", "1.5"}},
      {dense, {"l1", "0.01", "type", "fista"}},
      {sparse, {"loss", "kl", "type", "vmaw"}},
      {sparse, {"loss", "phase", "kernel", "hessian"}},
      {{"tomography", 5, 6, .density = 1}, {"tv", "0.1", "kernel", "hessian"}},
      {{"deblur", 3, 6, .density = 1}, {"loss", "poisson"}},
      {{"deblur", 3, 4, .density = 1},
       {"loss", "l1", "smooth", "1", "l1", "1", "l1_operator", "haar"}},
      {{"deblur", 17, 6, .density = 1}, {"l2", "1"}},
  };
  failsMemory = true;
  for (int k = 0; k < COUNT(models); k++) FailEachCall(SolveModel, &models[k], PETSC_ERR_MEM);
  FailEachCall(SolveWithUsersMatrices, NULL, PETSC_ERR_MEM);
  FailEachCall(SaveAndLoad, &dense, PETSC_ERR_MEM);
  FailEachCall(SaveAndLoad, &sparse, PETSC_ERR_MEM);
  FailEachCall(CrossValidateGroups, NULL, PETSC_ERR_MEM);
  FailEachCall(SaveAndResume, NULL, PETSC_ERR_MEM);
  failsMemory = false;
}

/* These fail after their own communication, as a user's check of a local result would. */
static PetscErrorCode Square(Vec x, PetscReal *value, Vec gradient, void *context) {
  PetscCall(VecDot(x, x, value));
  PetscCall(VecAXPBY(gradient, 2, 0, x));
  return FailsNow() ? PETSC_ERR_LIB : PETSC_SUCCESS;
}

static PetscErrorCode Product(Mat A, Vec in, Vec out) {
  Mat inner = NULL;
  PetscInt length = 0;
  PetscCall(MatShellGetContext(A, &inner));
  PetscCall(VecGetSize(in, &length));
  PetscCall(length == N ? MatMult(inner, in, out) : MatMultTranspose(inner, in, out));
  return FailsNow() ? PETSC_ERR_LIB : PETSC_SUCCESS;
}

static PetscErrorCode SolveWithSmoothTerm(Run *run, const void *type) {
  PetscCall(Prepare(run, &dense));
  PetscCall(AbpgSetType(run->solver, type) || AbpgSetSmoothTerm(run->solver, Square, NULL));
  return AbpgSolve(run->solver, run->x);
}

static PetscErrorCode SolveWithShell(Run *run, const void *context) {
  PetscCall(Prepare(run, &dense));
  PetscCall(
      MatCreateShell(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, M, N, run->data.A, &run->other));
  PetscCall(MatShellSetOperation(run->other, MATOP_MULT, (void (*)(void))Product));
  PetscCall(MatShellSetOperation(run->other, MATOP_MULT_TRANSPOSE, (void (*)(void))Product));
  PetscCall(AbpgSetOperator(run->solver, run->other));
  return AbpgSolve(run->solver, run->x);
}

static void EveryCallOfAUsersFunctionMayFail(void **state) {
  FailEachCall(SolveWithSmoothTerm, "vmaw-qn", PETSC_ERR_LIB);
  FailEachCall(SolveWithSmoothTerm, "fista", PETSC_ERR_LIB);
  FailEachCall(SolveWithShell, NULL, PETSC_ERR_LIB);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(EveryAllocationMayFail),
                                     cmocka_unit_test(EveryCallOfAUsersFunctionMayFail)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
