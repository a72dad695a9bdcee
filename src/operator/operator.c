#include "operator/operator.h"

#include "operator/vector.h"

#include <abpg.h>

static const char markerName[] = "AbpgOperator";

int64_t EvenStart(int64_t total, int rank, int size) {
  return total / size * rank + PetscMin(rank, total % size);
}

PetscErrorCode EvenShare(MPI_Comm comm, int64_t total, Span *share) {
  int rank = 0;
  int size = 0;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  share->first = (PetscInt)EvenStart(total, rank, size);
  share->count = (PetscInt)EvenStart(total, rank + 1, size) - share->first;
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorCreate(MPI_Comm comm, const OperatorKind *kind, size_t size, PetscInt rows,
                              PetscInt columns, PetscInt globalRows, PetscInt globalColumns,
                              Operator **op) {
  SCRATCH(pool);
  Operator *made = NULL;
  PetscCall(PoolAllocateAll(comm, &pool, 1, size, &made));
  *op = made;
  made->kind = kind;
  made->traits.cancellation = 1;
  made->pool = pool;
  pool = NULL;
  PetscCall(ChannelOpen(comm, &made->channel));
  PetscCall(PetscLayoutCreateFromSizes(comm, rows, globalRows, 1, &made->rowLayout));
  PetscCall(PetscLayoutCreateFromSizes(comm, columns, globalColumns, 1, &made->columnLayout));
  made->rows = made->rowLayout->n;
  made->columns = made->columnLayout->n;
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorDestroy(Operator **op) {
  Operator *old = *op;
  if (!old) return PETSC_SUCCESS;
  *op = NULL;
  if (old->kind->destroy) PetscCall(old->kind->destroy(old));
  PetscCall(PetscLayoutDestroy(&old->rowLayout));
  PetscCall(PetscLayoutDestroy(&old->columnLayout));
  PetscCall(ChannelClose(&old->channel));
  Pool pool = old->pool;
  PoolFree(&pool);
  return PETSC_SUCCESS;
}

static void CopyCoefficients(void *u, PetscInt first, PetscInt count,
                             double *const coefficients[]) {
  CopyReals(coefficients[0], (const double *)u + first, count);
}

Sweep TransposedSweep(const double *u, double *out) {
  return (Sweep){.outputs = 1, .map = CopyCoefficients, .context = (void *)u, .out = {out}};
}

static PetscErrorCode ShellApply(Mat A, Vec in, Vec out, bool transposed) {
  Operator *op = NULL;
  const double *from = NULL;
  double *to = NULL;
  PetscCall(MatShellGetContext(A, &op));
  PetscCall(VecGetArrayRead(in, &from));
  PetscCall(VecGetArrayWrite(out, &to));
  /* An empty local part may have no array, and NULL would mean "no product". */
  const double nothing = 0;
  const Sweep forward = {.x = from ? from : &nothing, .product = to};
  const Sweep sweep = transposed ? TransposedSweep(from, to) : forward;
  PetscCall(op->kind->sweep(op, &op->channel, &sweep));
  PetscCall(VecRestoreArrayWrite(out, &to));
  return VecRestoreArrayRead(in, &from);
}

static PetscErrorCode ShellMult(Mat A, Vec x, Vec y) {
  return ShellApply(A, x, y, false);
}

static PetscErrorCode ShellMultTranspose(Mat A, Vec y, Vec x) {
  return ShellApply(A, y, x, true);
}

static PetscErrorCode ShellCreateVecs(Mat A, Vec *x, Vec *b) {
  Operator *op = NULL;
  PetscCall(MatShellGetContext(A, &op));
  if (x) PetscCall(VecCreateLike(op->channel.comm, op->columnLayout, x));
  return b ? VecCreateLike(op->channel.comm, op->rowLayout, b) : PETSC_SUCCESS;
}

static PetscErrorCode ShellDestroy(Mat A) {
  Operator *op = NULL;
  PetscCall(MatShellGetContext(A, &op));
  PetscCall(PetscObjectComposeFunction((PetscObject)A, markerName, NULL));
  return OperatorDestroy(&op);
}

PetscErrorCode OperatorToMat(Operator **owner, Mat *A) {
  Operator *op = *owner;
  *owner = NULL;
  PetscCall(MatCreateShell(op->channel.comm, op->rows, op->columns, op->rowLayout->N,
                           op->columnLayout->N, op, A));
  /* The Mat's communicator lives as long as the operator does; the caller's may not. */
  op->channel.comm = PetscObjectComm((PetscObject)*A);
  /* MatScale and MatShift must fail, since the fused sweep would not see them. */
  PetscCall(MatShellSetManageScalingShifts(*A));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT, (void (*)(void))ShellMult));
  PetscCall(MatShellSetOperation(*A, MATOP_MULT_TRANSPOSE, (void (*)(void))ShellMultTranspose));
  PetscCall(MatShellSetOperation(*A, MATOP_DESTROY, (void (*)(void))ShellDestroy));
  if (WidthOf(op->rowLayout) == 2)
    PetscCall(MatShellSetOperation(*A, MATOP_CREATE_VECS, (void (*)(void))ShellCreateVecs));
  return PetscObjectComposeFunction((PetscObject)*A, markerName, ShellMult);
}

PetscErrorCode OperatorOfMat(Mat A, Operator **op) {
  void (*marker)(void) = NULL;
  *op = NULL;
  PetscCall(PetscObjectQueryFunction((PetscObject)A, markerName, &marker));
  return marker ? MatShellGetContext(A, op) : PETSC_SUCCESS;
}

PetscErrorCode AbpgMatGetStorage(Mat A, const char *storage[]) {
  Operator *op = NULL;
  PetscCall(OperatorOfMat(A, &op));
  if (!op) return MatGetType(A, storage);
  *storage = !op->single ? op->kind->name : op->sparse ? "sparse float32" : "dense float32";
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorNoteEntry(Operator *op, const char *origin, Span rows, Entry entry) {
  if (op->keepsMissing && !isfinite(entry.value)) {
    if (!op->missing) PetscCall(PoolNew(&op->pool, rows.count, &op->missing));
    op->missing[entry.row - rows.first] = entry.column + 1;
    return PETSC_SUCCESS;
  }
  RequireHere(isfinite(entry.value),
              "%s: %s at row %" PetscInt_FMT ", column %" PetscInt_FMT " (counting from 1)", origin,
              isnan(entry.value) ? "NaN" : "Inf", entry.row + 1,
              entry.column / (1 + op->holdsPairs) + 1);
  if (entry.value < 0 && !op->negative.found) op->negative = entry;
  return PETSC_SUCCESS;
}

PetscErrorCode SweepInTwo(Operator *op, Channel *channel, const Sweep *sweep, TwoProducts *parts) {
  parts->singlePrecision = sweep->singlePrecision;
  if (sweep->x) PetscCall(parts->forward(op, channel, sweep->x, sweep->product));
  for (int k = 0; k < sweep->outputs; k++) {
    if (!parts->coefficients[k]) PetscCall(OperatorNew(op, op->rows, &parts->coefficients[k]));
  }
  if (sweep->outputs) sweep->map(sweep->context, 0, op->rows, parts->coefficients);
  for (int k = 0; k < sweep->outputs; k++) {
    PetscCall(parts->backward(op, channel, parts->coefficients[k], sweep->squared, sweep->out[k]));
  }
  return PETSC_SUCCESS;
}
