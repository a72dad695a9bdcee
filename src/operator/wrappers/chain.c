#include "operator/wrappers/chain.h"

typedef struct {
  Operator base;
  Mat factors[2];
  Operator *outer, *inner;
  double *x, *out; /* between the two */
} Chain;

static PetscErrorCode ChainSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  const Chain *c = (Chain *)op;
  Sweep outer = *sweep;
  Sweep back = TransposedSweep(c->out, sweep->out[0]);
  PetscCheck(sweep->outputs <= 1, channel->comm, PETSC_ERR_PLIB, "a chain has one output");
  if (sweep->x) PetscCall(c->inner->kind->sweep(c->inner, channel, &(Sweep){sweep->x, c->x}));
  outer.x = sweep->x ? c->x : NULL;
  outer.out[0] = c->out;
  PetscCall(c->outer->kind->sweep(c->outer, channel, &outer));
  back.squared = sweep->squared;
  return sweep->outputs ? c->inner->kind->sweep(c->inner, channel, &back) : PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Operator *op) {
  Chain *c = (Chain *)op;
  PetscCall(OperatorRelease(&c->outer));
  PetscCall(OperatorRelease(&c->inner));
  PetscCall(MatDestroy(&c->factors[0]));
  return MatDestroy(&c->factors[1]);
}

static const OperatorKind chainKind = {"chain", true, ChainSweep, .destroy = Destroy};

PetscErrorCode MatChain(Mat outer, Mat *A) {
  NEW_OPERATOR(op);
  PetscLayout rows = NULL;
  PetscLayout columns = NULL;
  if (!*A) {
    *A = outer;
    return PetscObjectReference((PetscObject)outer);
  }
  PetscCall(MatGetLayouts(outer, &rows, NULL));
  PetscCall(MatGetLayouts(*A, NULL, &columns));
  PetscCall(OperatorCreate(rows->comm, &chainKind, sizeof(Chain), rows->n, columns->n, rows->N,
                           columns->N, &op));
  Chain *c = (Chain *)op;
  PetscCall(PetscObjectReference((PetscObject)outer));
  c->factors[0] = outer;
  c->factors[1] = *A;
  *A = NULL;
  PetscCall(OperatorAcquire(outer, &c->outer));
  PetscCall(OperatorAcquire(c->factors[1], &c->inner));
  PetscCall(OperatorNew(op, c->inner->rows, &c->x));
  PetscCall(OperatorNew(op, c->inner->rows, &c->out));
  op->rowLayout->bs = c->outer->rowLayout->bs;
  PetscCall(LayoutPermuteLike(c->outer->rowLayout, op->rowLayout));
  PetscCall(LayoutPermuteLike(c->inner->columnLayout, op->columnLayout));
  op->entries = c->outer->entries + c->inner->entries;
  op->traits = c->outer->traits;
  op->negative = c->outer->negative;
  op->missing = c->outer->missing;
  return OperatorToMat(&op, A);
}

/* Of each row, the nonzeros in this rank's columns and in the others. */
static PetscErrorCode CountNonzeros(Operator *op, PetscInt *own, PetscInt *other, double *work) {
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    for (PetscInt k = 0; k < row.count; k++) {
      const PetscInt j = row.columns ? row.columns[k] : k;
      (j >= op->columnLayout->rstart && j < op->columnLayout->rend ? own : other)[i] +=
          row.values[k] != 0;
    }
    *work += PetscSqr((double)(own[i] + other[i]));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CopyRows(Operator *op, double mostWork, Mat *aij) {
  MPI_Comm comm = op->channel.comm;
  SCRATCH(pool);
  PetscInt *own = NULL;
  PetscInt *other = NULL;
  double work = 0;
  PetscCall(PoolNewAll(comm, &pool, op->rows, &own));
  PetscCall(PoolNewAll(comm, &pool, op->rows, &other));
  Together(comm, CountNonzeros(op, own, other, &work));
  PetscCall(ChannelSum(&op->channel, &work, 1));
  if (work > mostWork) return PETSC_SUCCESS;
  PetscCall(MatCreateAIJ(comm, op->rows, op->columns, op->rowLayout->N, op->columnLayout->N, 0, own,
                         0, other, aij));
  for (PetscInt i = 0; i < op->rows; i++) {
    Row row;
    PetscCall(op->kind->getRow(op, i, &row));
    const PetscInt global = op->rowLayout->rstart + i;
    const bool whole = row.columns && own[i] + other[i] == row.count;
    if (whole)
      PetscCall(MatSetValues(*aij, 1, &global, row.count, row.columns, row.values, INSERT_VALUES));
    for (PetscInt k = 0; !whole && k < row.count; k++) {
      if (row.values[k] == 0) continue;
      PetscCall(MatSetValue(*aij, global, row.columns ? row.columns[k] : k, row.values[k],
                            INSERT_VALUES));
    }
  }
  PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY);
}

/* NOLINTNEXTLINE(misc-no-recursion): a chain's factors may be chains */
PetscErrorCode OperatorToAij(Operator *op, double mostWork, Mat *aij) {
  MAT(outer);
  MAT(inner);
  *aij = NULL;
  if (op->kind != &chainKind) return op->kind->getRow ? CopyRows(op, mostWork, aij) : PETSC_SUCCESS;
  PetscCall(OperatorToAij(((Chain *)op)->outer, mostWork, &outer));
  if (outer) PetscCall(OperatorToAij(((Chain *)op)->inner, mostWork, &inner));
  return inner ? MatMatMult(outer, inner, MAT_INITIAL_MATRIX, PETSC_DEFAULT, aij) : PETSC_SUCCESS;
}

PetscErrorCode MatCreateDiagonalAij(PetscLayout layout, const double *diagonal, Mat *aij) {
  PetscCall(MatCreateAIJ(layout->comm, layout->n, layout->n, layout->N, layout->N, 1, NULL, 0, NULL,
                         aij));
  for (PetscInt j = 0; j < layout->n; j++)
    PetscCall(
        MatSetValue(*aij, layout->rstart + j, layout->rstart + j, diagonal[j], INSERT_VALUES));
  PetscCall(MatAssemblyBegin(*aij, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(*aij, MAT_FINAL_ASSEMBLY);
}
