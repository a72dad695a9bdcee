#include "objective/coordinates.h"

#include "base/simd.h"
#include "operator/vector.h"

static PetscErrorCode Reorder(Coordinates *c, Vec groups) {
  SCRATCH(pool);
  double *labels = NULL;
  PetscCall(GatherVec(groups, &pool, &labels));
  return ReorderedCreate(CoordinatesOperator(c), labels, c->given->columnLayout->N, &c->reordered);
}

PetscErrorCode CoordinatesWrap(Coordinates *c, const double *weights, Standardisation how,
                               Vec groups) {
  if (how.scaled || how.intercept)
    PetscCall(StandardisedCreate(c->given, c->channel, weights, how, &c->standardised));
  if (groups) PetscCall(Reorder(c, groups));
  return CoordinatesAreGiven(c)
             ? PETSC_SUCCESS
             : OperatorNew(CoordinatesOperator(c), c->given->columns + 1, &c->staged);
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
  return OperatorRelease(&c->given);
}

PetscErrorCode CoordinatesImport(const Coordinates *c, const double *from, bool scaled,
                                 double intercept, double *to) {
  const Standardised *s = (const Standardised *)c->standardised;
  const PetscInt n = c->given->columns;
  double *staged = c->reordered ? c->staged : to;
  CopyReals(staged, from, n);
  for (PetscInt j = 0; s && scaled && j < n; j++)
    staged[j] = s->sigma[j] > 0 ? s->sigma[j] * from[j] : 0;
  if (CoordinatesHoldIntercept(c)) staged[n] = intercept;
  return c->reordered ? ReorderedFromInner((Reordered *)c->reordered, c->channel, staged, to)
                      : PETSC_SUCCESS;
}

PetscErrorCode CoordinatesExport(const Coordinates *c, const double *from, const double **x,
                                 double *intercept) {
  const Standardised *s = (const Standardised *)c->standardised;
  const PetscInt n = c->given->columns;
  *intercept = NAN;
  *x = CoordinatesAreGiven(c) ? from : c->staged;
  if (c->reordered) {
    PetscCall(ReorderedToInner((Reordered *)c->reordered, c->channel, from, c->staged));
    from = c->staged;
  }
  if (!s) return PETSC_SUCCESS;
  /* An entry on a bound lands on it, and not a rounding away. */
  for (PetscInt j = 0; j < n; j++) {
    const double sigma = s->sigma[j];
    const double inner = sigma > 0 ? Clip(from[j] / sigma, c->lower[j], c->upper[j]) : 0;
    const bool onLower = sigma > 0 && from[j] == sigma * c->lower[j];
    const bool onUpper = sigma > 0 && from[j] == sigma * c->upper[j];
    c->staged[j] = onLower ? c->lower[j] : onUpper ? c->upper[j] : inner;
  }
  if (!s->intercept) return PETSC_SUCCESS;
  *intercept = (s->holdsIntercept ? from[n] : 0) - Dot(n, s->mean, c->staged);
  return ChannelSum(c->channel, intercept, 1);
}
