#include "objective/sparse_hessian.h"

#include "base/simd.h"
#include "operator/exchange.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

static PetscErrorCode CountEntries(Mat A, double *count) {
  MatInfo info;
  PetscCall(MatGetInfo(A, MAT_GLOBAL_SUM, &info));
  *count = info.nz_used;
  return PETSC_SUCCESS;
}

/* S gets its pattern in the first assembly, and keeps it. */
static PetscErrorCode Add(SparseHessian *h, bool first, double weight, Mat part) {
  double own = 0;
  double all = 0;
  if (!h->sum) {
    PetscCall(MatDuplicate(part, MAT_COPY_VALUES, &h->sum));
    return MatScale(h->sum, weight);
  }
  PetscCall(CountEntries(part, &own));
  PetscCall(CountEntries(h->sum, &all));
  return MatAXPY(h->sum, weight, part,
                 first        ? DIFFERENT_NONZERO_PATTERN
                 : own == all ? SAME_NONZERO_PATTERN
                              : SUBSET_NONZERO_PATTERN);
}

static PetscErrorCode ReadDiagonal(SparseHessian *h) {
  PetscCall(MatGetDiagonal(h->sum, h->out));
  return ReadVec(h->out, h->diagonal);
}

static PetscErrorCode CompletePattern(SparseHessian *h) {
  const Model *model = h->model;
  MAT(zeros);
  double missing = 0;
  PetscCall(ModelNew(model, model->columns, &h->diagonal));
  PetscCall(ModelNew(model, model->columns, &h->factoredDiagonal));
  PetscCall(ModelNew(model, model->columns, &h->factoredAdded));
  PetscCall(MatCreateVecs(h->sum, &h->in, &h->out));
  PetscCall(ReadDiagonal(h));
  for (PetscInt j = 0; j < model->columns; j++) missing += h->diagonal[j] == 0;
  PetscCall(ChannelSum(model->channel, &missing, 1));
  if (missing == 0) return PETSC_SUCCESS;
  PetscCall(MatCreateDiagonalAij(model->op->columnLayout, h->factoredAdded, &zeros));
  return Add(h, true, 1, zeros);
}

static bool IsUpToDate(const SparseHessian *h) {
  const Penalty *penalty = &h->model->penalty;
  bool is = h->sum && !h->extra;
  for (int k = 0; k < penalty->coupledCount; k++) {
    const CoupledTerm *term = penalty->coupled[k];
    is &= !h->has[k] || (term->quadratic && term->base.weight == h->weights[k]);
  }
  return is;
}

PetscErrorCode SparseHessianAssemble(SparseHessian *h, bool linearised) {
  const Penalty *penalty = &h->model->penalty;
  const bool first = !h->sum;
  if (h->borrowed || IsUpToDate(h)) return PETSC_SUCCESS;
  if (!first) PetscCall(MatZeroEntries(h->sum));
  for (int k = 0; k < penalty->coupledCount && !h->extraAlone; k++) {
    CoupledTerm *term = penalty->coupled[k];
    Mat part = NULL;
    if (CoupledDual(term)) PetscCall(CoupledDual(term)->assemble(term, linearised, &part));
    h->has[k] = part;
    h->weights[k] = term->base.weight;
    if (part) PetscCall(Add(h, first, term->base.weight, part));
  }
  if (h->extra) PetscCall(Add(h, first, 1, h->extra));
  if (!h->sum) return PETSC_SUCCESS;
  if (first) PetscCall(MatTraffic(h->sum, &h->halo));
  return first ? CompletePattern(h) : ReadDiagonal(h);
}

PetscErrorCode SparseHessianIsFactored(SparseHessian *h, bool *factored) {
  if (!h->onFree) {
    PetscCall(MatDuplicate(h->sum, MAT_COPY_VALUES, &h->onFree));
    PetscCall(PreconditionerChoose(&h->inverse, h->onFree));
  }
  *factored = h->inverse.factor;
  return PETSC_SUCCESS;
}

typedef struct {
  double most, negatedLeast, unused[RECORD_MAXIMA - 2]; /* of the ratios */
  double held, moved;
} Comparison;

static void Compare(Comparison *c, double now, double then) {
  if (now == 0 && then == 0) return;
  c->most = Larger(now / then, c->most);
  c->negatedLeast = Larger(-now / then, c->negatedLeast);
}

/* The parts are compared one by one, since a small one may be all that bends some direction. */
static PetscErrorCode KeepIfNear(SparseHessian *h, const double *added, const double *free,
                                 Staleness allowed, bool *kept) {
  const Model *model = h->model;
  Comparison c = {0, -INFINITY};
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    if (h->has[k]) Compare(&c, h->weights[k], h->factoredWeights[k]);
  }
  for (PetscInt j = 0; j < model->columns; j++) {
    const bool wasFree = h->factoredAdded[j] > 0;
    c.held += !(free[j] > 0);
    c.moved += wasFree != (free[j] > 0);
    if (!wasFree || !(free[j] > 0)) continue;
    Compare(&c, h->diagonal[j], h->factoredDiagonal[j]);
    Compare(&c, added[j], h->factoredAdded[j]);
  }
  PetscCall(ChannelMaxAndSum(model->channel, &c, sizeof c));
  *kept = c.most <= -c.negatedLeast * allowed.spread && c.moved <= allowed.moved * c.held;
  if (*kept) h->scale = c.most > 0 ? sqrt(-c.negatedLeast * c.most) : 1;
  return PETSC_SUCCESS;
}

/* A held entry keeps only its diagonal, so that the pattern stays. */
static PetscErrorCode Restrict(SparseHessian *h, const double *added, const double *free) {
  const PetscInt n = h->model->columns;
  double *values = h->factoredAdded;
  PetscCall(MatCopy(h->sum, h->onFree, SAME_NONZERO_PATTERN));
  for (PetscInt j = 0; j < n; j++) values[j] = free[j] > 0;
  PetscCall(WriteVec(values, h->in));
  PetscCall(MatDiagonalScale(h->onFree, h->in, h->in));
  AddScaled(n, h->diagonal, 1, added, values);
  PetscCall(WriteVec(values, h->in));
  return MatDiagonalSet(h->onFree, h->in, INSERT_VALUES);
}

PetscErrorCode SparseHessianInvert(SparseHessian *h, const double *added, const double *free,
                                   Staleness allowed) {
  const PetscInt n = h->model->columns;
  bool kept = false;
  PetscCall(SparseHessianIsFactored(h, &(bool){false}));
  if (h->inverse.ready) PetscCall(KeepIfNear(h, added, free, allowed, &kept));
  if (kept) return PETSC_SUCCESS;
  PetscCall(Restrict(h, added, free));
  for (PetscInt j = 0; j < n; j++) h->factoredAdded[j] = free[j] > 0 ? added[j] : 0;
  CopyReals(h->factoredDiagonal, h->diagonal, n);
  CopyReals(h->factoredWeights, h->weights, h->model->penalty.coupledCount);
  h->scale = 1;
  return PreconditionerSetUp(&h->inverse);
}

PetscErrorCode SparseHessianMultiply(const SparseHessian *h, const double *v, double *out) {
  PetscCall(WriteVec(v, h->in));
  PetscCall(MatMult(h->sum, h->in, h->out));
  ChannelCount(h->model->channel, AMONG_NEIGHBOURS, (Rounds){1, h->halo});
  return ReadVec(h->out, out);
}

PetscErrorCode SparseHessianSolve(const SparseHessian *h, const double *free, const double *v,
                                  double *out) {
  const PetscInt n = h->model->columns;
  const double factor = 1 / h->scale;
  for (PetscInt j = 0; j < n; j++) out[j] = free[j] > 0 ? v[j] : 0;
  PetscCall(PreconditionerApply(&h->inverse, h->model->channel, out, out));
  for (PetscInt j = 0; j < n; j++) out[j] = free[j] > 0 ? factor * out[j] : 0;
  return PETSC_SUCCESS;
}

PetscErrorCode SparseHessianDestroy(SparseHessian *h) {
  PetscCall(PreconditionerDestroy(&h->inverse));
  PetscCall(VecDestroy(&h->in));
  PetscCall(VecDestroy(&h->out));
  PetscCall(MatDestroy(&h->extra));
  PetscCall(MatDestroy(&h->onFree));
  return MatDestroy(&h->sum);
}
