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
#include "operator/vector.h"

/* The data's tiny weights, relative to the priors'. */
static const double dataShare = 1e-9;

/* Of the diagonal, for a null space that the data do not see either. */
static const double leastRidge = 1e-12;

/* When an earlier factor will do. */
static const Staleness forTinyWeights = {1.01}, forOwnWeights = {1.5};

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
  SparseHessian *priors;
  bool foreseen;
} Balance;

static void BalanceDestroy(Balance *b) {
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
  const SparseHessian *priors = ((Balance *)cg)->priors;
  if (priors->borrowed) priors = priors->borrowed;
  return priors->inverse.ready ? SparseHessianSolve(priors, cg->scale, gradient, out)
                               : PETSC_SUCCESS;
}

/* `takesAll` says that the priors are all in a factor, and can take any share. One whose
 * slopes are bounded can take only a small one, which a forecast must have shown. */
static PetscErrorCode LinearisePriors(Balance *b, bool *takesAll) {
  const Penalty *penalty = &b->cg.model->penalty;
  SparseHessian *priors = b->priors;
  if (!priors->sum) PetscCall(SparseHessianAssemble(priors, false));
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    if (prior->isData) continue;
    FillReals(b->subgradient, 0, penalty->count);
    PetscCall(CoupledDual(prior)->linearise(prior, 1, b->subgradient, &b->cg.slopeSquares));
    AddScaled(penalty->count, b->diagonal, priors->has[k] ? leastRidge : 1, b->subgradient,
              b->diagonal);
  }
  PetscCall(SparseHessianAssemble(priors, true));
  *takesAll = false;
  if (priors->sum) PetscCall(SparseHessianIsFactored(priors, takesAll));
  for (int k = 0; k < penalty->coupledCount; k++) {
    const CoupledTerm *prior = penalty->coupled[k];
    const bool bounded = prior->fit && prior->fit->function->slopes;
    *takesAll &= prior->isData || (priors->has[k] && (!bounded || b->foreseen));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Linearise(Balance *b) {
  const Model *model = b->cg.model;
  const Penalty *penalty = &model->penalty;
  double sums[2] = {0, Sum(model->columns, b->weights.diagonal)}; /* the priors', and the data's */
  double squares = 0;
  bool takesAll = false;
  PetscCall(LinearisePriors(b, &takesAll));
  if (takesAll) sums[0] = Sum(model->columns, b->priors->diagonal);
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
  AddScaled(model->columns, b->diagonal, multiple,
            b->weights.lumped ? b->weights.lumped : b->weights.diagonal, b->diagonal);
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
  if (b->priors->sum || b->priors->borrowed) b->cg.precondition = Precondition;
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

static PetscErrorCode Factor(Balance *b) {
  if (!b->priors->sum) return PETSC_SUCCESS;
  return SparseHessianInvert(b->priors, b->diagonal, b->cg.scale,
                             b->multiple < 1 ? forTinyWeights : forOwnWeights);
}

static PetscErrorCode Solve(Balance *b, const Budget *budget) {
  Conjugate *cg = &b->cg;
  const Model *model = cg->model;
  const double columns = (double)model->op->columnLayout->N;
  PetscCall(Factor(b));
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
                              const Budget *budget, SparseHessian *priors, double *gap) {
  __attribute__((cleanup(BalanceDestroy))) Balance b = {
      {model, &b.weights}, point, .weights = *curvature, .priors = priors, budget->foreseen};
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

/* With tiny weights the factor alone all but solves the system, and the gap is nearly all
 * the priors'. */
static PetscErrorCode Forecast(const Model *model, const Curvature *curvature, const Point *point,
                               SparseHessian *priors, double *gap) {
  __attribute__((cleanup(BalanceDestroy)))
  Balance b = {{model, &b.weights}, point, .weights = *curvature, .priors = priors, true};
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  *gap = NAN;
  PetscCall(SetUp(&b));
  if (b.multiple == 1) return PETSC_SUCCESS;
  PetscCall(Release(&b, &(double){0}));
  PetscCall(Factor(&b));
  if (!priors->inverse.ready) return PETSC_SUCCESS;
  AddScaled(n, point->gradient, 1, b.subgradient, b.cg.origin);
  PetscCall(Precondition(&b.cg, b.cg.origin, b.cg.delta));
  Scale(n, -1, b.cg.delta, b.cg.delta);
  double excess = 0;
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    if (prior->isData) continue;
    PetscCall(CoupledDual(prior)->addHessian(prior, b.cg.delta, b.cg.image));
    excess = fmax(excess, CoupledDual(prior)->excess(prior));
  }
  PetscCall(ChannelMax(model->channel, &excess, 1));
  *gap = WeightedSquares(n, b.separable, b.cg.delta) / 2 +
         excess * excess * ModelMisfit(model, point->z);
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *prior = penalty->coupled[k];
    if (!prior->isData) *gap += CoupledDual(prior)->gap(prior, excess);
  }
  return ChannelSum(model->channel, gap, 1);
}

const Refinement balanceRefinement = {Suits,          FindGap,          Forecast,
                                      .leastWait = 3, .showsFrom = 200, .vectors = {11, 5}};
