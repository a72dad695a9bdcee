#include "objective/lumped.h"

#include "base/capacity.h"
#include "base/simd.h"
#include "objective/mapped.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

static PetscErrorCode Lump(const Model *model, Operator *op, const double *weights,
                           const double *diagonal, double *out) {
  SCRATCH(pool);
  double *ones = NULL;
  double *product = NULL;
  PetscCall(ModelScratch(model, &pool, model->columns, &ones));
  PetscCall(ModelScratch(model, &pool, op->rows, &product));
  for (PetscInt j = 0; j < model->columns; j++) ones[j] = IsSmoothed(model, j);
  PetscCall(OperatorGramProduct(op, model->channel, weights, ones, product, out));
  for (PetscInt j = 0; j < model->columns; j++) out[j] = Larger(ones[j] * out[j], diagonal[j]);
  return PETSC_SUCCESS;
}

PetscErrorCode LumpLoss(const Model *model, Curvature *curvature) {
  if (!curvature->lumped) PetscCall(ModelNew(model, model->columns, &curvature->lumped));
  PetscCall(Lump(model, model->op, curvature->rows, curvature->diagonal, curvature->lumped));
  for (PetscInt j = 0; j < model->columns; j++) {
    if (curvature->unseen[j] && IsSmoothed(model, j)) curvature->lumped[j] = 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode LumpOtherData(const Model *model, double *sum) {
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    const CoupledTerm *data = model->penalty.coupled[k];
    SCRATCH(pool);
    double *weights = NULL;
    double *lumped = NULL;
    if (!data->isData) continue;
    PetscCall(ModelScratch(model, &pool, data->fit->op->rows, &weights));
    PetscCall(ModelScratch(model, &pool, model->columns, &lumped));
    PetscCall(FitCurvature(data->fit, data->z, false, weights));
    Scale(data->fit->op->rows, data->base.weight, weights, weights);
    PetscCall(Lump(model, data->fit->op, weights, data->curvature, lumped));
    AddScaled(model->columns, sum, 1, lumped, sum);
  }
  return PETSC_SUCCESS;
}

/* The identity on the unsmoothed entries that have data, if there are several. */
static PetscErrorCode Select(const Model *model, const Curvature *curvature, Mat *selection) {
  PetscLayout layout = model->op->columnLayout;
  double count = 0;
  for (PetscInt j = 0; j < layout->n; j++) count += !IsSmoothed(model, j) && !curvature->unseen[j];
  PetscCall(ChannelSum(model->channel, &count, 1));
  if (count < 2) return PETSC_SUCCESS;
  PetscCall(MatCreateAIJ(layout->comm, layout->n, layout->n, layout->N, layout->N, 1, NULL, 0, NULL,
                         selection));
  for (PetscInt j = 0; j < layout->n; j++) {
    if (IsSmoothed(model, j) || curvature->unseen[j]) continue;
    PetscCall(MatSetValue(*selection, layout->rstart + j, layout->rstart + j, 1, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(*selection, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*selection, MAT_FINAL_ASSEMBLY);
}

/* Of A^T A: the sum of the squares of the rows' lengths. */
static PetscErrorCode CountWork(const Model *model, Mat A, double *work) {
  PetscLayout rows = model->op->rowLayout;
  for (PetscInt i = rows->rstart; i < rows->rend; i++) {
    PetscInt count = 0;
    PetscCall(MatGetRow(A, i, &count, NULL, NULL));
    *work += PetscSqr((double)count);
    PetscCall(MatRestoreRow(A, i, &count, NULL, NULL));
  }
  return ChannelSum(model->channel, work, 1);
}

/* It takes a copy of A for a while. */
PetscErrorCode AssembleUnsmoothed(const Model *model, const Curvature *curvature, Mat *block) {
  __attribute__((cleanup(SparseGramDestroy))) SparseGram gram = {0};
  MAT(selection);
  MAT(A);
  double share = 0;
  double work = 0;
  PetscCall(MatDestroy(block));
  if (!model->op->sparse || !model->op->kind->getRow) return PETSC_SUCCESS;
  PetscCall(Select(model, curvature, &selection));
  if (selection)
    PetscCall(MemoryShareThatFits(model->channel->comm, 0, 4 * sizeof(double) * model->op->entries,
                                  &share));
  if (share < 1) return PETSC_SUCCESS;
  PetscCall(OperatorToAij(model->op, INFINITY, &A));
  PetscCall(MatMatMult(A, selection, MAT_INITIAL_MATRIX, PETSC_DEFAULT, &gram.A));
  PetscCall(CountWork(model, gram.A, &work));
  if (work > AssemblyLimit(model->op)) return PETSC_SUCCESS;
  PetscCall(SparseGramWeigh(&gram, curvature->rows));
  PetscCall(SparseGramFreeze(&gram));
  *block = gram.product;
  gram.product = NULL;
  return PETSC_SUCCESS;
}
