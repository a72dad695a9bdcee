/* AbpgCreateHessian: an expansion as a Mat on the user's x. An intercept c is eliminated, which
 * leaves the Schur complement H_xx - H_xc H_cx / H_cc. */
#include "driver/expansion.h"
#include "driver/forward_model.h"
#include "operator/vector.h"

typedef struct {
  Pool pool; /* holds this too */
  MPI_Comm comm;
  Channel channel;
  Mat A; /* which the model does not keep alive */
  Expansion expansion;
  double *given, *v, *image;
  /* For each part of the intercept: H times it, over the root of its diagonal entry. */
  double *couplings[2];
  int couplingCount;
} Shell;

static PetscErrorCode ShellDestroy(Shell **owner) {
  Shell *shell = *owner;
  if (!shell) return PETSC_SUCCESS;
  PetscCall(ExpansionDestroy(&shell->expansion));
  PetscCall(MatDestroy(&shell->A));
  PetscCall(ChannelClose(&shell->channel));
  PetscCallMPI(MPI_Comm_free(&shell->comm));
  PoolFree(&(Pool){shell->pool});
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Mat H) {
  Shell *shell = NULL;
  PetscCall(MatShellGetContext(H, &shell));
  return ShellDestroy(&shell);
}

static PetscErrorCode ApplyReduced(Shell *shell, double *out) {
  const PetscInt n = shell->expansion.model->columns;
  PetscCall(HessianApply(&shell->expansion.hessian, false, 1, &shell->v, &out));
  for (int k = 0; k < shell->couplingCount; k++) {
    double share = Dot(n, shell->couplings[k], shell->v);
    PetscCall(ChannelSum(&shell->channel, &share, 1));
    AddScaled(n, out, -share, shell->couplings[k], out);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Mult(Mat H, Vec x, Vec y) {
  Shell *shell = NULL;
  PetscCall(MatShellGetContext(H, &shell));
  const Coordinates *c = &shell->expansion.model->coordinates;
  PetscCall(ReadVec(x, shell->given));
  PetscCall(CoordinatesImportLinear(c, shell->given, 1, shell->v));
  PetscCall(ApplyReduced(shell, shell->image));
  PetscCall(CoordinatesExportLinear(c, shell->image, -1, shell->given));
  return WriteVec(shell->given, y);
}

static PetscErrorCode EliminateIntercept(Shell *shell) {
  const Model *model = shell->expansion.model;
  const PetscInt n = model->columns;
  for (int k = 0; CoordinatesHaveIntercept(&model->coordinates) && k < model->fit.width; k++) {
    double *coupling = NULL;
    PetscCall(ModelNew(model, n, &coupling));
    FillReals(shell->v, 0, n);
    if (model->op->appended) shell->v[ModelCoefficients(model) + k] = 1;
    PetscCall(ApplyReduced(shell, coupling));
    double diagonal = Dot(n, shell->v, coupling);
    PetscCall(ChannelSum(&shell->channel, &diagonal, 1));
    Scale(n, diagonal > 0 ? 1 / sqrt(diagonal) : 0, coupling, coupling);
    shell->couplings[shell->couplingCount++] = coupling;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Linearise(Abpg abpg, Vec x, ForwardModel *f, Problem *linear) {
  bool failed = false;
  PetscCall(ForwardModelCreate(abpg->comm, &abpg->problem, x, f));
  PetscCall(VecCopy(x, f->x));
  PetscCall(ForwardModelEvaluate(f, &failed));
  Require(abpg->comm, !failed, "the forward model fails at x");
  return ForwardModelLinearise(f, linear);
}

/* The weights and the intercept are those that the last solve found. Bounds play no part. */
static PetscErrorCode Expand(Abpg abpg, Vec x, Shell *shell) {
  const AbpgStatus *status = &abpg->status;
  Problem problem = abpg->problem;
  FORWARD_MODEL(f);
  Require(abpg->comm, !abpg->path.series.count || status->pathPenalty,
          "AbpgCreateHessian needs the weight that AbpgSolve chooses from the path");
  Require(abpg->comm, !problem.intercept || (status->reason && !isnan(status->intercept)),
          "AbpgCreateHessian needs the intercept that AbpgSolve finds");
  if (problem.custom.forward) PetscCall(Linearise(abpg, x, &f, &problem));
  SeriesWeigh(&abpg->path.series, status->weight, &problem);
  problem.partition = PARTITION_NONE;
  problem.lower = problem.upper = NULL;
  PetscCall(PetscObjectReference((PetscObject)problem.loss.K));
  shell->A = problem.loss.K;
  return ExpansionOfProblem(&problem, x, (double[]){status->intercept, status->imaginaryIntercept},
                            &shell->channel, &shell->expansion);
}

PetscErrorCode AbpgCreateHessian(Abpg solver, Vec x, Mat *H) {
  __attribute__((cleanup(ShellDestroy))) Shell *shell = NULL;
  Pool pool = NULL;
  Require(solver->comm, x, "AbpgCreateHessian needs a Vec for the point");
  PetscCall(SettingsCheckRanks(solver, x));
  PetscCall(PoolNewAll(solver->comm, &pool, 1, &shell));
  shell->pool = pool;
  PetscCallMPI(MPI_Comm_dup(solver->comm, &shell->comm));
  PetscCall(ChannelOpen(shell->comm, &shell->channel));
  PetscCall(Expand(solver, x, shell));
  const Model *model = shell->expansion.model;
  PetscLayout layout = model->coordinates.given->columnLayout;
  PetscCall(ModelNew(model, layout->n, &shell->given));
  PetscCall(ModelNew(model, model->columns, &shell->v));
  PetscCall(ModelNew(model, model->columns, &shell->image));
  PetscCall(EliminateIntercept(shell));
  PetscCall(MatCreateShell(PetscObjectComm((PetscObject)x), layout->n, layout->n, layout->N,
                           layout->N, shell, H));
  shell = NULL;
  PetscCall(MatShellSetOperation(*H, MATOP_DESTROY, (void (*)(void))Destroy));
  PetscCall(MatShellSetOperation(*H, MATOP_MULT, (void (*)(void))Mult));
  PetscCall(MatShellSetOperation(*H, MATOP_MULT_TRANSPOSE, (void (*)(void))Mult));
  return MatSetOption(*H, MAT_SYMMETRIC, PETSC_TRUE);
}
