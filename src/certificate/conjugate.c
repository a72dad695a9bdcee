#include "certificate/conjugate.h"

#include "operator/vector.h"

/* The basis of so many columns takes 32 MB over all ranks. */
enum { MOST_SMALL = 2000, ALWAYS_ORTHOGONAL = 300 };

enum { MOST_STARTS = 8 };

bool ConjugateIsSmall(const Model *model) {
  return model->op->columnLayout->N <= MOST_SMALL;
}

/* The basis may cost as much as the sweep in a step. */
PetscErrorCode ConjugateCreate(Conjugate *cg, double moving, Pool *pool) {
  const Model *model = cg->model;
  const double columns = (double)model->op->columnLayout->N;
  double **arrays[] = {&cg->scale,     &cg->delta, &cg->gradient,
                       &cg->direction, &cg->image, &cg->origin};
  double entries = model->op->entries;
  for (int k = 0; k < COUNT(arrays); k++)
    PetscCall(ModelScratch(model, pool, model->columns, arrays[k]));
  PetscCall(ModelScratch(model, pool, model->rows, &cg->change));
  PetscCall(ModelScratch(model, pool, model->rows, &cg->product));
  if (cg->precondition || moving < 2 || moving * columns > MOST_SMALL * MOST_SMALL)
    return PETSC_SUCCESS;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  if (moving <= fmax(ALWAYS_ORTHOGONAL, 2 * entries / columns)) cg->capacity = (int)moving;
  return ModelScratch(model, pool, cg->capacity * model->columns, &cg->basis);
}

PetscErrorCode ConjugateApply(Conjugate *cg) {
  const Model *model = cg->model;
  PetscCall(OperatorGramProduct(model->op, model->channel, cg->curvature->rows, cg->direction,
                                cg->product, cg->image));
  return cg->addCurvature ? cg->addCurvature(cg, cg->direction, cg->image) : PETSC_SUCCESS;
}

/* Gram-Schmidt against the first `count` of the basis, in the preconditioner's inner product. One
 * pass leaves too much where the gradient has just fallen by many digits. */
static PetscErrorCode Orthogonalise(Conjugate *cg, int count) {
  const PetscInt n = cg->model->columns;
  double overlaps[MOST_SMALL];
  for (int pass = 0; count && pass < 2; pass++) {
    Multiply(n, cg->scale, cg->gradient, cg->image);
    for (int k = 0; k < count; k++) overlaps[k] = Dot(n, cg->basis + k * n, cg->image);
    PetscCall(ChannelSum(cg->model->channel, overlaps, count));
    for (int k = 0; k < count; k++)
      AddScaled(n, cg->gradient, -overlaps[k], cg->basis + k * n, cg->gradient);
  }
  return PETSC_SUCCESS;
}

static void Remember(Conjugate *cg, int place, double squares) {
  const PetscInt n = cg->model->columns;
  double *kept = cg->basis + place * n;
  for (PetscInt j = 0; j < n; j++) kept[j] = cg->scale[j] > 0 ? cg->gradient[j] / sqrt(squares) : 0;
}

/* Of entry j of A^T u, relative to |a_j| |u|, and then in the norm over all entries. */
static double Rounding(const Operator *op) {
  return op->traits.noise +
         DBL_EPSILON * (8 * sqrt((double)op->columnLayout->N) + sqrt((double)op->rowLayout->N));
}

typedef struct {
  double spent, curvature;
  double uncentred; /* the direction's square in the scale of its rounding */
} StepSums;

static PetscErrorCode MeasureStep(Conjugate *cg, const Budget *budget, StepSums *sums) {
  const Model *model = cg->model;
  PetscCall(ConjugateApply(cg));
  /* The loss's part is taken from the rows, where it cannot cancel. */
  *sums =
      (StepSums){BudgetIsSpentHere(budget),
                 cg->addCurvature ? Dot(model->columns, cg->direction, cg->image)
                                  : WeightedSquares(model->rows, cg->curvature->rows, cg->product),
                 CurvatureRounding(model, cg->curvature, &(Point){0}, cg->direction).vector};
  return ChannelSum(model->channel, &sums->spent, 3);
}

/* Sets `image`, and gives the gradient's squares in the preconditioner and in `scale`. */
static PetscErrorCode Precondition(Conjugate *cg, double *squares, double *measured) {
  const PetscInt n = cg->model->columns;
  double sums[2] = {WeightedSquares(n, cg->scale, cg->gradient)};
  Multiply(n, cg->scale, cg->gradient, cg->image);
  if (cg->precondition) PetscCall(cg->precondition(cg, cg->gradient, cg->image));
  sums[1] = cg->precondition ? Dot(n, cg->gradient, cg->image) : sums[0];
  PetscCall(ChannelSum(cg->model->channel, sums, 2));
  *measured = sums[0];
  *squares = sums[1];
  return PETSC_SUCCESS;
}

/* With the squares g_k of the gradients, the slope along the direction is (sum 1 / g_k)^(-1/2).
 * That is also the least gradient in the Krylov space, so it never rises. */
static PetscErrorCode Iterate(Conjugate *cg, const Budget *budget, double steps) {
  const Model *model = cg->model;
  const PetscInt n = model->columns;
  const double size = sqrt(cg->slopeSquares);
  const double rounding = Rounding(model->op) * size;
  double earlier = INFINITY;
  double inverses = 0;
  double enough = rounding;
  FillReals(cg->direction, 0, n);
  for (int step = 0;; step++) {
    StepSums sums;
    double squares = 0;
    double measured = 0;
    PetscCall(Orthogonalise(cg, PetscMin(step, cg->capacity)));
    PetscCall(Precondition(cg, &squares, &measured));
    inverses = cg->precondition ? 1 / measured : inverses + 1 / measured;
    if (step == 0) enough = fmax(enough, cg->tolerance * sqrt(measured));
    cg->left = 1 / sqrt(inverses) / size;
    cg->solved = 1 / sqrt(inverses) <= enough && isfinite(enough);
    const bool hopeless = budget->ceiling > 0 && cg->gain > budget->ceiling;
    if (cg->solved || cg->taken >= steps || !isfinite(squares) || hopeless) return PETSC_SUCCESS;
    if (step < cg->capacity) Remember(cg, step, squares);
    for (PetscInt j = 0; j < n; j++)
      cg->direction[j] = squares / earlier * cg->direction[j] - cg->image[j];
    earlier = squares;
    PetscCall(MeasureStep(cg, budget, &sums));
    const double t = squares / sums.curvature;
    /* Centred columns have more rounding than their size says. It must not pass for a gain. */
    cg->solved = !cg->precondition && squares <= rounding * sqrt(sums.uncentred) &&
                 !(t > 0 && t * squares < budget->enough / 100);
    if (cg->solved || sums.spent > 0) return PETSC_SUCCESS;
    /* Without curvature the direction itself is the step, for a search to scale. */
    if (!(t > 0 && isfinite(t))) {
      if (cg->taken == 0) AddScaled(n, cg->delta, 1, cg->direction, cg->delta);
      return PETSC_SUCCESS;
    }
    AddScaled(n, cg->delta, t, cg->direction, cg->delta);
    AddScaled(n, cg->gradient, t, cg->image, cg->gradient);
    AddScaled(model->rows, cg->change, t, cg->product, cg->change);
    cg->gain += t * squares / 2;
    cg->taken++;
  }
}

/* Whether each entry of the true gradient is within the rounding of its own column. */
static PetscErrorCode CheckGradient(Conjugate *cg, bool *vanishes) {
  const Model *model = cg->model;
  double squares = 0;
  Multiply(model->rows, cg->curvature->rows, cg->change, cg->product);
  PetscCall(ModelSweep(model, TransposedSweep(cg->product, cg->gradient)));
  if (cg->addCurvature) PetscCall(cg->addCurvature(cg, cg->delta, cg->gradient));
  AddScaled(model->columns, cg->gradient, 1, cg->origin, cg->gradient);
  for (PetscInt j = 0; j < model->columns; j++) {
    const double cancellation = model->cancellation ? model->cancellation[j] : 1;
    squares += cg->scale[j] * PetscSqr(cg->gradient[j] / cancellation);
  }
  PetscCall(ChannelSum(model->channel, &squares, 1));
  *vanishes = squares <= PetscSqr(Rounding(model->op)) * cg->slopeSquares;
  return PETSC_SUCCESS;
}

/* After steps along nearly dependent columns the updated gradient is no longer the true one. So a
 * solve goes on from the true one, until that vanishes too or has nothing more to gain. */
PetscErrorCode ConjugateSolve(Conjugate *cg, const Budget *budget, double steps) {
  bool vanishes = false;
  cg->taken = 0;
  for (int start = 0; start < MOST_STARTS && !vanishes; start++) {
    const double before = cg->gain;
    PetscCall(Iterate(cg, budget, steps));
    const bool idle = start > 0 && cg->gain - before <= budget->enough / 100;
    if (!cg->solved || cg->taken == 0 || cg->tolerance > 0 || idle) return PETSC_SUCCESS;
    PetscCall(CheckGradient(cg, &vanishes));
  }
  cg->solved = vanishes;
  if (!vanishes) cg->left = INFINITY;
  return PETSC_SUCCESS;
}
