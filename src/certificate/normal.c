#include "certificate/normal.h"

#include "operator/vector.h"

static PetscErrorCode Apply(void *context, const double *in, double *out) {
  const NormalSystem *normal = context;
  return OperatorGramProduct(normal->model->op, normal->model->channel, normal->weights, in,
                             normal->product, out);
}

/* Its zeros keep the other columns out of every step and every norm. */
static PetscErrorCode Precondition(void *context, const double *in, double *out) {
  const NormalSystem *normal = context;
  Multiply(normal->model->columns, normal->scale, in, out);
  return PETSC_SUCCESS;
}

PetscErrorCode NormalSetUp(const Model *model, const double *weights, Pool *pool,
                           NormalSystem *normal) {
  *normal = (NormalSystem){{Apply, Precondition, normal}, model, weights};
  PetscCall(ModelScratch(model, pool, model->columns, &normal->scale));
  PetscCall(ModelScratch(model, pool, model->rows, &normal->product));
  return KrylovSetUp(&normal->krylov, model->op->columnLayout);
}
