/* The Lanczos method, from a start that does not depend on the number of ranks. */
#include "operator/spectrum.h"

#include "base/random.h"
#include "operator/vector.h"

#include <petscblaslapack.h>

enum { MOST_STEPS = 32 };

typedef struct {
  Operator *op;
  Channel *channel;
  const double *rowWeights, *columnScales;
  double *product, *scaled, *next;
  double *basis[MOST_STEPS + 1];
  double diagonal[MOST_STEPS], beside[MOST_STEPS];
  double ritz[MOST_STEPS]; /* the top eigenvector of the tridiagonal matrix */
} Lanczos;

static void ScaleColumns(const Lanczos *lanczos, const double *from, double *to) {
  const double *scales = lanczos->columnScales;
  for (PetscInt j = 0; j < lanczos->op->columns; j++) to[j] = from[j] * (scales ? scales[j] : 1);
}

static PetscErrorCode Normalise(const Lanczos *lanczos, const double *from, double *to,
                                double *norm) {
  /* Scaled first, since squares of the squares of A's entries may overflow. */
  double largest = LargestMagnitude(lanczos->op->columns, from);
  PetscCall(ChannelMax(lanczos->channel, &largest, 1));
  Scale(lanczos->op->columns, largest > 0 ? 1 / largest : 0, from, to);
  double square = Dot(lanczos->op->columns, to, to);
  PetscCall(ChannelSum(lanczos->channel, &square, 1));
  Scale(lanczos->op->columns, square > 0 ? 1 / sqrt(square) : 0, to, to);
  *norm = largest * sqrt(square);
  return PETSC_SUCCESS;
}

static PetscErrorCode Extend(Lanczos *lanczos, int k) {
  const PetscInt n = lanczos->op->columns;
  double *next = lanczos->next;
  ScaleColumns(lanczos, lanczos->basis[k], lanczos->scaled);
  PetscCall(OperatorGramProduct(lanczos->op, lanczos->channel, lanczos->rowWeights, lanczos->scaled,
                                lanczos->product, next));
  ScaleColumns(lanczos, next, next);
  lanczos->diagonal[k] = Dot(n, next, lanczos->basis[k]);
  PetscCall(ChannelSum(lanczos->channel, &lanczos->diagonal[k], 1));
  AddScaled(n, next, -lanczos->diagonal[k], lanczos->basis[k], next);
  if (k) AddScaled(n, next, -lanczos->beside[k - 1], lanczos->basis[k - 1], next);
  return Normalise(lanczos, next, lanczos->basis[k + 1], &lanczos->beside[k]);
}

static PetscErrorCode SolveTridiagonal(Lanczos *lanczos, int size, double *value) {
  double values[MOST_STEPS];
  double beside[MOST_STEPS];
  double vectors[MOST_STEPS * MOST_STEPS];
  double work[2 * MOST_STEPS];
  PetscBLASInt order = size;
  PetscBLASInt info = 0;
  CopyReals(values, lanczos->diagonal, size);
  CopyReals(beside, lanczos->beside, size);
  Require(lanczos->channel->comm, isfinite(values[size - 1] + beside[size - 1]),
          "products with A overflow; rescale the data");
  LAPACKsteqr_("I", &order, values, beside, vectors, &order, work, &info);
  /* LAPACK's bits depend on the processor, so rank 0's count. */
  double top[1 + MOST_STEPS] = {values[size - 1]};
  CopyReals(top + 1, vectors + (ptrdiff_t)(size - 1) * size, size);
  PetscCall(ChannelBroadcast(lanczos->channel, top, sizeof top));
  *value = top[0];
  CopyReals(lanczos->ritz, top + 1, size);
  /* The eigenvector's sign is arbitrary; this one is the same on any number of ranks. */
  if (lanczos->ritz[0] < 0) Scale(size, -1, lanczos->ritz, lanczos->ritz);
  return PETSC_SUCCESS;
}

PetscErrorCode TopEigenpair(Operator *op, Channel *channel, const double *rowWeights,
                            const double *columnScales, int steps, double *value, double *vector) {
  const PetscInt n = op->columns;
  SCRATCH(pool);
  Lanczos lanczos = {
      .op = op, .channel = channel, .rowWeights = rowWeights, .columnScales = columnScales};
  PetscCall(PoolNewAll(channel->comm, &pool, op->rows, &lanczos.product));
  PetscCall(PoolNewAll(channel->comm, &pool, n, &lanczos.scaled));
  PetscCall(PoolNewAll(channel->comm, &pool, n, &lanczos.next));
  PetscCall(PoolNewAll(channel->comm, &pool, n, &lanczos.basis[0]));
  for (PetscInt j = 0; j < n; j++) {
    lanczos.next[j] = RandomUniform((RandomStream){0}, 0, LayoutPlace(op->columnLayout, j)) - 0.5;
  }
  double norm = 0;
  PetscCall(Normalise(&lanczos, lanczos.next, lanczos.basis[0], &norm));
  int size = 0;
  for (bool settled = false; !settled && size < PetscMin(steps, MOST_STEPS);) {
    /* Only the eigenvector needs the older basis vectors. */
    if (vector || size == 0)
      PetscCall(PoolNewAll(channel->comm, &pool, n, &lanczos.basis[size + 1]));
    if (!vector && size > 0) lanczos.basis[size + 1] = lanczos.basis[size - 1];
    PetscCall(Extend(&lanczos, size++));
    PetscCall(SolveTridiagonal(&lanczos, size, value));
    const double error = lanczos.beside[size - 1] * fabs(lanczos.ritz[size - 1]);
    settled = error <= (size < 4 ? 1e-10 : 0.03) * fabs(*value);
  }
  if (vector) FillReals(vector, 0, n);
  for (int k = 0; vector && k < size; k++) {
    AddScaled(n, vector, lanczos.ritz[k], lanczos.basis[k], vector);
  }
  return PETSC_SUCCESS;
}
