#include "operator/sparse_gram.h"

#include "operator/vector.h"

PetscErrorCode SparseGramWeigh(SparseGram *gram, const double *weights) {
  VEC(rows);
  if (gram->product) {
    PetscCall(MatCopy(gram->A, gram->weighted, SAME_NONZERO_PATTERN));
  } else {
    PetscCall(MatTranspose(gram->A, MAT_INITIAL_MATRIX, &gram->transpose));
    PetscCall(MatDuplicate(gram->A, MAT_COPY_VALUES, &gram->weighted));
  }
  PetscCall(MatCreateVecs(gram->A, NULL, &rows));
  PetscCall(WriteVec(weights, rows));
  PetscCall(MatDiagonalScale(gram->weighted, rows, NULL));
  return MatMatMult(gram->transpose, gram->weighted,
                    gram->product ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, PETSC_DEFAULT,
                    &gram->product);
}

PetscErrorCode SparseGramFreeze(SparseGram *gram) {
  if (gram->product) PetscCall(MatProductClear(gram->product));
  PetscCall(MatDestroy(&gram->A));
  PetscCall(MatDestroy(&gram->transpose));
  return MatDestroy(&gram->weighted);
}

PetscErrorCode SparseGramDestroy(SparseGram *gram) {
  PetscCall(MatDestroy(&gram->product));
  return SparseGramFreeze(gram);
}
