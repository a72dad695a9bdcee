#include "metric/cholesky.h"

#include "operator/vector.h"

#include <petscblaslapack.h>

/* To BLAS, whose columns are these rows, L is an upper triangle. */
bool CholeskyExtend(Cholesky *factor, int count) {
  const PetscBLASInt old = factor->size;
  const PetscBLASInt fresh = count;
  const PetscBLASInt stride = factor->stride;
  const double one = 1;
  const double minusOne = -1;
  double *side = CholeskyRow(factor, factor->size);
  PetscBLASInt info = 0;
  if (!count) return true;
  if (old) {
    BLAStrsm_("L", "U", "T", "N", &old, &fresh, &one, factor->rows, &stride, side, &stride);
    BLASsyrk_("U", "T", &fresh, &old, &minusOne, side, &stride, &one, side + old, &stride);
  }
  LAPACKpotrf_("U", &fresh, side + old, &stride, &info);
  factor->size += count;
  return !info;
}

/* Each later row moves up, and is then one entry too long. Givens rotations of the columns take
 * that entry away. */
void CholeskyRemove(Cholesky *factor, int index) {
  double *cosines = factor->cosines;
  double *sines = factor->sines;
  for (int i = index; i + 1 < factor->size; i++) {
    const double *from = CholeskyRow(factor, i + 1);
    double *to = CholeskyRow(factor, i);
    double carried = from[index];
    CopyReals(to, from, index);
    for (int k = index; k < i; k++) {
      to[k] = cosines[k] * carried + sines[k] * from[k + 1];
      carried = cosines[k] * from[k + 1] - sines[k] * carried;
    }
    to[i] = sqrt(carried * carried + from[i + 1] * from[i + 1]);
    cosines[i] = carried / to[i];
    sines[i] = from[i + 1] / to[i];
  }
  factor->size--;
}

void CholeskySolve(const Cholesky *factor, double *v) {
  for (int i = 0; i < factor->size; i++) {
    const double *row = CholeskyRow(factor, i);
    v[i] = (v[i] - Dot(i, row, v)) / row[i];
  }
  for (int i = factor->size - 1; i >= 0; i--) {
    const double *row = CholeskyRow(factor, i);
    v[i] /= row[i];
    AddScaled(i, v, -v[i], row, v);
  }
}
