/* The matrix of zeros, for a model whose rows are filled in by other means. */
#include "operator/operator.h"
#include "operator/vector.h"

typedef struct {
  Operator base;
  TwoProducts parts;
} Zero;

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  FillReals(product, 0, op->rows);
  return PETSC_SUCCESS;
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  FillReals(out, 0, op->columns);
  return PETSC_SUCCESS;
}

static PetscErrorCode ZeroSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Zero *)op)->parts);
}

static const OperatorKind zeroKind = {"zero", .sweep = ZeroSweep};

PetscErrorCode MatCreateZero(Vec b, Vec x, Mat *A) {
  NEW_OPERATOR(op);
  PetscLayout rows = NULL;
  PetscLayout columns = NULL;
  PetscCall(VecGetLayout(b, &rows));
  PetscCall(VecGetLayout(x, &columns));
  PetscCall(OperatorCreate(PetscObjectComm((PetscObject)x), &zeroKind, sizeof(Zero), rows->n,
                           columns->n, rows->N, columns->N, &op));
  op->rowLayout->bs = VecWidth(b);
  op->columnLayout->bs = VecWidth(x);
  ((Zero *)op)->parts = (TwoProducts){Forward, Backward};
  return OperatorToMat(&op, A);
}
