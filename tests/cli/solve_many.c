/* Solves the problems that a file lists, in one process. A line is a stem and the solver's options
 * as pairs of words. STEM.matrix holds A, and STEM.npz b, weights, lower, upper, factors, groups
 * and x0. x is a signal, and goes to STEM.npy, and a line of figures to standard output. */
#include <abpg.h>

static PetscErrorCode Load(const char *stem, const char *name, Vec like, Vec *v) {
  char path[PETSC_MAX_PATH_LEN];
  (void)snprintf(path, sizeof path, "%s.npz:%s", stem, name);
  PetscCall(VecDuplicate(like, v));
  return AbpgLoadVector(PETSC_COMM_WORLD, path, ABPG_ARRAY_ANY, v, NULL);
}

static PetscErrorCode Solve(char *line) {
  enum { B, WEIGHTS, LOWER, UPPER, FACTORS, GROUPS, START, VECTORS };
  static const char *const names[] = {"b", "weights", "lower", "upper", "factors", "groups", "x0"};
  char path[PETSC_MAX_PATH_LEN];
  const char *stem = strtok(line, " \n");
  const AbpgStatus *status = NULL;
  Vec vectors[VECTORS] = {NULL};
  AbpgShape shape = {1};
  Abpg solver = NULL;
  Mat A = NULL;
  Vec x = NULL;
  Vec z = NULL;
  (void)snprintf(path, sizeof path, "%s.matrix", stem);
  PetscCall(AbpgLoadMatrix(PETSC_COMM_WORLD, path, &A));
  PetscCall(MatCreateVecs(A, &x, &z));
  for (int k = 0; k < VECTORS; k++) PetscCall(Load(stem, names[k], k < LOWER ? z : x, &vectors[k]));
  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  PetscCall(AbpgSetOperator(solver, A));
  PetscCall(AbpgSetData(solver, vectors[B]));
  PetscCall(AbpgSetWeights(solver, vectors[WEIGHTS]));
  PetscCall(AbpgSetBounds(solver, vectors[LOWER], vectors[UPPER]));
  PetscCall(AbpgSetPenaltyFactors(solver, vectors[FACTORS]));
  PetscCall(AbpgSetGroups(solver, vectors[GROUPS]));
  PetscCall(VecCopy(vectors[START], x));
  PetscCall(VecGetSize(x, &shape.extents[0]));
  PetscCall(AbpgSetShape(solver, shape));
  for (const char *name = strtok(NULL, " \n"); name; name = strtok(NULL, " \n"))
    PetscCall(AbpgSetOption(solver, name, strtok(NULL, " \n")));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d %d %.17e %.17e %d %.17e\n", (int)status->reason,
                        (int)status->iterations, status->objective, status->gap,
                        (int)status->warningCount, status->intercept));
  (void)snprintf(path, sizeof path, "%s.npy", stem);
  PetscCall(AbpgSaveVector(x, (AbpgShape){0}, path));
  for (int k = 0; k < VECTORS; k++) PetscCall(VecDestroy(&vectors[k]));
  PetscCall(VecDestroy(&x));
  PetscCall(VecDestroy(&z));
  PetscCall(MatDestroy(&A));
  return AbpgDestroy(&solver);
}

int main(int argc, char **argv) {
  char line[1024];
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  FILE *list = argc > 1 ? fopen(argv[1], "r") : NULL;
  PetscCheck(list, PETSC_COMM_WORLD, PETSC_ERR_USER, "usage: solve_many LIST");
  while (fgets(line, sizeof line, list)) PetscCall(Solve(line));
  (void)fclose(list);
  return PetscFinalize();
}
