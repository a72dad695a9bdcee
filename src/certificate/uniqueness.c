#include "certificate/uniqueness.h"

#include "base/random.h"
#include "certificate/conjugate.h"
#include "operator/vector.h"

enum { MOST_SEARCHED = 300 };

/* So many multiply-adds take less time than a person notices. */
static const double cheapWork = 1e8;

/* Of a random vector with squares of 1 an entry, less than this is left only by rounding. */
static const double leastLeft = 1e-8;

/* A vector whose product is this share of its terms lies in the null space. */
static const double nullShare = 1e-13;

/* -standardize defines the entry of a constant column as 0. */
static bool CanMove(const Model *model, const double *x, PetscInt j) {
  const Penalty *penalty = &model->penalty;
  const Standardised *s = (const Standardised *)model->coordinates.standardised;
  return penalty->free[j] && x[j] > Nth(penalty->lower, j) && x[j] < Nth(penalty->upper, j) &&
         (!s || j >= ModelCoefficients(model) || s->sigma[j] > 0);
}

/* Takes from a random v its part in the row space. The first solve cannot tell a singular value
 * below the root of the rounding from 0, and a second on what it leaves can. */
static PetscErrorCode FindNullVector(Conjugate *cg, double steps, double *v, bool *found) {
  enum { SOLVES = 2 };
  const Model *model = cg->model;
  const PetscInt n = model->columns;
  *found = false;
  for (PetscInt j = 0; j < n; j++)
    v[j] = sqrt(cg->scale[j]) *
           RandomNormal((RandomStream){0}, 0, LayoutPlace(model->op->columnLayout, j));
  for (int solve = 0;; solve++) {
    double squares[2] = {WeightedSquares(n, cg->curvature->diagonal, v),
                         CurvatureRounding(model, cg->curvature, &(Point){0}, v).vector};
    PetscCall(ChannelSum(model->channel, squares, 2));
    if (!(squares[0] > leastLeft)) return PETSC_SUCCESS;
    CopyReals(cg->direction, v, n);
    PetscCall(ConjugateApply(cg));
    cg->slopeSquares = WeightedSquares(model->rows, cg->curvature->rows, cg->product);
    PetscCall(ChannelSum(model->channel, &cg->slopeSquares, 1));
    *found = cg->slopeSquares <= nullShare * nullShare * squares[1];
    if (*found || solve == SOLVES) return PETSC_SUCCESS;
    CopyReals(cg->gradient, cg->image, n);
    CopyReals(cg->delta, v, n);
    CopyReals(cg->change, cg->product, model->rows);
    PetscCall(ConjugateSolve(cg, &(Budget){.enough = INFINITY, .deadline = NAN}, steps));
    if (!cg->solved) return PETSC_SUCCESS;
    CopyReals(v, cg->delta, n);
  }
}

/* Names the last column that has a real share in the null vector, as a statistician would drop. */
static PetscErrorCode FindDependent(const Model *model, const double *x, const Curvature *plain,
                                    double steps, Multiplicity *found) {
  SCRATCH(pool);
  Conjugate cg = {model, plain};
  double entries = model->op->entries;
  double *v = NULL;
  bool isNull = false;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  PetscCall(ConjugateCreate(&cg, found->unknowns, &pool));
  PetscCall(ModelScratch(model, &pool, model->columns, &v));
  for (PetscInt j = 0; j < model->columns; j++)
    cg.scale[j] = CanMove(model, x, j) ? 1 / plain->diagonal[j] : 0;
  steps = fmin(fmax(steps, cheapWork / entries), 2 * found->unknowns);
  PetscCall(FindNullVector(&cg, steps, v, &isNull));
  if (!isNull) return PETSC_SUCCESS;
  for (PetscInt j = 0; j < model->columns; j++) v[j] = plain->diagonal[j] * v[j] * v[j];
  double largest = LargestMagnitude(ModelCoefficients(model), v);
  PetscCall(ChannelMax(model->channel, &largest, 1));
  for (PetscInt j = 0; j < ModelCoefficients(model); j++) {
    if (v[j] > 1e-6 * largest)
      found->dependent = (double)(LayoutPlace(model->op->columnLayout, j) + 1);
  }
  return ChannelMax(model->channel, &found->dependent, 1);
}

PetscErrorCode FindMultiplicity(const Model *model, const double *x, double steps,
                                Multiplicity *found) {
  SCRATCH(pool);
  Curvature plain = {.mean = 1};
  *found = (Multiplicity){0};
  if (!model->penalty.leavesFree || model->penalty.coupledCount) return PETSC_SUCCESS;
  for (PetscInt j = 0; j < model->columns; j++) found->unknowns += CanMove(model, x, j);
  for (PetscInt i = 0; i < model->rows; i++) found->data += model->fit.weight[i] > 0;
  PetscCall(ChannelSum(model->channel, &found->unknowns, 2));
  if (found->unknowns > found->data ||
      found->unknowns <= CoordinatesHaveIntercept(&model->coordinates))
    return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, &pool, model->rows, &plain.rows));
  PetscCall(ModelScratch(model, &pool, model->columns, &plain.diagonal));
  for (PetscInt i = 0; i < model->rows; i++) plain.rows[i] = model->fit.weight[i] > 0;
  PetscCall(OperatorColumnSquares(model->op, model->channel, plain.rows, plain.diagonal));
  for (PetscInt j = 0; j < model->columns; j++)
    found->unseen += CanMove(model, x, j) && !(plain.diagonal[j] > 0);
  PetscCall(ChannelSum(model->channel, &found->unseen, 1));
  return found->unseen > 0 || found->unknowns > MOST_SEARCHED
             ? PETSC_SUCCESS
             : FindDependent(model, x, &plain, steps, found);
}
