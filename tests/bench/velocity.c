/* A survey in velocity, F(v) = A (1 / (1 + v) - 1), with a roughness prior: by Gauss-Newton, by
 * AbpgSetSmoothTerm, and by TAO's LMVM. Prints the work of each until the objective reaches a
 * target, and until it stops. usage: bench_velocity -A FILE -b FILE -K FILE -weight T -target VALUE
 */
#include "operator/wrappers/chain.h"

#include <abpg.h>
#include <petsctao.h>

typedef struct {
  Mat A, K;
  Vec b, slowness, residual, differences;
  double weight, target;
  int evaluations, toTarget;
} Survey;

static PetscErrorCode Forward(Vec v, Vec y, void *context) {
  Survey *s = context;
  PetscCall(VecCopy(v, s->slowness));
  PetscCall(VecShift(s->slowness, 1));
  PetscCall(VecReciprocal(s->slowness));
  PetscCall(VecShift(s->slowness, -1));
  PetscCall(MatMult(s->A, s->slowness, y));
  PetscCall(VecShift(s->slowness, 1));
  PetscCall(VecPointwiseMult(s->slowness, s->slowness, s->slowness));
  return VecScale(s->slowness, -1);
}

static PetscErrorCode Jacobian(Vec v, Mat *J, void *context) {
  const Survey *s = context;
  PetscCall(*J ? MatCopy(s->A, *J, SAME_NONZERO_PATTERN) : MatDuplicate(s->A, MAT_COPY_VALUES, J));
  return MatDiagonalScale(*J, NULL, s->slowness);
}

static PetscErrorCode Smooth(Vec v, PetscReal *value, Vec gradient, void *context) {
  Survey *s = context;
  double squares[2] = {0, 0};
  PetscCall(Forward(v, s->residual, s));
  PetscCall(VecAXPY(s->residual, -1, s->b));
  PetscCall(MatMult(s->K, v, s->differences));
  PetscCall(VecDot(s->residual, s->residual, &squares[0]));
  PetscCall(VecDot(s->differences, s->differences, &squares[1]));
  *value = (squares[0] + s->weight * squares[1]) / 2;
  s->evaluations++;
  if (!s->toTarget && *value <= s->target) s->toTarget = s->evaluations;
  PetscCall(MatMultTranspose(s->A, s->residual, gradient));
  PetscCall(VecPointwiseMult(gradient, gradient, s->slowness));
  PetscCall(VecScale(s->differences, s->weight));
  return MatMultTransposeAdd(s->K, s->differences, gradient, gradient);
}

static PetscErrorCode ForTao(Tao tao, Vec v, PetscReal *value, Vec gradient, void *context) {
  return Smooth(v, value, gradient, context);
}

static PetscErrorCode SolveByAbpg(Survey *s, bool gaussNewton, Vec x) {
  __attribute__((cleanup(AbpgDestroy))) Abpg solver = NULL;
  const AbpgStatus *status = NULL;
  s->evaluations = s->toTarget = 0;
  PetscCall(AbpgCreate(PETSC_COMM_WORLD, &solver));
  if (gaussNewton) {
    PetscCall(AbpgSetForwardModel(solver, Forward, Jacobian, s));
    PetscCall(AbpgSetData(solver, s->b));
    PetscCall(AbpgSetTermOperator(solver, "smooth", s->K));
    PetscCall(AbpgSetTermWeight(solver, "smooth", s->weight));
  } else {
    PetscCall(AbpgSetSmoothTerm(solver, Smooth, s));
  }
  PetscCall(AbpgSetFromOptions(solver));
  PetscCall(AbpgSolve(solver, x));
  PetscCall(AbpgGetStatus(solver, &status));
  return PetscPrintf(PETSC_COMM_WORLD, "| %s | %d | %" PetscInt_FMT " | %.0f | %.10g | %.3f |\n",
                     gaussNewton ? "AbpgSetForwardModel" : "AbpgSetSmoothTerm",
                     gaussNewton ? (int)status->evaluations : s->toTarget, status->evaluations,
                     gaussNewton ? status->products + (double)status->evaluations
                                 : 2.0 * s->evaluations,
                     status->objective, status->totalSeconds);
}

static PetscErrorCode SolveByTao(Survey *s, Vec x) {
  __attribute__((cleanup(TaoDestroy))) Tao tao = NULL;
  const double started = MPI_Wtime();
  double value = 0;
  s->evaluations = s->toTarget = 0;
  PetscCall(VecSet(x, 0));
  PetscCall(TaoCreate(PETSC_COMM_WORLD, &tao));
  PetscCall(TaoSetType(tao, TAOLMVM));
  PetscCall(TaoSetSolution(tao, x));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, ForTao, s));
  PetscCall(TaoSolve(tao));
  PetscCall(TaoGetSolutionStatus(tao, NULL, &value, NULL, NULL, NULL, NULL));
  return PetscPrintf(PETSC_COMM_WORLD, "| TAO's LMVM | %d | %d | %d | %.10g | %.3f |\n",
                     s->toTarget, s->evaluations, 2 * s->evaluations, value, MPI_Wtime() - started);
}

static PetscErrorCode LoadAij(const char *option, Mat *A) {
  MAT(tuned);
  ACQUIRED_OPERATOR(op);
  const char *path = NULL;
  PetscCall(PetscOptionsFindPair(NULL, NULL, option, &path, NULL));
  PetscCall(AbpgLoadMatrix(PETSC_COMM_WORLD, path, &tuned));
  PetscCall(OperatorAcquire(tuned, &op));
  return OperatorToAij(op, INFINITY, A);
}

int main(int argc, char **argv) {
  Survey s = {0};
  Vec x = NULL;
  const char *data = NULL;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-weight", &s.weight, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-target", &s.target, NULL));
  PetscCall(PetscOptionsFindPair(NULL, NULL, "-b", &data, NULL));
  PetscCall(LoadAij("-A", &s.A));
  PetscCall(LoadAij("-K", &s.K));
  PetscCall(MatCreateVecs(s.A, &x, &s.b));
  PetscCall(MatCreateVecs(s.A, &s.slowness, &s.residual));
  PetscCall(MatCreateVecs(s.K, NULL, &s.differences));
  PetscCall(AbpgLoadVector(PETSC_COMM_WORLD, data, ABPG_ARRAY_DATA, &s.b, NULL));
  PetscCall(SolveByAbpg(&s, true, x));
  PetscCall(SolveByAbpg(&s, false, x));
  PetscCall(SolveByTao(&s, x));
  return PetscFinalize();
}
