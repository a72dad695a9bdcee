#include "operator/deviations.h"

#include "operator/vector.h"

/* Below this share of the mean square, a variance is the rounding of their difference. */
static const double rounding = 1e-12;

/* Which of the combs has this real column. */
static PetscInt CombOf(const Operator *op, PetscInt column) {
  const Traits *t = &op->traits;
  PetscInt pixel = column / WidthOf(op->columnLayout);
  PetscInt comb = 0;
  for (int k = 2; k >= 0; pixel /= t->extents[k--])
    comb = comb * t->spacing[k] + pixel % t->extents[k] % t->spacing[k];
  return comb;
}

/* The columns of a comb share no row, so A^T W A gives each of them its own squares. */
static PetscErrorCode SquaresByCombs(Operator *op, Channel *channel, const double *weights,
                                     double *squares) {
  const PetscInt *spacing = op->traits.spacing;
  SCRATCH(pool);
  double *comb = NULL;
  double *image = NULL;
  double *product = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, op->columns, &comb));
  PetscCall(PoolNewAll(channel->comm, &pool, op->columns, &image));
  PetscCall(PoolNewAll(channel->comm, &pool, op->rows, &product));
  for (PetscInt k = 0; k < spacing[0] * spacing[1] * spacing[2]; k++) {
    for (PetscInt j = 0; j < op->columns; j++)
      comb[j] = CombOf(op, op->columnLayout->rstart + j) == k;
    PetscCall(OperatorGramProduct(op, channel, weights, comb, product, image));
    for (PetscInt j = 0; j < op->columns; j++) squares[j] = comb[j] > 0 ? image[j] : squares[j];
  }
  return OperatorClearColumnNoise(op, channel, squares);
}

PetscErrorCode DeviationsByProducts(Operator *op, Channel *channel, const double *weights,
                                    bool centred, double *deviation) {
  const int width = WidthOf(op->rowLayout);
  SCRATCH(pool);
  double *part = NULL;
  double *sums = NULL;
  double *variance = NULL;
  double total = Sum(op->rows, weights) / width;
  PetscCall(ChannelSum(channel, &total, 1));
  PetscCall(PoolNewAll(channel->comm, &pool, op->rows, &part));
  PetscCall(PoolNewAll(channel->comm, &pool, op->columns, &sums));
  PetscCall(PoolNewAll(channel->comm, &pool, op->columns, &variance));
  PetscCall((op->traits.exactSquares ? OperatorColumnSquares : SquaresByCombs)(op, channel, weights,
                                                                               deviation));
  CopyReals(variance, deviation, op->columns);
  for (int k = 0; centred && k < width; k++) {
    for (PetscInt i = 0; i < op->rows; i++) part[i] = i % width == k ? weights[i] : 0;
    PetscCall(OperatorSweep(op, channel, TransposedSweep(part, sums)));
    for (PetscInt j = 0; j < op->columns; j++) variance[j] -= sums[j] * (sums[j] / total);
  }
  for (PetscInt j = 0; j < op->columns; j++) {
    const bool vanishes = variance[j] < rounding * deviation[j] || total == 0;
    deviation[j] = vanishes ? 0 : sqrt(variance[j] / total);
  }
  /* The two parts must have the same bits. */
  for (PetscInt j = 0; WidthOf(op->columnLayout) == 2 && j < op->columns; j += 2)
    deviation[j + 1] = deviation[j];
  return PETSC_SUCCESS;
}
