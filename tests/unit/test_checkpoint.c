/* Checkpoints on a file system that writes whole pages, or loses a write. */
#include "fixtures.h"
#include "io/shared_file.h"

#include <unistd.h>

enum { MOST_PAGES = 512 };

static int touched[MOST_PAGES]; /* 1 where this rank wrote */
static bool losesWrites;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
ssize_t __real_pwrite(int file, const void *data, size_t bytes, off_t offset);
ssize_t __wrap_pwrite(int file, const void *data, size_t bytes, off_t offset);

ssize_t __wrap_pwrite(int file, const void *data, size_t bytes, off_t offset) {
  for (size_t at = (size_t)offset; at < (size_t)offset + bytes; at++) touched[at / SHARED_PAGE] = 1;
  const bool lost = losesWrites && offset > 0 && offset < 4L * SHARED_PAGE;
  return lost ? (ssize_t)bytes : __real_pwrite(file, data, bytes, offset);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

typedef struct {
  AbpgInstance data;
  Abpg solver;
  const AbpgStatus *status;
  char path[64];
} Run;

static void RunCreate(PetscInt columns, Run *run) {
  const AbpgRecipe recipe = {"lp", 9, columns, .density = 1};
  int process = getpid();
  OK(MPI_Bcast(&process, 1, MPI_INT, 0, PETSC_COMM_WORLD));
  (void)snprintf(run->path, sizeof run->path, "state-%d", process);
  OK(AbpgGenerate(PETSC_COMM_WORLD, &recipe, &run->data));
  OK(AbpgCreate(PETSC_COMM_WORLD, &run->solver) || AbpgGetStatus(run->solver, &run->status));
  OK(AbpgSetOperator(run->solver, run->data.A) || AbpgSetData(run->solver, run->data.b));
  OK(AbpgSetLpPenalty(run->solver, 0.1, 1.5) || AbpgSetTolerances(run->solver, 0, 0));
  OK(AbpgSetCheckpoint(run->solver, run->path, 1e9, PETSC_TRUE));
}

static double SolveUpTo(Run *run, PetscInt iterations) {
  OK(AbpgSetLimits(run->solver, iterations, PETSC_DEFAULT));
  OK(AbpgSolve(run->solver, run->data.start));
  return run->status->objective;
}

static void RunDestroy(Run *run) {
  OK(AbpgDestroy(&run->solver) || AbpgInstanceDestroy(&run->data));
  OK(MPI_Barrier(PETSC_COMM_WORLD));
  (void)unlink(run->path);
  OK(MPI_Barrier(PETSC_COMM_WORLD));
}

static void EveryPageHasOneWriter(void **state) {
  static const PetscInt lengths[] = {2, 3000, 8192, 20011, 70000};
  for (int k = 0; k < COUNT(lengths); k++) {
    Run run;
    RunCreate(lengths[k], &run);
    memset(touched, 0, sizeof touched);
    const double objective = SolveUpTo(&run, 2);
    assert_null(run.status->writeFailure);
    OK(MPI_Allreduce(MPI_IN_PLACE, touched, MOST_PAGES, MPI_INT, MPI_SUM, PETSC_COMM_WORLD));
    assert_int_equal(touched[0], 1);
    for (int page = 1; page < MOST_PAGES; page++) AT_MOST(touched[page], 1);
    NEAR(SolveUpTo(&run, 2), objective, 0);
    assert_int_equal(run.status->resumedAt, 2);
    RunDestroy(&run);
  }
}

static void ALostWriteLeavesTheLastCheckpoint(void **state) {
  Run run;
  RunCreate(20011, &run);
  (void)SolveUpTo(&run, 1);
  losesWrites = true;
  (void)SolveUpTo(&run, 2);
  losesWrites = false;
  assert_non_null(strstr(run.status->writeFailure, "read back"));
  (void)SolveUpTo(&run, 2);
  assert_int_equal(run.status->resumedAt, 1);
  RunDestroy(&run);
}

int RunTests(void) {
  const struct CMUnitTest tests[] = {cmocka_unit_test(EveryPageHasOneWriter),
                                     cmocka_unit_test(ALostWriteLeavesTheLastCheckpoint)};
  return cmocka_run_group_tests(tests, NULL, NULL);
}
