/* The TAO solver type "abpg". TAO's tolerances, limits and monitors apply as for its own solvers.
 */
#include "base/fault.h"

#include <abpg.h>
#include <petsc/private/taoimpl.h>

typedef struct {
  Tao tao;
  Abpg solver;
  Vec evaluatedAt, projected, lower, upper;
  PetscReal value;
  volatile sig_atomic_t stop;
} Adapter;

static PetscErrorCode Evaluate(Vec x, PetscReal *value, Vec gradient, void *context) {
  Adapter *adapter = context;
  PetscCall(
      TaoComputeObjectiveAndGradient(adapter->tao, x, &adapter->value, adapter->tao->gradient));
  *value = adapter->value;
  PetscCall(VecCopy(x, adapter->evaluatedAt));
  return VecCopy(adapter->tao->gradient, gradient);
}

static PetscErrorCode Monitor(const AbpgStatus *status, Vec x, void *context) {
  Adapter *adapter = context;
  Tao tao = adapter->tao;
  PetscBool current = PETSC_FALSE;
  PetscReal value = 0;
  PetscReal norm = 0;
  if (adapter->stop) return PETSC_SUCCESS;
  PetscCall(VecEqual(x, adapter->evaluatedAt, &current));
  if (!current) PetscCall(Evaluate(x, &value, adapter->projected, adapter));
  PetscCall(VecCopy(tao->gradient, adapter->projected));
  if (adapter->lower)
    PetscCall(VecBoundGradientProjection(tao->gradient, x, tao->XL, tao->XU, adapter->projected));
  PetscCall(VecNorm(adapter->projected, NORM_2, &norm));
  tao->niter = status->iterations;
  PetscCall(TaoLogConvergenceHistory(tao, adapter->value, norm, 0, 0));
  PetscCall(
      TaoMonitor(tao, tao->niter, adapter->value, norm, 0, status->iterations ? status->t : 1));
  PetscCall(tao->ops->convergencetest(tao, tao->cnvP));
  adapter->stop = tao->reason != TAO_CONTINUE_ITERATING;
  return PETSC_SUCCESS;
}

/* TAO's infinity is a large finite number. */
static PetscErrorCode CopyBound(Vec from, Vec *to) {
  double *values = NULL;
  PetscInt count = 0;
  PetscCall(VecDuplicate(from, to));
  PetscCall(VecCopy(from, *to));
  PetscCall(VecGetLocalSize(*to, &count));
  PetscCall(VecGetArray(*to, &values));
  for (PetscInt j = 0; j < count; j++) {
    if (fabs(values[j]) >= PETSC_INFINITY) values[j] = copysign(INFINITY, values[j]);
  }
  return VecRestoreArray(*to, &values);
}

static PetscErrorCode Run(Adapter *adapter) {
  Tao tao = adapter->tao;
  const AbpgStatus *status = NULL;
  PetscCall(VecDuplicate(tao->solution, &adapter->evaluatedAt));
  PetscCall(VecDuplicate(tao->solution, &adapter->projected));
  PetscCall(TaoComputeVariableBounds(tao));
  if (tao->XL && tao->XU) {
    PetscCall(CopyBound(tao->XL, &adapter->lower));
    PetscCall(CopyBound(tao->XU, &adapter->upper));
  }
  PetscCall(AbpgSetBounds(adapter->solver, adapter->lower, adapter->upper));
  PetscCall(AbpgSetLimits(adapter->solver, tao->max_it, PETSC_DEFAULT));
  adapter->stop = 0;
  tao->reason = TAO_CONTINUE_ITERATING;
  PetscCall(AbpgSolve(adapter->solver, tao->solution));
  PetscCall(AbpgGetStatus(adapter->solver, &status));
  tao->fc = status->objective;
  if (tao->reason != TAO_CONTINUE_ITERATING) return PETSC_SUCCESS;
  tao->reason =
      status->reason == ABPG_STOPPED_STALLED ? TAO_DIVERGED_LS_FAILURE : TAO_DIVERGED_USER;
  if (status->reason > 0) tao->reason = TAO_CONVERGED_USER;
  return PETSC_SUCCESS;
}

static PetscErrorCode Solve(Tao tao) {
  Adapter *adapter = tao->data;
  const PetscErrorCode code = Run(adapter);
  Vec *vectors[] = {&adapter->evaluatedAt, &adapter->projected, &adapter->lower, &adapter->upper};
  for (int k = 0; k < COUNT(vectors); k++) PetscCall(VecDestroy(vectors[k]));
  return code;
}

static PetscErrorCode SetUp(Tao tao) {
  return tao->gradient ? PETSC_SUCCESS : VecDuplicate(tao->solution, &tao->gradient);
}

static PetscErrorCode SetFromOptions(Tao tao, OptionItems items) {
  Abpg solver = ((Adapter *)tao->data)->solver;
  const char *prefix = NULL;
  PetscCall(TaoGetOptionsPrefix(tao, &prefix));
  PetscCall(AbpgSetOptionsPrefix(solver, prefix));
  return AbpgSetFromOptions(solver);
}

static PetscErrorCode View(Tao tao, PetscViewer viewer) {
  PetscBool ascii = PETSC_FALSE;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  return ascii ? AbpgView(((Adapter *)tao->data)->solver, viewer) : PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Tao tao) {
  PetscCall(AbpgDestroy(&((Adapter *)tao->data)->solver));
  return PetscFree(tao->data);
}

static PetscErrorCode Create(Tao tao) {
  Adapter *adapter = NULL;
  /* From PETSc 3.22 to 3.25, limits and tolerances are 0 until a type asks for their defaults. */
  PetscCall(TaoParametersInitialize(tao));
  PetscCall(PetscNew(&adapter));
  adapter->tao = tao;
  tao->data = adapter;
  tao->ops->setup = SetUp;
  tao->ops->solve = Solve;
  tao->ops->setfromoptions = SetFromOptions;
  tao->ops->view = View;
  tao->ops->destroy = Destroy;
  PetscCall(AbpgCreate(PetscObjectComm((PetscObject)tao), &adapter->solver));
  PetscCall(AbpgSetSmoothTerm(adapter->solver, Evaluate, adapter));
  PetscCall(AbpgSetMonitor(adapter->solver, Monitor, adapter));
  PetscCall(AbpgSetStopFlag(adapter->solver, &adapter->stop));
  PetscCall(AbpgSetWarmStart(adapter->solver, PETSC_TRUE));
  return AbpgSetTolerances(adapter->solver, 0, 0);
}

PetscErrorCode AbpgRegisterTao(void) {
  return TaoRegister("abpg", Create);
}
