/* The dual point of terms on any operators. On the entries F that g leaves free, their shares must
 * balance: sum K_k^T u_k + s = 0, for g's subgradient s. Each share starts as the term's slopes,
 * and moves by C_k K_k delta, where (sum K_k^T C_k K_k) delta = -(gradient + s) on F. Any weights
 * C_k >= 0 give a valid gap. With the terms' own curvatures this is a Newton step, and the gap is
 * nearly the error. With tiny weights for the data, the priors take all that they can, the data
 * only the priors' null space, and a factor of the priors' sparse matrix solves the system in a few
 * products. */
#include "base/simd.h"
#include "certificate/conjugate.h"
#include "certificate/dual.h"
#include "certificate/gap.h"
#include "operator/preconditioner.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

/* The data's tiny weights, relative to the priors'. */
static const double dataShare = 1e-6;

/* Of the diagonal, for a null space that the data do not see either. */
static const double leastRidge = 1e-10;

enum { MOST_REVISIONS = 6 };

typedef struct {
  Conjugate cg;
  const Point *point;
  Pool pool;
  Curvature weights; /* the loss's C */
  double multiple;   /* of the data's curvature, in their C */
  double *slopes, *u;
  double *step;        /* 1 / the objective's diagonal curvature */
  double *separable;   /* those terms' C */
  double *diagonal;    /* of all that is not in `priors` */
  double *subgradient; /* on F */
  Mat priors;          /* their sum K^T C K, as far as that is sparse; or NULL */
  Preconditioner factor;
} Balance;

static void BalanceDestroy(Balance *b) {
  (void)PreconditionerDestroy(&b->factor);
  (void)MatDestroy(&b->priors);
  PoolFree(&b->pool);
}

static bool Suits(const Model *model) {
  const Penalty *penalty = &model->penalty;
  return model->convex && model->analytic && !penalty->variation &&
         (penalty->coupledCount || model->loss.nonsmooth ||
          (model->loss.slopes && penalty->leavesFree));
}

static PetscErrorCode AddCurvature(Conjugate *cg, const double *direction, double *image) {
  const Penalty *penalty = &cg->model->penalty;
  for (PetscInt j = 0; j < penalty->count; j++)
    image[j] += ((Balance *)cg)->separable[j] * direction[j];
  for (int k = 0; k < penalty->coupledCount; k++)
    PetscCall(CoupledDual(penalty->coupled[k])->addHessian(penalty->coupled[k], direction, image));
  return PETSC_SUCCESS;
}

static PetscErrorCode Precondition(Conjugate *cg, const double *gradient, double *out) {
  const Balance *b = (Balance *)cg;
  const PetscInt n = cg->model->columns;
  if (!b->factor.pc) return PETSC_SUCCESS;
  for (PetscInt j = 0; j < n; j++) out[j] = cg->scale[j] > 0 ? gradient[j] : 0;
  PetscCall(PreconditionerApply(&b->factor, out, out));
  for (PetscInt j = 0; j < n; j++) out[j] = cg->scale[j] > 0 ? out[j] : 0;
  return PETSC_SUCCESS;
}

/* `takesAll` says that the priors are all in the sparse matrix, and can take any share. */
static PetscErrorCode LinearisePriors(Balance *b, double *assembled, bool *takesAll) {
  const Penalty *penalty = &b->cg.model->penalty;
  *takesAll = true;
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    MAT(hessian);
    if (prior->isData) continue;
    FillReals(b->subgradient, 0, penalty->count);
    PetscCall(CoupledDual(prior)->linearise(prior, 1, b->subgradient, &b->cg.slopeSquares));
    PetscCall(CoupledDual(prior)->assemble(prior, &hessian));
    *takesAll &= hessian && !(prior->fit && prior->fit->function->slopes);
    if (hessian) *assembled += Sum(penalty->count, b->subgradient);
    AddScaled(penalty->count, b->diagonal, hessian ? leastRidge : 1, b->subgradient, b->diagonal);
    if (hessian && b->priors) PetscCall(MatAXPY(b->priors, 1, hessian, DIFFERENT_NONZERO_PATTERN));
    if (hessian && !b->priors) PetscCall(MatDuplicate(hessian, MAT_COPY_VALUES, &b->priors));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Linearise(Balance *b) {
  const Model *model = b->cg.model;
  const Penalty *penalty = &model->penalty;
  double sums[2] = {0, Sum(model->columns, b->weights.diagonal)}; /* the priors', and the data's */
  double squares = 0;
  bool takesAll = false;
  PetscCall(LinearisePriors(b, &sums[0], &takesAll));
  for (int k = 0; k < penalty->coupledCount; k++)
    sums[1] += penalty->coupled[k]->isData * Sum(model->columns, penalty->coupled[k]->curvature);
  PetscCall(ChannelSum(model->channel, sums, 2));
  const double multiple = b->multiple =
      takesAll && sums[0] > 0 ? fmin(dataShare * sums[0] / sums[1], 1) : 1;
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *data = penalty->coupled[k];
    if (data->isData)
      PetscCall(CoupledDual(data)->linearise(data, multiple, b->diagonal, &b->cg.slopeSquares));
  }
  PetscCall(
      FitLinearise(&model->fit, b->point->z, flatShare, b->slopes, b->weights.rows, &squares));
  Scale(model->rows, multiple, b->weights.rows, b->weights.rows);
  AddScaled(model->columns, b->diagonal, multiple, b->weights.diagonal, b->diagonal);
  b->cg.slopeSquares += squares;
  return ChannelSum(model->channel, &b->cg.slopeSquares, 1);
}

static PetscErrorCode SetUp(Balance *b) {
  const Model *model = b->cg.model;
  const PetscInt n = model->columns;
  double **arrays[] = {&b->slopes,    &b->u,        &b->weights.rows, &b->step,
                       &b->separable, &b->diagonal, &b->subgradient};
  for (int k = 0; k < COUNT(arrays); k++)
    PetscCall(ModelScratch(model, &b->pool, k < 3 ? model->rows : n, arrays[k]));
  CurvatureCoupledDiagonal(model, &b->weights, 1, 0, n, b->subgradient);
  CopyReals(b->step, b->subgradient, n);
  PenaltyAddCurvature(&model->penalty, b->point, b->step);
  if (GapUsesConjugate(model)) AddScaled(n, b->step, -1, b->subgradient, b->separable);
  CopyReals(b->diagonal, b->separable, n);
  PenaltyAdmit(&model->penalty, b->step);
  Invert(n, 1, b->step, b->step);
  PetscCall(Linearise(b));
  FillReals(b->subgradient, 0, n);
  b->cg.addCurvature = AddCurvature;
  if (b->priors) b->cg.precondition = Precondition;
  PetscCall(ConjugateCreate(&b->cg, (double)model->op->columnLayout->N, &b->pool));
  CopyReals(b->cg.gradient, b->point->gradient, n);
  return PETSC_SUCCESS;
}

/* Adds to F the entries that a proximal step with the present gradient leaves free. */
static PetscErrorCode Release(Balance *b, double *added) {
  Conjugate *cg = &b->cg;
  const Penalty *penalty = &cg->model->penalty;
  double *slope = cg->image;
  double *pull = cg->origin;
  AddScaled(penalty->count, cg->gradient, -1, b->subgradient, cg->gradient);
  const Prox prox = {b->point->x, cg->gradient, b->step, cg->direction};
  PenaltyProx(penalty, prox);
  PenaltyProxSlope(penalty, prox, slope);
  PenaltySubgradient(penalty, prox.y, pull);
  *added = 0;
  for (PetscInt j = 0; j < penalty->count; j++) {
    if (cg->scale[j] > 0 || !(slope[j] > 0)) continue;
    cg->scale[j] = b->step[j];
    b->subgradient[j] = pull[j];
    ++*added;
  }
  return ChannelSum(cg->model->channel, added, 1);
}

/* The held entries get rows of the identity. */
static PetscErrorCode Factor(Balance *b) {
  const Conjugate *cg = &b->cg;
  const PetscInt n = cg->model->columns;
  MAT(onFree);
  MAT(matrix);
  VEC(values);
  PetscCall(MatCreateVecs(b->priors, &values, NULL));
  PetscCall(MatDuplicate(b->priors, MAT_COPY_VALUES, &onFree));
  for (PetscInt j = 0; j < n; j++) cg->image[j] = cg->scale[j] > 0;
  PetscCall(WriteVec(cg->image, values));
  PetscCall(MatDiagonalScale(onFree, values, values));
  for (PetscInt j = 0; j < n; j++)
    cg->image[j] = cg->scale[j] > 0 ? b->diagonal[j] : 1 / b->step[j];
  PetscCall(MatCreateDiagonalAij(cg->model->op->columnLayout, cg->image, &matrix));
  PetscCall(MatAXPY(matrix, 1, onFree, DIFFERENT_NONZERO_PATTERN));
  return PreconditionerSetUp(&b->factor, matrix);
}

static PetscErrorCode Solve(Balance *b, const Budget *budget) {
  Conjugate *cg = &b->cg;
  const Model *model = cg->model;
  const double columns = (double)model->op->columnLayout->N;
  if (b->priors) PetscCall(Factor(b));
  AddScaled(model->columns, b->point->gradient, 1, b->subgradient, cg->origin);
  CopyReals(cg->gradient, cg->origin, model->columns);
  FillReals(cg->delta, 0, model->columns);
  FillReals(cg->change, 0, model->rows);
  cg->gain = 0;
  /* With tiny weights the gain overstates the gap, and the solve is short anyway. */
  Budget own = *budget;
  if (b->multiple < 1) own.ceiling = 0;
  return ConjugateSolve(cg, &own, budget->steps + (ConjugateIsSmall(model) ? 3 * columns : 0));
}

/* What is left of the gradient on F is rounding, and counts as 0. */
static PetscErrorCode Evaluate(Balance *b, double *gap) {
  Conjugate *cg = &b->cg;
  const Model *model = cg->model;
  const double *own = GapGradient(model, b->point);
  double *v = cg->image;
  PetscCall(AddCurvature(cg, cg->delta, v));
  for (PetscInt i = 0; i < model->rows; i++)
    b->u[i] = b->slopes[i] + b->weights.rows[i] * cg->change[i];
  for (PetscInt j = 0; j < model->columns; j++) {
    const double ofSeparable = b->point->gradient[j] - own[j] + b->separable[j] * cg->delta[j];
    v[j] = (cg->scale[j] > 0 ? -b->subgradient[j] : cg->gradient[j]) - ofSeparable;
  }
  return DualPointGap(model, b->point, (DualPoint){b->u, v, true}, gap);
}

static PetscErrorCode FindGap(const Model *model, const Curvature *curvature, const Point *point,
                              const Budget *budget, double *gap) {
  __attribute__((cleanup(BalanceDestroy)))
  Balance b = {{model, &b.weights}, point, .weights = *curvature};
  *gap = INFINITY;
  if (!budget->rounds) return PETSC_SUCCESS;
  PetscCall(SetUp(&b));
  for (int revision = 0; revision < MOST_REVISIONS && !(*gap <= budget->enough); revision++) {
    double added = 0;
    double latest = INFINITY;
    PetscCall(Release(&b, &added));
    if (revision && added == 0) break;
    PetscCall(Solve(&b, budget));
    if (b.cg.solved) PetscCall(Evaluate(&b, &latest));
    if (!b.cg.solved) break;
    *gap = fmin(*gap, latest);
  }
  return PETSC_SUCCESS;
}

const Refinement balanceRefinement = {Suits, FindGap, .leastWait = 3, .showsFrom = 200,
                                      .vectors = {11, 5}};
