/* Any Mat, through MatMult and MatMultTranspose. */
#include "base/random.h"
#include "operator/exchange.h"
#include "operator/operator.h"
#include "operator/vector.h"

enum { PROBES = 8 };

typedef struct {
  Operator base;
  Mat A;
  Vec left, right; /* without arrays of their own */
  TwoProducts parts;
  PetscErrorCode failure; /* of a product in this sweep */
  PetscInt *columns;      /* a copy of the last row */
  double *values;
  PetscInt capacity;
} Plain;

static PetscErrorCode Apply(Plain *plain, const double *right, const double *left,
                            bool transposed) {
  PetscCall(VecPlaceArray(plain->right, right));
  PetscCall(VecPlaceArray(plain->left, left));
  const PetscErrorCode code = transposed ? MatMultTranspose(plain->A, plain->left, plain->right)
                                         : MatMult(plain->A, plain->right, plain->left);
  if (code) {
    /* A failed product leaves its input locked. */
    PetscInt locks = 0;
    PetscCall(VecLockGet(transposed ? plain->left : plain->right, &locks));
    if (locks > 0) PetscCall(VecLockReadPop(transposed ? plain->left : plain->right));
    plain->failure = code;
  }
  PetscCall(VecResetArray(plain->left));
  return VecResetArray(plain->right);
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  return Apply((Plain *)op, x, product, false);
}

/* Without entries, the squares are estimated: (A^T s)^2 has the wanted mean for white noise s. */
static PetscErrorCode ProbeSquares(Plain *plain, const double *weights, double *out) {
  const Operator *op = &plain->base;
  SCRATCH(pool);
  double *noise = NULL;
  double *image = NULL;
  PetscCall(PoolNewAll(op->channel.comm, &pool, op->rows, &noise));
  PetscCall(PoolNewAll(op->channel.comm, &pool, op->columns, &image));
  FillReals(out, 0, op->columns);
  for (int probe = 0; probe < PROBES; probe++) {
    for (PetscInt i = 0; i < op->rows; i++) {
      const double draw = RandomNormal((RandomStream){0}, probe, op->rowLayout->rstart + i);
      noise[i] = draw * sqrt(weights[i]);
    }
    PetscCall(Apply(plain, image, noise, true));
    for (PetscInt j = 0; j < op->columns; j++) out[j] += image[j] * image[j] / PROBES;
  }
  return PETSC_SUCCESS;
}

/* Every row counts with the mean weight. */
static PetscErrorCode GivenSquares(Operator *op, const double *weights, double *out) {
  double sum = Sum(op->rows, weights);
  PetscCall(ChannelSum(&op->channel, &sum, 1));
  Multiply(op->columns, op->columnNorms, op->columnNorms, out);
  Scale(op->columns, sum / (double)op->rowLayout->N, out, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode StoredSquares(Plain *plain, const double *weights, double *out) {
  Operator *op = &plain->base;
  SCRATCH(pool);
  double *squares = NULL;
  Vec sums = NULL;
  PetscCall(PoolNewAll(op->channel.comm, &pool, plain->capacity, &squares));
  PetscCall(VecDuplicate(plain->right, &sums));
  PetscCall(VecPlaceArray(sums, out));
  PetscCall(VecZeroEntries(sums));
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    for (PetscInt k = 0; k < row.count; k++) {
      squares[k] = weights[i] * row.values[k] * row.values[k];
    }
    PetscCall(VecSetValues(sums, row.count, row.columns, squares, ADD_VALUES));
  }
  PetscCall(VecAssemblyBegin(sums));
  PetscCall(VecAssemblyEnd(sums));
  PetscCall(VecResetArray(sums));
  return VecDestroy(&sums);
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  Plain *plain = (Plain *)op;
  if (!squared) return Apply(plain, out, u, true);
  if (op->columnNorms) return GivenSquares(op, u, out);
  /* Assembly keeps each entry for another rank until the end, which only sparse rows afford. */
  const bool exact = op->kind->getRow && (op->sparse || op->channel.size == 1);
  return exact ? StoredSquares(plain, u, out) : ProbeSquares(plain, u, out);
}

static PetscErrorCode PlainSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Plain *plain = (Plain *)op;
  plain->failure = PETSC_SUCCESS;
  PetscCall(SweepInTwo(op, channel, sweep, &plain->parts));
  const double products = (sweep->x != NULL) + sweep->outputs;
  ChannelCount(channel, AMONG_NEIGHBOURS, (Rounds){products, TrafficTimes(products, op->halo)});
  /* A user's own product may fail on some ranks only. */
  return op->kind->getRow ? plain->failure
                          : FaultShareCode(channel->comm, plain->failure, "a product with A");
}

static PetscErrorCode PlainGetRow(Operator *op, PetscInt local, Row *row) {
  Plain *plain = (Plain *)op;
  const PetscInt global = op->rowLayout->rstart + local;
  const PetscInt *columns = NULL;
  const double *values = NULL;
  PetscInt count = 0;
  PetscCall(MatGetRow(plain->A, global, &count, &columns, &values));
  if (count > plain->capacity) {
    plain->capacity = 2 * count;
    PetscCall(PoolNew(&op->pool, plain->capacity, &plain->columns));
    PetscCall(PoolNew(&op->pool, plain->capacity, &plain->values));
  }
  PetscCall(PetscArraycpy(plain->columns, columns, count));
  CopyReals(plain->values, values, count);
  *row = (Row){count, plain->columns, plain->values};
  return MatRestoreRow(plain->A, global, &count, &columns, &values);
}

static PetscErrorCode PlainDestroy(Operator *op) {
  Plain *plain = (Plain *)op;
  PetscCall(VecDestroy(&plain->left));
  return VecDestroy(&plain->right);
}

static const OperatorKind storedKind = {
    .name = "PETSc", .sweep = PlainSweep, .getRow = PlainGetRow, .destroy = PlainDestroy};
static const OperatorKind freeKind = {
    .name = "matrix-free", .sweep = PlainSweep, .destroy = PlainDestroy};

static PetscErrorCode InspectEntries(Operator *op) {
  op->entries = 0;
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(PlainGetRow(op, i, &row));
    op->entries += (double)row.count;
    for (PetscInt k = 0; k < row.count; k++) {
      const Entry entry = {true, op->rowLayout->rstart + i, row.columns[k], row.values[k]};
      PetscCall(OperatorNoteEntry(op, "A", LayoutSpan(op->rowLayout), entry));
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Create(Mat A, Operator **op) {
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  PetscLayout rows = NULL;
  PetscLayout columns = NULL;
  PetscBool dense = PETSC_FALSE;
  PetscBool sparse = PETSC_FALSE;
  PetscCall(MatGetLayouts(A, &rows, &columns));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &dense, MATSEQDENSE, MATMPIDENSE, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)A, &sparse, MATSEQAIJ, MATMPIAIJ, MATSEQBAIJ,
                                      MATMPIBAIJ, ""));
  PetscCall(OperatorCreate(comm, dense || sparse ? &storedKind : &freeKind, sizeof(Plain), rows->n,
                           columns->n, rows->N, columns->N, op));
  Plain *plain = (Plain *)*op;
  plain->A = A;
  plain->parts = (TwoProducts){.forward = Forward, .backward = Backward};
  plain->base.sparse = !dense;
  plain->base.entries = (double)(rows->n + columns->n);
  if (plain->base.channel.size == 1) {
    PetscCall(VecCreateSeqWithArray(comm, 1, rows->n, NULL, &plain->left));
    PetscCall(VecCreateSeqWithArray(comm, 1, columns->n, NULL, &plain->right));
  } else {
    PetscCall(VecCreateMPIWithArray(comm, 1, rows->n, rows->N, NULL, &plain->left));
    PetscCall(VecCreateMPIWithArray(comm, 1, columns->n, columns->N, NULL, &plain->right));
  }
  PetscCall(MatTraffic(A, &(*op)->halo));
  (*op)->exchanged = (*op)->halo.values;
  if (dense || sparse) Together(comm, InspectEntries(*op));
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorAcquire(Mat A, Operator **op) {
  PetscCall(OperatorOfMat(A, op));
  return *op ? PETSC_SUCCESS : Create(A, op);
}

PetscErrorCode OperatorRelease(Operator **op) {
  if (*op && (*op)->kind->sweep == PlainSweep) PetscCall(OperatorDestroy(op));
  *op = NULL;
  return PETSC_SUCCESS;
}
