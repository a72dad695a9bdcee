/* The preconditioner of the solves with the Hessian. */
#include "metric/hessian_solve.h"
#include "objective/mapped.h"
#include "operator/vector.h"

static PetscErrorCode Allocate(HessianSolver *s) {
  const Model *model = s->hessian->model;
  double **single[] = {&s->diagonal,         &s->scale,      &s->curvature.diagonal,
                       &s->curvature.lumped, &s->prior.data, &s->prior.added};
  double **many[] = {s->residuals, s->solutions, s->directions, s->images};
  for (int k = 0; k < COUNT(single); k++)
    PetscCall(ModelScratch(model, &s->pool, model->columns, single[k]));
  for (int k = 0; k < COUNT(many) * s->hessian->width; k++)
    PetscCall(
        ModelScratch(model, &s->pool, model->columns, &many[k % COUNT(many)][k / COUNT(many)]));
  return ModelScratch(model, &s->pool, model->columns, &s->curvature.unseen);
}

/* The metric is to take these second derivatives in place of its own stand-ins. */
static PetscErrorCode Linearise(const HessianPart *part) {
  Mapped *m = (Mapped *)part->term;
  Sweep sweep = TransposedSweep(part->c.across, m->base.curvature);
  sweep.squared = true;
  Scale(m->fit.op->rows, 1 / m->base.base.weight, part->c.across, m->c);
  return OperatorApply(m->fit.op, m->base.channel, part->isData, sweep);
}

/* `scale` gets the priors' part. */
static PetscErrorCode MeasureDiagonal(HessianSolver *s) {
  const Hessian *h = s->hessian;
  const Model *model = h->model;
  const PetscInt n = model->columns;
  s->curvature.rows = h->parts->c.across;
  PetscCall(
      OperatorColumnSquares(model->op, model->channel, s->curvature.rows, s->curvature.diagonal));
  for (int k = 1; s->prior.linearised && k < h->partCount; k++) PetscCall(Linearise(&h->parts[k]));
  CopyReals(s->scale, h->separable, n);
  for (int k = 0; k < model->penalty.coupledCount; k++)
    AddScaled(n, s->scale, 1, model->penalty.coupled[k]->curvature, s->scale);
  for (PetscInt j = 0; j < n; j++) {
    s->curvature.unseen[j] = !(s->curvature.diagonal[j] > 0);
    if (s->curvature.unseen[j]) s->curvature.diagonal[j] = s->scale[j] > 0 ? 0 : 1;
    s->diagonal[j] = s->scale[j] + s->curvature.diagonal[j];
  }
  return PETSC_SUCCESS;
}

/* With few data, H over the priors' diagonal is the identity but for so many directions, and
 * conjugate gradients take no more steps than that. */
static PetscErrorCode ChooseScale(HessianSolver *s) {
  const Model *model = s->hessian->model;
  double without = 0;
  for (PetscInt j = 0; j < ModelCoefficients(model); j++) without += !(s->scale[j] > 0);
  PetscCall(ChannelSum(model->channel, &without, 1));
  const bool priorsAlone = without == 0 && !model->op->sparse &&
                           OperatorIsStored(model->coordinates.given) &&
                           model->op->rowLayout->N < model->op->columnLayout->N / 4;
  for (PetscInt j = 0; j < model->columns; j++)
    s->scale[j] =
        s->hessian->free[j] / (priorsAlone && s->scale[j] > 0 ? s->scale[j] : s->diagonal[j]);
  return PETSC_SUCCESS;
}

/* A prior with one entry a row couples nothing, and the diagonal has all of it. */
static PetscErrorCode HasSparsePrior(const Model *model, bool *has) {
  double surplus = 0;
  for (int k = 0; k < model->penalty.coupledCount; k++) {
    const CoupledTerm *term = model->penalty.coupled[k];
    if (term->sparse) surplus += !term->fit || term->entries > (double)term->fit->op->rows;
  }
  PetscCall(ChannelSum(model->channel, &surplus, 1));
  *has = surplus > 0;
  return PETSC_SUCCESS;
}

PetscErrorCode HessianSolverSetUp(HessianSolver *s, const Point *point) {
  const Model *model = s->hessian->model;
  SparseHessian *own = &s->prior.hessian;
  bool sparse = false;
  PetscCall(Allocate(s));
  PetscCall(MeasureDiagonal(s));
  PetscCall(ChooseScale(s));
  PetscCall(HasSparsePrior(model, &sparse));
  if (s->inverse || !(sparse || s->prior.given)) return PETSC_SUCCESS;
  s->prior.model = model;
  s->prior.curvature = &s->curvature;
  own->inverse.inBlocks = true;
  PetscCall(PriorMetricAssemble(&s->prior, point));
  if (own->sum)
    PetscCall(SparseHessianInvert(own, s->prior.added, s->hessian->free, (Staleness){0}));
  if (own->inverse.ready) s->inverse = own;
  return PETSC_SUCCESS;
}

PetscErrorCode HessianSolverPrecondition(HessianSolver *s, int count, double *const r[],
                                         double *const z[]) {
  const Model *model = s->hessian->model;
  const double *free = s->hessian->free;
  for (int k = 0; k < count; k++)
    Multiply(model->columns, s->inverse ? free : s->scale, r[k], z[k]);
  if (!s->inverse) return PETSC_SUCCESS;
  PetscCall(PreconditionerApplyMany(&s->inverse->inverse, model->channel, count, z));
  for (int k = 0; k < count; k++) Multiply(model->columns, free, z[k], z[k]);
  return PETSC_SUCCESS;
}

PetscErrorCode HessianSolverDestroy(HessianSolver *s) {
  PetscCall(PriorMetricDestroy(&s->prior));
  PoolFree(&s->pool);
  return PETSC_SUCCESS;
}
