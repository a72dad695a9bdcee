/* The Lanczos method, from a start that does not depend on the number of ranks. */
#include "operator/spectrum.h"

#include "base/random.h"
#include "operator/vector.h"

#include <petscblaslapack.h>

enum { MOST_STEPS = 32 };

typedef struct {
  Model *model;
  const double *rowWeights, *columnScales;
  double *product, *scaled, *next;
  double *basis[MOST_STEPS + 1];
  double diagonal[MOST_STEPS], beside[MOST_STEPS];
  double ritz[MOST_STEPS]; /* the top eigenvector of the tridiagonal matrix */
} Lanczos;

static void ScaleColumns(const Lanczos *lanczos, const double *from, double *to) {
  const double *scales = lanczos->columnScales;
  for (PetscInt j = 0; j < lanczos->model->columns; j++) to[j] = from[j] * (scales ? scales[j] : 1);
}

static PetscErrorCode Normalise(Model *model, const double *from, double *to, double *norm) {
  /* Scaled first, since squares of the squares of A's entries may overflow. */
  double largest = LargestMagnitude(model->columns, from);
  PetscCall(ChannelMax(model->channel, &largest, 1));
  Scale(model->columns, largest > 0 ? 1 / largest : 0, from, to);
  double square = Dot(model->columns, to, to);
  PetscCall(ChannelSum(model->channel, &square, 1));
  Scale(model->columns, square > 0 ? 1 / sqrt(square) : 0, to, to);
  *norm = largest * sqrt(square);
  return PETSC_SUCCESS;
}

static PetscErrorCode Extend(Lanczos *lanczos, int k) {
  Model *model = lanczos->model;
  const PetscInt n = model->columns;
  double *next = lanczos->next;
  ScaleColumns(lanczos, lanczos->basis[k], lanczos->scaled);
  PetscCall(ModelGramProduct(model, lanczos->rowWeights, lanczos->scaled, lanczos->product, next));
  ScaleColumns(lanczos, next, next);
  lanczos->diagonal[k] = Dot(n, next, lanczos->basis[k]);
  PetscCall(ChannelSum(model->channel, &lanczos->diagonal[k], 1));
  AddScaled(n, next, -lanczos->diagonal[k], lanczos->basis[k], next);
  if (k) AddScaled(n, next, -lanczos->beside[k - 1], lanczos->basis[k - 1], next);
  return Normalise(model, next, lanczos->basis[k + 1], &lanczos->beside[k]);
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
  Require(lanczos->model->channel->comm, isfinite(values[size - 1] + beside[size - 1]),
          "products with %s overflow; rescale the data", lanczos->model->matrixName);
  LAPACKsteqr_("I", &order, values, beside, vectors, &order, work, &info);
  /* LAPACK's bits depend on the processor, so rank 0's count. */
  double top[1 + MOST_STEPS] = {values[size - 1]};
  CopyReals(top + 1, vectors + (ptrdiff_t)(size - 1) * size, size);
  PetscCall(ChannelBroadcast(lanczos->model->channel, top, sizeof top));
  *value = top[0];
  CopyReals(lanczos->ritz, top + 1, size);
  /* The eigenvector's sign is arbitrary; this one is the same on any number of ranks. */
  if (lanczos->ritz[0] < 0) Scale(size, -1, lanczos->ritz, lanczos->ritz);
  return PETSC_SUCCESS;
}

PetscErrorCode TopEigenpair(Model *model, const double *rowWeights, const double *columnScales,
                            int steps, double *value, double *vector) {
  const PetscInt n = model->columns;
  SCRATCH(pool);
  Lanczos lanczos = {.model = model, .rowWeights = rowWeights, .columnScales = columnScales};
  PetscCall(ModelScratch(model, &pool, model->rows, &lanczos.product));
  PetscCall(ModelScratch(model, &pool, n, &lanczos.scaled));
  PetscCall(ModelScratch(model, &pool, n, &lanczos.next));
  PetscCall(ModelScratch(model, &pool, n, &lanczos.basis[0]));
  for (PetscInt j = 0; j < n; j++) {
    lanczos.next[j] = RandomUniform((RandomStream){0}, 0, model->firstColumn + j) - 0.5;
  }
  double norm = 0;
  PetscCall(Normalise(model, lanczos.next, lanczos.basis[0], &norm));
  int size = 0;
  for (bool settled = false; !settled && size < PetscMin(steps, MOST_STEPS);) {
    /* Only the eigenvector needs the older basis vectors. */
    if (vector || size == 0) PetscCall(ModelScratch(model, &pool, n, &lanczos.basis[size + 1]));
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
