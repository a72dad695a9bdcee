/* Stored matrices from a user's own arrays. */
#include "base/capacity.h"
#include "operator/stored/dense.h"
#include "operator/stored/sparse.h"

static PetscErrorCode CheckSizes(MPI_Comm comm, const AbpgRows *rows, PetscInt *globalRows) {
  const bool valid =
      rows->rows >= 0 && rows->columns > 0 && (rows->values || !rows->rows || rows->starts);
  double sums[2] = {(double)rows->rows, !valid};
  double widths[2] = {(double)rows->columns, -(double)rows->columns};
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, widths, 2, MPI_DOUBLE, MPI_MAX, comm));
  Require(comm, sums[0] > 0 && sums[1] == 0, "a matrix needs at least one row and one column");
  Require(comm, widths[0] == -widths[1], "the ranks' rows have from %.0f to %.0f columns",
          -widths[1], widths[0]);
  PetscCall(RequireIndexable(comm, sums[0], "the number of rows"));
  *globalRows = (PetscInt)sums[0];
  return PETSC_SUCCESS;
}

static PetscErrorCode CheckPattern(const AbpgRows *rows, int64_t *lengths) {
  for (PetscInt i = 0; i < rows->rows; i++) {
    lengths[i] = rows->starts[i + 1] - rows->starts[i];
    RequireHere(lengths[i] >= 0 && rows->starts[0] == 0, "the rows' starts must rise from 0");
  }
  for (int64_t at = 0; at < rows->starts[rows->rows]; at++) {
    RequireHere(rows->indices[at] >= 0 && rows->indices[at] < rows->columns,
                "a sparse matrix of %" PetscInt_FMT " columns has the index %" PetscInt_FMT,
                rows->columns, rows->indices[at]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode CopySparse(MPI_Comm comm, const AbpgRows *rows, Operator **op) {
  SCRATCH(pool);
  int64_t *lengths = NULL;
  PetscCall(PoolNewAll(comm, &pool, rows->rows, &lengths));
  Together(comm, CheckPattern(rows, lengths));
  PetscCall(
      SparseCreate(comm, rows->rows, rows->ownColumns, rows->columns, lengths, rows->single, op));
  const size_t total = (size_t)rows->starts[rows->rows];
  if (total) memcpy(((Sparse *)*op)->columns, rows->indices, total * sizeof(PetscInt));
  if (total) memcpy(((Sparse *)*op)->values, rows->values, total * EntryBytes(rows->single));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatCreateFromRows(MPI_Comm comm, const AbpgRows *rows, Mat *A) {
  const char *name = rows->name ? rows->name : "A";
  NEW_OPERATOR(op);
  PetscInt globalRows = 0;
  PetscCall(CheckSizes(comm, rows, &globalRows));
  PetscCall(rows->starts ? CopySparse(comm, rows, &op)
                         : DenseBorrow(comm, rows->rows, rows->ownColumns, globalRows,
                                       rows->columns, rows->single, rows->values, &op));
  PetscCall(rows->starts ? SparseFinish(op, name) : DenseFinish(op, name));
  return OperatorToMat(&op, A);
}
