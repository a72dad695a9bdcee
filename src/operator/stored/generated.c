#include "operator/stored/generated.h"

#include "operator/stored/sparse.h"

PetscErrorCode MatCreateByRows(PetscInt rows, PetscLayout columns, RowFormula *formula,
                               const void *context, Mat *A) {
  SCRATCH(pool);
  NEW_OPERATOR(op);
  int64_t *lengths = NULL;
  PetscInt places[LONGEST_ROW];
  double values[LONGEST_ROW];
  PetscCall(PoolNewAll(columns->comm, &pool, rows, &lengths));
  for (PetscInt i = 0; i < rows; i++) lengths[i] = formula(context, i, places, values);
  PetscCall(SparseCreate(columns->comm, rows, columns->n, columns->N, lengths, false, &op));
  PetscCall(LayoutPermuteLike(columns, op->columnLayout));
  Sparse *sparse = (Sparse *)op;
  for (PetscInt i = 0; i < rows; i++) {
    const int count = formula(context, i, places, values);
    for (int k = 0; k < count; k++)
      SparsePut(sparse, sparse->starts[i] + (size_t)k, places[k], values[k]);
  }
  PetscCall(SparseFinish(op, "a built-in operator"));
  return OperatorToMat(&op, A);
}

typedef struct {
  const PetscInt *picked;
  const double *factors;
} Selection;

static int SelectionRow(const void *context, PetscInt i, PetscInt columns[LONGEST_ROW],
                        double values[LONGEST_ROW]) {
  const Selection *selection = context;
  columns[0] = selection->picked[i];
  values[0] = selection->factors ? selection->factors[i] : 1;
  return 1;
}

PetscErrorCode MatCreateSelection(PetscInt rows, PetscLayout columns, const PetscInt *picked,
                                  const double *factors, Mat *A) {
  return MatCreateByRows(rows, columns, SelectionRow, &(Selection){picked, factors}, A);
}
