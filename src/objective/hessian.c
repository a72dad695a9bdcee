#include "objective/hessian.h"

#include "operator/vector.h"

static PetscErrorCode AddTerm(Hessian *h, int place, CoupledTerm *term, Pool *pool) {
  HessianPart *part = term->fit ? &h->parts[h->partCount++] : &h->forms[h->formCount++];
  *part = (HessianPart){.term = term, term->isData, place};
  return term->fit ? SecondDerivativesCreate(term->fit, term->z, term->base.weight, pool, &part->c)
                   : PETSC_SUCCESS;
}

static void FindFree(Hessian *h, const double *x, bool holds) {
  const Penalty *g = &h->model->penalty;
  for (PetscInt j = 0; j < g->count; j++) {
    const bool onKink = g->nonsmooth && x[j] == 0 && j < ModelCoefficients(h->model) &&
                        (Nth(g->factor, j) > 0 || g->blocks.labels);
    const bool onBound = x[j] <= Nth(g->lower, j) || x[j] >= Nth(g->upper, j);
    h->free[j] = Nth(g->lower, j) < Nth(g->upper, j) && !(holds && (onBound || onKink));
  }
}

PetscErrorCode HessianCreate(const Model *model, const Point *point, bool holds, int width,
                             Pool *pool, Hessian *h) {
  const Penalty *penalty = &model->penalty;
  PetscInt rows = 0;
  *h = (Hessian){model, width, .partCount = 1, .parts = {{.isData = true}}};
  PetscCall(SecondDerivativesCreate(&model->fit, point->z, 1, pool, &h->parts->c));
  for (int k = 0; k < MOST_TERMS; k++) {
    if (penalty->terms[k] && penalty->terms[k]->kind->coupled)
      PetscCall(AddTerm(h, k + 1, (CoupledTerm *)penalty->terms[k], pool));
  }
  for (int k = 0; k < h->partCount; k++) rows = PetscMax(rows, h->parts[k].c.fit->op->rows);
  for (int k = 0; k < width; k++) {
    PetscCall(ModelScratch(model, pool, rows, &h->products[k]));
    PetscCall(ModelScratch(model, pool, model->columns, &h->images[k]));
  }
  PetscCall(ModelScratch(model, pool, model->columns, &h->separable));
  PetscCall(ModelScratch(model, pool, model->columns, &h->free));
  PenaltyAddCurvature(penalty, point, h->separable);
  FindFree(h, point->x, holds);
  return PETSC_SUCCESS;
}

static PetscErrorCode SweepAndAdd(const Hessian *h, const HessianPart *part, int count,
                                  const Sweep *sweeps, double *const out[]) {
  PetscCall(OperatorApplyMany(part->c.fit->op, h->model->channel, part->isData, count, sweeps));
  for (int k = 0; k < count; k++) AddScaled(h->model->columns, out[k], 1, h->images[k], out[k]);
  return PETSC_SUCCESS;
}

PetscErrorCode HessianAddTransposed(const Hessian *h, const HessianPart *part, int count,
                                    double *const out[]) {
  Sweep sweeps[MOST_SWEEPS];
  for (int k = 0; k < count; k++) sweeps[k] = TransposedSweep(h->products[k], h->images[k]);
  return SweepAndAdd(h, part, count, sweeps, out);
}

/* A fused sweep might cut a block in two. */
static PetscErrorCode AddPart(const Hessian *h, const HessianPart *part, int count,
                              double *const v[], double *const out[]) {
  Sweep sweeps[MOST_SWEEPS];
  const double *factors[MOST_SWEEPS][2];
  for (int k = 0; k < count; k++) {
    sweeps[k] = GramSweep(part->c.across, v[k], h->products[k], h->images[k], factors[k]);
    sweeps[k].outputs = !part->c.unit;
  }
  if (!part->c.unit) return SweepAndAdd(h, part, count, sweeps, out);
  PetscCall(OperatorApplyMany(part->c.fit->op, h->model->channel, part->isData, count, sweeps));
  for (int k = 0; k < count; k++) SecondDerivativesApply(&part->c, false, h->products[k]);
  return HessianAddTransposed(h, part, count, out);
}

PetscErrorCode HessianApply(const Hessian *h, bool dataOnly, int count, double *const v[],
                            double *const out[]) {
  const PetscInt n = h->model->columns;
  for (int k = 0; k < count; k++) {
    if (dataOnly) FillReals(out[k], 0, n);
    if (!dataOnly) Multiply(n, h->separable, v[k], out[k]);
    for (const HessianPart *form = h->forms; !dataOnly && form < h->forms + h->formCount; form++)
      PetscCall(CoupledDual(form->term)->addHessian(form->term, v[k], out[k]));
  }
  for (const HessianPart *part = h->parts; part < h->parts + h->partCount; part++) {
    if (part->isData || !dataOnly) PetscCall(AddPart(h, part, count, v, out));
  }
  for (int k = 0; k < count; k++) Multiply(n, h->free, out[k], out[k]);
  return PETSC_SUCCESS;
}
