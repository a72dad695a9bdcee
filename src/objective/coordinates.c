#include "objective/coordinates.h"

#include "base/simd.h"
#include "operator/stored/generated.h"
#include "operator/stored/sparse_move.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

PetscErrorCode CoordinatesWrap(Coordinates *c, const double *weights, Standardisation how,
                               const double *labels, Pool *pool) {
  if (how.scaled || how.intercept)
    PetscCall(StandardisedCreate(c->given, c->channel, weights, how, &c->standardised));
  if (labels) PetscCall(ReorderedCreate(CoordinatesOperator(c), labels, &c->reordered));
  return CoordinatesAreGiven(c)
             ? PETSC_SUCCESS
             : PoolNewAll(c->channel->comm, pool, c->given->columns + 2, &c->staged);
}

Column CoordinatesColumn(const Coordinates *c, PetscInt j) {
  const Standardised *s = (const Standardised *)c->standardised;
  if (j == c->given->columns) return (Column){COLUMN_OF_ONES, 0, 1};
  return (Column){(double)(c->given->columnLayout->rstart + j), s ? s->mean[j] : 0,
                  s ? s->factor[j] : 1};
}

PetscErrorCode CoordinatesSortedColumns(const Coordinates *c, Column *columns) {
  Reordered *sorted = (Reordered *)c->reordered;
  SCRATCH(pool);
  double *own = NULL;
  PetscCall(PoolNewAll(c->channel->comm, &pool, c->reordered->columns, &own));
  for (size_t field = 0; field < sizeof(Column); field += sizeof(double)) {
    for (PetscInt j = 0; j < sorted->base.inner->columns; j++) {
      const Column column = CoordinatesColumn(c, j);
      memcpy(c->staged + j, (const char *)&column + field, sizeof(double));
    }
    PetscCall(ReorderedFromInner(sorted, c->channel, c->staged, own));
    for (PetscInt j = 0; j < c->reordered->columns; j++)
      memcpy((char *)(columns + j) + field, own + j, sizeof(double));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CoordinatesDestroy(Coordinates *c) {
  PetscCall(OperatorDestroy(&c->reordered));
  PetscCall(OperatorDestroy(&c->standardised));
  c->given = NULL;
  PetscCall(MatDestroy(&c->partitioned));
  return OperatorRelease(&c->user);
}

PetscErrorCode CoordinatesImport(const Coordinates *c, const double *from, bool scaled,
                                 double intercept, double *to) {
  const Standardised *s = (const Standardised *)c->standardised;
  const PetscInt n = c->given->columns;
  double *staged = c->reordered ? c->staged : to;
  CopyReals(staged, from, n);
  for (PetscInt j = 0; s && scaled && j < n; j++)
    staged[j] = s->sigma[j] > 0 ? s->sigma[j] * from[j] : 0;
  if (scaled && c->origin) AddScaled(n, staged, -1, c->origin, staged);
  FillReals(staged + n, intercept, CoordinatesInterceptCount(c));
  return c->reordered ? ReorderedFromInner((Reordered *)c->reordered, c->channel, staged, to)
                      : PETSC_SUCCESS;
}

/* Rounded twice, as it was on the way in. */
static double Bound(double sigma, double bound, double origin) {
  const volatile double scaled = sigma * bound;
  return scaled - origin;
}

/* An entry on a bound lands on it, and not a rounding away. */
static void UnscaleWithinBounds(const Coordinates *c, const Standardised *s, const double *from) {
  for (PetscInt j = 0; j < c->given->columns; j++) {
    const double sigma = s ? s->sigma[j] : 1;
    const double origin = c->origin ? c->origin[j] : 0;
    const double inner =
        sigma > 0 ? Clip((from[j] + origin) / sigma, Nth(c->lower, j), Nth(c->upper, j)) : 0;
    const bool onLower = sigma > 0 && from[j] == Bound(sigma, Nth(c->lower, j), origin);
    const bool onUpper = sigma > 0 && from[j] == Bound(sigma, Nth(c->upper, j), origin);
    c->staged[j] = onLower ? Nth(c->lower, j) : onUpper ? Nth(c->upper, j) : inner;
  }
}

/* The same, faster, if no bound is finite. Returns false, and sets nothing, if one is. */
VECTORISED static bool UnscaleUnbounded(const Coordinates *c, const double *sigma,
                                        const double *from) {
  const PetscInt n = c->given->columns;
  const double *lower = c->lower->values;
  const double *upper = c->upper->values;
  double *x = c->staged;
  double bounded = 0;
#pragma omp simd reduction(+ : bounded)
  for (PetscInt j = 0; j < n; j++)
    bounded += ((lower[j] > -INFINITY) | (upper[j] < INFINITY)) ? 1.0 : 0.0;
  if (bounded > 0) return false;
#pragma omp simd
  for (PetscInt j = 0; j < n; j++) x[j] = from[j] / (sigma[j] > 0 ? sigma[j] : INFINITY) + 0.0;
  return true;
}

PetscErrorCode CoordinatesExport(const Coordinates *c, const double *from, const double **x,
                                 double intercept[2]) {
  const Standardised *s = (const Standardised *)c->standardised;
  const PetscInt n = c->given->columns;
  intercept[0] = intercept[1] = NAN;
  *x = CoordinatesAreGiven(c) ? from : c->staged;
  if (c->reordered) {
    PetscCall(ReorderedToInner((Reordered *)c->reordered, c->channel, from, c->staged));
    from = c->staged;
  }
  if (!s && !c->origin) return PETSC_SUCCESS;
  if (c->origin || !UnscaleUnbounded(c, s->sigma, from)) UnscaleWithinBounds(c, s, from);
  if (!s || !s->intercept) return PETSC_SUCCESS;
  FillReals(intercept, 0, 2);
  CopyReals(intercept, from + n, CoordinatesInterceptCount(c));
  intercept[0] -= Dot(n, s->mean, c->staged);
  return ChannelSum(c->channel, intercept, WidthOf(c->given->rowLayout));
}

PetscErrorCode CoordinatesImportPoint(const Coordinates *c, const double *x,
                                      const double intercept[2], double *to) {
  const Standardised *s = (const Standardised *)c->standardised;
  const PetscInt own = CoordinatesInterceptCount(c);
  PetscCall(CoordinatesImport(c, x, true, 0, to));
  if (!CoordinatesHaveIntercept(c)) return PETSC_SUCCESS;
  double centred[2] = {Dot(c->given->columns, s->mean, x), intercept[1]};
  PetscCall(ChannelSum(c->channel, centred, 1));
  centred[0] += intercept[0];
  CopyReals(to + CoordinatesOperator(c)->columns - own, centred, own);
  return PETSC_SUCCESS;
}

static void Rescale(const Coordinates *c, const double *from, int power, double *to) {
  const Standardised *s = (const Standardised *)c->standardised;
  for (PetscInt j = 0; j < c->given->columns; j++) {
    const double sigma = s && power ? s->sigma[j] : 1;
    to[j] = power > 0 ? from[j] * sigma : sigma > 0 ? from[j] / sigma : 0;
  }
}

PetscErrorCode CoordinatesImportLinear(const Coordinates *c, const double *from, int power,
                                       double *to) {
  double *scaled = c->reordered ? c->staged : to;
  Rescale(c, from, power, scaled);
  return CoordinatesImport(c, scaled, false, 0, to);
}

PetscErrorCode CoordinatesExportLinear(const Coordinates *c, const double *from, int power,
                                       double *to) {
  if (c->reordered)
    PetscCall(ReorderedToInner((Reordered *)c->reordered, c->channel, from, c->staged));
  Rescale(c, c->reordered ? c->staged : from, -power, to);
  return PETSC_SUCCESS;
}

/* Among the user's entries, or with `permuted` among those of `given`. */
static PetscErrorCode FindPlaces(const Coordinates *c, bool permuted, PetscInt *places) {
  PetscLayout layout = c->given->columnLayout;
  const PetscInt count = CoordinatesOperator(c)->columns;
  SCRATCH(pool);
  double *given = NULL;
  double *own = NULL;
  PetscCall(PoolNewAll(c->channel->comm, &pool, c->given->columns, &given));
  PetscCall(PoolNewAll(c->channel->comm, &pool, count, &own));
  for (PetscInt j = 0; j < c->given->columns; j++)
    given[j] = (double)(permuted ? layout->rstart + j : LayoutPlace(layout, j));
  PetscCall(CoordinatesImport(c, given, false, -1, own));
  for (PetscInt j = 0; j < count; j++) places[j] = (PetscInt)own[j];
  return PETSC_SUCCESS;
}

PetscErrorCode CoordinatesPlaces(const Coordinates *c, PetscInt *places) {
  return FindPlaces(c, false, places);
}

/* From the entries of `given` to the user's order, in this layout. */
static PetscErrorCode CreateUnpermuting(const Coordinates *c, PetscLayout layout, Mat *selection) {
  SCRATCH(pool);
  PetscInt *numbers = NULL;
  PetscCall(PoolNewAll(c->channel->comm, &pool, layout->n, &numbers));
  for (PetscInt j = 0; j < layout->n; j++) numbers[j] = layout->rstart + j;
  PetscCall(LayoutLocate(c->given->columnLayout, layout->n, numbers));
  return MatCreateSelection(layout->n, c->given->columnLayout, numbers, NULL, selection);
}

/* Without stored sparse entries `*K` stays where it is, and x travels to it. */
static PetscErrorCode ChainToPartition(const Coordinates *c, bool square, Mat *K) {
  PetscLayout own = c->given->columnLayout;
  PetscLayout rows = NULL;
  PetscLayout columns = NULL;
  MAT(chain);
  MAT(back);
  PetscCall(MatGetLayouts(*K, &rows, &columns));
  PetscCall(CreateUnpermuting(c, columns, &chain));
  PetscCall(MatChain(*K, &chain));
  if (square) PetscCall(MatCreateSelection(own->n, rows, LayoutPlaces(own), NULL, &back));
  if (square) PetscCall(MatChain(back, &chain));
  PetscCall(MatDestroy(K));
  return MatChain(chain, K);
}

static PetscErrorCode CreateIdentity(PetscLayout layout, Mat *K) {
  SCRATCH(pool);
  PetscInt *numbers = NULL;
  PetscCall(PoolNewAll(layout->comm, &pool, layout->n, &numbers));
  for (PetscInt j = 0; j < layout->n; j++) numbers[j] = layout->rstart + j;
  return MatCreateSelection(layout->n, layout, numbers, NULL, K);
}

static PetscErrorCode Follow(const Coordinates *c, RowRule rule, Mat *K) {
  MAT(held);
  NEW_OPERATOR(copy);
  Sparse *sparse = NULL;
  if (!c->partitioned) return PETSC_SUCCESS;
  if (!*K) PetscCall(CreateIdentity(c->user->columnLayout, K));
  PetscCall(SparseOfMat(*K, &held, &sparse));
  if (!sparse) return ChainToPartition(c, rule.square, K);
  PetscCall(SparsePermute(sparse, c->given->columnLayout, rule, &copy));
  PetscCall(MatDestroy(K));
  return OperatorToMat(&copy, K);
}

PetscErrorCode CoordinatesFollow(const Coordinates *c, int block, Mat *K) {
  return Follow(c, (RowRule){block}, K);
}

/* 1 / sigma at these of the user's entries, or 1. */
static PetscErrorCode PickFactors(const Coordinates *c, bool unscaled, PetscInt count,
                                  const PetscInt *places, double *factors) {
  const Standardised *s = (const Standardised *)c->standardised;
  FillReals(factors, 1, count);
  if (!s || !unscaled) return PETSC_SUCCESS;
  for (PetscInt j = 0; j < c->given->columns; j++)
    c->staged[j] = s->sigma[j] > 0 ? 1 / s->sigma[j] : 0;
  return PickEntries(c->given->columnLayout, c->staged, count, places, factors);
}

/* For each of these of the user's entries, its place among the solver's. */
static PetscErrorCode FindInSolver(const Coordinates *c, PetscInt count, PetscInt *places) {
  PetscLayout own = CoordinatesOperator(c)->columnLayout;
  SCRATCH(pool);
  double *values = NULL;
  if (!c->reordered) return PETSC_SUCCESS;
  PetscCall(PoolNewAll(c->channel->comm, &pool, PetscMax(count, own->n), &values));
  for (PetscInt j = 0; j < own->n; j++) values[j] = (double)(own->rstart + j);
  PetscCall(ReorderedToInner((Reordered *)c->reordered, c->channel, values, c->staged));
  PetscCall(PickEntries(c->given->columnLayout, c->staged, count, places, values));
  for (PetscInt j = 0; j < count; j++) places[j] = (PetscInt)values[j];
  return PETSC_SUCCESS;
}

static PetscErrorCode NeedsSelection(const Coordinates *c, PetscLayout layout, bool *needs) {
  double differs = CoordinatesOperator(c) != c->given || layout->n != c->given->columns;
  PetscCall(ChannelMax(c->channel, &differs, 1));
  *needs = differs > 0;
  return PETSC_SUCCESS;
}

PetscErrorCode CoordinatesCompose(const Coordinates *c, bool unscaled, Mat *K) {
  PetscLayout layout = c->given->columnLayout;
  SCRATCH(pool);
  MAT(product);
  PetscInt *places = NULL;
  double *factors = NULL;
  bool needed = true;
  if (*K) PetscCall(MatGetLayouts(*K, NULL, &layout));
  if (*K) PetscCall(NeedsSelection(c, layout, &needed));
  if (!needed) return PETSC_SUCCESS;
  PetscCall(PoolNewAll(c->channel->comm, &pool, layout->n, &places));
  PetscCall(PoolNewAll(c->channel->comm, &pool, layout->n, &factors));
  for (PetscInt j = 0; j < layout->n; j++) places[j] = layout->rstart + j;
  PetscCall(PickFactors(c, unscaled, layout->n, places, factors));
  PetscCall(FindInSolver(c, layout->n, places));
  PetscCall(MatCreateSelection(layout->n, CoordinatesOperator(c)->columnLayout, places, factors,
                               &product));
  if (*K) PetscCall(MatChain(*K, &product));
  PetscCall(MatDestroy(K));
  return MatChain(product, K);
}

PetscErrorCode CoordinatesComposeSquare(const Coordinates *c, bool unscaled, Mat *Q) {
  const PetscInt count = CoordinatesOperator(c)->columns;
  SCRATCH(pool);
  MAT(selection);
  PetscLayout rows = NULL;
  PetscInt *places = NULL;
  double *factors = NULL;
  bool needed = false;
  PetscCall(Follow(c, (RowRule){.square = true}, Q));
  PetscCall(CoordinatesCompose(c, unscaled, Q));
  PetscCall(MatGetLayouts(*Q, &rows, NULL));
  PetscCall(NeedsSelection(c, rows, &needed));
  if (!needed) return PETSC_SUCCESS;
  PetscCall(PoolNewAll(c->channel->comm, &pool, count, &places));
  PetscCall(PoolNewAll(c->channel->comm, &pool, count, &factors));
  PetscCall(FindPlaces(c, true, places));
  const PetscInt own = count - CoordinatesInterceptCount(c);
  for (PetscInt j = own; j < count; j++) places[j] = 0;
  PetscCall(PickFactors(c, unscaled, own, places, factors));
  PetscCall(MatCreateSelection(count, rows, places, factors, &selection));
  return MatChain(selection, Q);
}
