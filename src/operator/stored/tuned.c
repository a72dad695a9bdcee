/* From a user's stored Mat to the project's own storage. */
#include "operator/stored/dense.h"
#include "operator/stored/panel.h"
#include "operator/stored/sparse.h"

#include <abpg.h>

static void StoreRow(void *to, PetscInt i, Row row) {
  DenseStore(to, (size_t)i * (size_t)row.count, (size_t)row.count, row.values);
}

static PetscErrorCode CopyDense(Operator *from, Operator **to) {
  const PetscInt width = from->columnLayout->N;
  PetscCall(DenseCreate(from->channel.comm, from->rows, from->columns, from->rowLayout->N, width,
                        from->single, (AbpgGrid){0}, to));
  PetscCall(OperatorVisitRows(from, &from->channel, (Span){0, width}, StoreRow, *to));
  return DenseFinish(*to, "A");
}

PetscErrorCode SparseCopy(Operator *from, Operator **to) {
  SCRATCH(pool);
  int64_t *lengths = NULL;
  Row row;
  PetscCall(PoolNewAll(from->channel.comm, &pool, from->rows, &lengths));
  for (PetscInt i = 0; i < from->rows; i++) {
    PetscCall(from->kind->getRow(from, i, &row));
    lengths[i] = row.count;
  }
  PetscCall(SparseCreate(from->channel.comm, from->rows, from->columns, from->columnLayout->N,
                         lengths, from->single, to));
  Sparse *sparse = (Sparse *)*to;
  for (PetscInt i = 0; i < from->rows; i++) {
    PetscCall(from->kind->getRow(from, i, &row));
    for (PetscInt k = 0; k < row.count; k++)
      SparsePut(sparse, sparse->starts[i] + (size_t)k, row.columns[k], row.values[k]);
  }
  return SparseFinish(*to, "A");
}

PetscErrorCode AbpgMatCreateTuned(Mat from, Mat *A) {
  ACQUIRED_OPERATOR(source);
  NEW_OPERATOR(copy);
  PetscCall(OperatorAcquire(from, &source));
  Require(source->channel.comm, OperatorHasEntries(source),
          "only a dense or AIJ Mat can be copied");
  PetscCall(source->sparse ? SparseCopy(source, &copy) : CopyDense(source, &copy));
  return OperatorToMat(&copy, A);
}

PetscErrorCode SparseOfMat(Mat A, Mat *held, Sparse **sparse) {
  ACQUIRED_OPERATOR(source);
  Operator *own = NULL;
  *held = NULL;
  *sparse = NULL;
  PetscCall(OperatorAcquire(A, &source));
  if (!source->sparse || !source->kind->getRow) return PETSC_SUCCESS;
  PetscCall(OperatorOfMat(A, &own));
  if (own) *held = A;
  PetscCall(own ? PetscObjectReference((PetscObject)A) : AbpgMatCreateTuned(A, held));
  PetscCall(OperatorOfMat(*held, &own));
  *sparse = SparseOf(own);
  return PETSC_SUCCESS;
}
