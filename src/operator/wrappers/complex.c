/* Complex operators, as real ones on pairs. Each wraps a Mat and keeps a reference to it. */
#include "base/capacity.h"
#include "operator/stored/panel.h"

#include <abpg.h>

typedef struct {
  Operator base;
  OperatorKind kind;
  AbpgComplexForm form;
  Mat from;
  Operator *inner;
  TwoProducts parts;
  double *in, *out[MOST_OUTPUTS]; /* in the inner operator's columns */
  double *part;                   /* and in its rows */
} Complex;

static PetscErrorCode SweepInner(const Complex *c, Channel *channel, Sweep sweep) {
  return c->inner->kind->sweep(c->inner, channel, &sweep);
}

static PetscErrorCode SweepAction(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInner((Complex *)op, channel, *sweep);
}

static PetscErrorCode SweepEntries(Operator *op, Channel *channel, const Sweep *sweep) {
  Sweep inner = *sweep;
  inner.pairs = true;
  return SweepInner((Complex *)op, channel, inner);
}

static void Pick(PetscInt count, const double *pairs, int part, double *to) {
  for (PetscInt k = 0; k < count; k++) to[k] = pairs[2 * k + part];
}

static void Place(PetscInt count, const double *from, int part, double *pairs) {
  for (PetscInt k = 0; k < count; k++) pairs[2 * k + part] = from[k];
}

static PetscErrorCode ForwardInParts(Operator *op, Channel *channel, const double *x,
                                     double *product) {
  const Complex *c = (Complex *)op;
  for (int part = 0; part < 2; part++) {
    Pick(c->inner->columns, x, part, c->in);
    PetscCall(SweepInner(c, channel, (Sweep){.x = c->in, .product = c->part}));
    Place(c->inner->rows, c->part, part, product);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode BackwardInParts(Operator *op, Channel *channel, const double *u, bool squared,
                                      double *out) {
  const Complex *c = (Complex *)op;
  Sweep sweep = TransposedSweep(c->part, c->in);
  sweep.squared = squared;
  for (int part = 0; part < 2; part++) {
    Pick(c->inner->rows, u, part, c->part);
    PetscCall(SweepInner(c, channel, sweep));
    Place(c->inner->columns, c->in, part, out);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SweepOfReal(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Complex *)op)->parts);
}

static PetscErrorCode SweepRealX(Operator *op, Channel *channel, const Sweep *sweep) {
  const Complex *c = (Complex *)op;
  Sweep inner = *sweep;
  if (sweep->x) Place(op->columns, sweep->x, 0, c->in);
  inner.x = sweep->x ? c->in : NULL;
  memcpy((void *)inner.out, (const void *)c->out, sizeof inner.out);
  PetscCall(SweepInner(c, channel, inner));
  for (int k = 0; k < sweep->outputs; k++) Pick(op->columns, c->out[k], 0, sweep->out[k]);
  return PETSC_SUCCESS;
}

/* An entry a is the block [Re a, -Im a; Im a, Re a]. */
static PetscErrorCode FormColumns(Operator *op, Channel *channel, Span rows, int count,
                                  const PetscInt *columns, double *out) {
  const Complex *c = (Complex *)op;
  const bool real = c->form == ABPG_COMPLEX_OF_REAL;
  const Span inner = {rows.first / 2, (rows.first + rows.count + 1) / 2 - rows.first / 2};
  const size_t width = (real ? 1 : 2) * (size_t)count;
  SCRATCH(pool);
  PetscInt *wanted = NULL;
  double *values = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, width, &wanted));
  PetscCall(PoolNewAll(channel->comm, &pool, width * (size_t)inner.count, &values));
  for (size_t k = 0; k < width; k++)
    wanted[k] = real ? columns[k] / 2 : columns[k / 2] / 2 * 2 + (PetscInt)k % 2;
  PetscCall(OperatorGather(c->inner, channel, inner, (int)width, wanted, values));
  for (PetscInt i = rows.first; i < PetscMin(rows.first + rows.count, op->rows);
       i++, out += count) {
    const double *row = values + (size_t)(i / 2 - inner.first) * width;
    for (size_t k = 0; k < (size_t)count; k++) {
      const bool alike = i % 2 == columns[k] % 2;
      out[k] = real ? alike * row[k] : alike ? row[2 * k] : (i % 2 ? 1 : -1) * row[2 * k + 1];
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode FormRealColumns(Operator *op, Channel *channel, Span rows, int count,
                                      const PetscInt *columns, double *out) {
  SCRATCH(pool);
  PetscInt *wanted = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, count, &wanted));
  for (int k = 0; k < count; k++) wanted[k] = 2 * columns[k];
  return OperatorGather(((Complex *)op)->inner, channel, rows, count, wanted, out);
}

static PetscErrorCode Destroy(Operator *op) {
  PetscCall(OperatorRelease(&((Complex *)op)->inner));
  return MatDestroy(&((Complex *)op)->from);
}

static const struct {
  OperatorKind kind;
  int rows, halfColumns; /* beside the inner operator's */
} forms[] = {
    [ABPG_COMPLEX_ENTRIES] = {{"complex", .sweep = SweepEntries, .destroy = Destroy}, 2, 2},
    [ABPG_COMPLEX_ACTION] = {{"complex, matrix-free", .sweep = SweepAction, .destroy = Destroy},
                             1,
                             2},
    [ABPG_COMPLEX_OF_REAL] =
        {{"real, on complex vectors", .sweep = SweepOfReal, .destroy = Destroy}, 2, 4},
    [ABPG_COMPLEX_REAL_X] = {
        {"complex, on a real x", .sweep = SweepRealX, .destroy = Destroy}, 1, 1}};

static PetscErrorCode CheckPairs(const Operator *inner, AbpgComplexForm form) {
  RequireHere(
      (WidthOf(inner->columnLayout) == 2) == (form == ABPG_COMPLEX_REAL_X) &&
          (WidthOf(inner->rowLayout) == 2) == (form == ABPG_COMPLEX_REAL_X),
      "only a complex Mat can have its x made real, and only a real one can be made complex");
  RequireHere(
      form == ABPG_COMPLEX_OF_REAL ||
          (inner->columns % 2 == 0 && (form == ABPG_COMPLEX_ENTRIES || inner->rows % 2 == 0)),
      "each rank must own both parts of its complex entries; give the Mat even local sizes");
  return PETSC_SUCCESS;
}

/* A row is missing in both of its parts. */
static PetscErrorCode Inherit(Complex *c, AbpgComplexForm form) {
  static const char *const names[2][2] = {{"dense complex128", "dense complex64"},
                                          {"sparse complex128", "sparse complex64"}};
  Operator *op = &c->base;
  const Operator *inner = c->inner;
  const bool stores = form == ABPG_COMPLEX_ENTRIES;
  op->rowLayout->bs = 2;
  op->columnLayout->bs = form == ABPG_COMPLEX_REAL_X ? 1 : 2;
  op->stored = form != ABPG_COMPLEX_ACTION && OperatorHasEntries(inner) ? c->inner : inner->stored;
  op->sparse = inner->sparse;
  op->entries = inner->entries * forms[form].rows;
  op->exchanged = inner->exchanged;
  op->traits = inner->traits;
  c->kind.fused = inner->kind->fused && form != ABPG_COMPLEX_OF_REAL;
  if (form == ABPG_COMPLEX_REAL_X && inner->kind->formColumns)
    c->kind.formColumns = FormRealColumns;
  if (form != ABPG_COMPLEX_ACTION && OperatorHasEntries(inner) && !inner->sparse)
    c->kind.formColumns = FormColumns;
  c->parts = (TwoProducts){.forward = ForwardInParts, .backward = BackwardInParts};
  if (stores) c->kind.name = names[inner->sparse][inner->single];
  if (inner->missing) PetscCall(PoolNew(&op->pool, op->rows, &op->missing));
  for (PetscInt i = 0; inner->missing && i < op->rows; i++)
    op->missing[i] = (inner->missing[i / forms[form].rows] + stores) / (1 + stores);
  if (form == ABPG_COMPLEX_OF_REAL) PetscCall(PoolNew(&op->pool, inner->rows, &c->part));
  for (int k = 0; form == ABPG_COMPLEX_REAL_X && k < MOST_OUTPUTS; k++)
    PetscCall(PoolNew(&op->pool, inner->columns, &c->out[k]));
  return PoolNew(&op->pool, inner->columns, &c->in);
}

PetscErrorCode AbpgMatCreateComplex(Mat from, AbpgComplexForm form, Mat *A) {
  static const OperatorKind unfinished = {0};
  MPI_Comm comm = PetscObjectComm((PetscObject)from);
  MAT(tuned);
  ACQUIRED_OPERATOR(inner);
  NEW_OPERATOR(op);
  Require(comm, (unsigned)form < COUNT(forms), "%d is no form of a complex Mat", (int)form);
  PetscCall(OperatorOfMat(from, &inner));
  if (form == ABPG_COMPLEX_ENTRIES && !(inner && OperatorHasEntries(inner))) {
    PetscCall(AbpgMatCreateTuned(from, &tuned));
    from = tuned;
  }
  PetscCall(OperatorAcquire(from, &inner));
  Together(comm, CheckPairs(inner, form));
  const double rows = (double)inner->rowLayout->N * forms[form].rows;
  const double columns = (double)inner->columnLayout->N * forms[form].halfColumns / 2;
  PetscCall(
      RequireIndexable(comm, fmax(rows, columns), "twice the number of complex rows or columns"));
  PetscCall(OperatorCreate(comm, &unfinished, sizeof(Complex), inner->rows * forms[form].rows,
                           (PetscInt)((int64_t)inner->columns * forms[form].halfColumns / 2),
                           (PetscInt)rows, (PetscInt)columns, &op));
  Complex *c = (Complex *)op;
  PetscCall(PetscObjectReference((PetscObject)from));
  c->form = form;
  c->from = from;
  c->inner = inner;
  c->kind = forms[form].kind;
  op->kind = &c->kind;
  inner = NULL;
  Together(comm, Inherit(c, form));
  return OperatorToMat(&op, A);
}
