/* PETSc's solvers on a survey, timed with their set-up until the objective reaches a target.
 * usage: bench_survey -A FILE -b FILE -K FILE -weight T -target VALUE -seconds LIMIT -o FILE
 *                     [-l2 T] [-loss_delta D] [-tv_eps E] [-lower V -upper V] [-tao_type TYPE]
 * Without -tao_type it is LSQR on the stacked matrix, with a PC of the priors and the lumped data
 * term. With -samples N -steps K, it takes K steps on each of N noisy copies of the data instead.
 */
#include "base/random.h"
#include "operator/wrappers/chain.h"

#include <abpg.h>
#include <petsctao.h>

typedef struct {
  Mat A, K;
  Vec b, x, residual, differences;
  double weight, ridge, delta, eps;
  double target, limit, started, seconds;
} Survey;

static const char *Text(const char *name) {
  const char *text = NULL;
  (void)PetscOptionsFindPair(NULL, NULL, name, &text, NULL);
  return text;
}

static double Number(const char *name, double otherwise) {
  return Text(name) ? strtod(Text(name), NULL) : otherwise;
}

static PetscErrorCode LoadAij(const char *option, Mat *A) {
  MAT(tuned);
  ACQUIRED_OPERATOR(op);
  PetscCall(AbpgLoadMatrix(PETSC_COMM_WORLD, Text(option), &tuned));
  PetscCall(OperatorAcquire(tuned, &op));
  return OperatorToAij(op, INFINITY, A);
}

static bool IsDone(Survey *s, double objective) {
  const double elapsed = MPI_Wtime() - s->started;
  if (objective <= s->target) s->seconds = elapsed;
  return s->seconds > 0 || elapsed > s->limit;
}

static PetscErrorCode WatchLsqr(KSP ksp, PetscInt step, PetscReal norm, KSPConvergedReason *reason,
                                void *context) {
  *reason = IsDone(context, norm * norm / 2) ? KSP_CONVERGED_ATOL : KSP_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

/* [A; root(weight) K; root(ridge) I] and [b; 0]. Their user would have them stored. */
static PetscErrorCode Stack(const Survey *s, Mat *stacked, Vec *data) {
  MAT(nest);
  MAT(scaled);
  MAT(identity);
  VEC(roots);
  const double *values = NULL;
  PetscInt rows = 0;
  PetscCall(MatDuplicate(s->K, MAT_COPY_VALUES, &scaled));
  PetscCall(MatScale(scaled, sqrt(s->weight)));
  PetscCall(VecDuplicate(s->x, &roots));
  PetscCall(VecSet(roots, sqrt(s->ridge)));
  PetscLayout layout = NULL;
  PetscCall(VecGetLayout(roots, &layout));
  PetscCall(VecGetArrayRead(roots, &values));
  PetscCall(MatCreateDiagonalAij(layout, values, &identity));
  PetscCall(VecRestoreArrayRead(roots, &values));
  PetscCall(MatCreateNest(PETSC_COMM_WORLD, s->ridge > 0 ? 3 : 2, NULL, 1, NULL,
                          (Mat[]){s->A, scaled, identity}, &nest));
  PetscCall(MatConvert(nest, MATAIJ, MAT_INITIAL_MATRIX, stacked));
  PetscCall(MatCreateVecs(*stacked, NULL, data));
  PetscCall(VecGetSize(s->b, &rows));
  PetscCall(VecGetArrayRead(s->b, &values));
  for (PetscInt i = 0; i < rows; i++) PetscCall(VecSetValue(*data, i, values[i], INSERT_VALUES));
  return VecRestoreArrayRead(s->b, &values);
}

static PetscErrorCode DrawSamples(Survey *s, KSP ksp, Vec data) {
  PetscInt rows = 0;
  PetscCall(VecGetSize(data, &rows));
  PetscCall(KSPSetTolerances(ksp, 0, 0, PETSC_DEFAULT, (PetscInt)Number("-steps", 0)));
  for (int k = 0; k < (int)Number("-samples", 0); k++) {
    double *values = NULL;
    PetscCall(VecGetArray(data, &values));
    RandomNormals((RandomStream){0}, k, 0, rows, values);
    PetscCall(VecRestoreArray(data, &values));
    PetscCall(KSPSolve(ksp, data, s->x));
  }
  s->seconds = MPI_Wtime() - s->started;
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveByLsqr(Survey *s) {
  __attribute__((cleanup(KSPDestroy))) KSP ksp = NULL;
  MAT(stacked);
  MAT(M);
  VEC(data);
  PetscCall(Stack(s, &stacked, &data));
  s->started = MPI_Wtime();
  PetscCall(MatTransposeMatMult(s->K, s->K, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &M));
  PetscCall(MatScale(M, s->weight));
  PetscCall(VecSet(s->x, 1));
  PetscCall(MatMult(s->A, s->x, s->residual));
  PetscCall(MatMultTranspose(s->A, s->residual, s->x));
  PetscCall(VecShift(s->x, s->ridge));
  PetscCall(MatSetOption(M, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatDiagonalSet(M, s->x, ADD_VALUES));
  PetscCall(MatSetOption(M, MAT_SPD, PETSC_TRUE));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetType(ksp, KSPLSQR));
  PetscCall(KSPSetOperators(ksp, stacked, M));
  PetscCall(KSPSetTolerances(ksp, 0, 0, PETSC_DEFAULT, 1000000));
  PetscCall(KSPSetFromOptions(ksp));
  if (Text("-samples")) return DrawSamples(s, ksp, data);
  PetscCall(KSPSetConvergenceTest(ksp, WatchLsqr, s, NULL));
  return KSPSolve(ksp, data, s->x);
}

/* Turns each entry into its slope, times the weight, and adds Huber's function or, with eps, the
 * root of v^2 + eps^2. */
static PetscErrorCode Differentiate(Vec v, double weight, double delta, double eps, double *sum) {
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(v, &count));
  PetscCall(VecGetArray(v, &values));
  for (PetscInt i = 0; i < count; i++) {
    const double r = values[i];
    const double size = eps > 0 ? sqrt(r * r + eps * eps) : 0;
    const double slope = eps > 0 ? r / size : PetscClipInterval(r, -delta, delta);
    *sum += weight * (eps > 0 ? size : slope * (r - slope / 2));
    values[i] = weight * slope;
  }
  return VecRestoreArray(v, &values);
}

static PetscErrorCode Evaluate(Tao tao, Vec x, PetscReal *value, Vec gradient, void *context) {
  const Survey *s = context;
  *value = 0;
  PetscCall(MatMult(s->A, x, s->residual));
  PetscCall(VecAXPY(s->residual, -1, s->b));
  PetscCall(MatMult(s->K, x, s->differences));
  PetscCall(Differentiate(s->residual, 1, s->delta, 0, value));
  PetscCall(Differentiate(s->differences, s->weight, INFINITY, s->eps, value));
  PetscCall(MatMultTranspose(s->A, s->residual, gradient));
  return MatMultTransposeAdd(s->K, s->differences, gradient, gradient);
}

static PetscErrorCode WatchTao(Tao tao, void *context) {
  double value = 0;
  PetscCall(TaoGetSolutionStatus(tao, NULL, &value, NULL, NULL, NULL, NULL));
  return TaoSetConvergedReason(tao, IsDone(context, value) ? TAO_CONVERGED_USER
                                                           : TAO_CONTINUE_ITERATING);
}

static PetscErrorCode SolveByTao(Survey *s) {
  __attribute__((cleanup(TaoDestroy))) Tao tao = NULL;
  VEC(lower);
  VEC(upper);
  s->started = MPI_Wtime();
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetSolution(tao, s->x));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, Evaluate, s));
  if (Text("-lower")) {
    PetscCall(VecDuplicate(s->x, &lower));
    PetscCall(VecDuplicate(s->x, &upper));
    PetscCall(VecSet(lower, Number("-lower", 0)));
    PetscCall(VecSet(upper, Number("-upper", PETSC_INFINITY)));
    PetscCall(TaoSetVariableBounds(tao, lower, upper));
  }
  PetscCall(TaoSetMaximumIterations(tao, 1000000));
  PetscCall(TaoSetFromOptions(tao));
  PetscCall(TaoSetConvergenceTest(tao, WatchTao, s));
  return TaoSolve(tao);
}

int main(int argc, char **argv) {
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  Survey s = {.weight = Number("-weight", 0),
              Number("-l2", 0),
              Number("-loss_delta", INFINITY),
              Number("-tv_eps", 0),
              Number("-target", 0),
              Number("-seconds", INFINITY)};
  PetscCall(LoadAij("-A", &s.A));
  PetscCall(LoadAij("-K", &s.K));
  PetscCall(MatCreateVecs(s.A, &s.x, &s.b));
  PetscCall(AbpgLoadVector(PETSC_COMM_WORLD, Text("-b"), ABPG_ARRAY_DATA, &s.b, NULL));
  PetscCall(VecDuplicate(s.b, &s.residual));
  PetscCall(MatCreateVecs(s.K, NULL, &s.differences));
  PetscCall(Text("-tao_type") ? SolveByTao(&s) : SolveByLsqr(&s));
  PetscCall(AbpgSaveVector(s.x, (AbpgShape){0}, Text("-o")));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%g\n", s.seconds > 0 ? s.seconds : INFINITY));
  return PetscFinalize();
}
