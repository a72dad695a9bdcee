/* The labels are separated if some v has margins b Av >= 0, not all 0, and costs no penalty (Albert
 * and Anderson, 1984). The solver runs out along such a v, so x is v plus a part that stays finite.
 * Conjugate gradients take that part out: they minimise |Av|^2, from v = x, over the rows that x
 * does not fit with certainty. Only a v that is then seen to separate counts. */
#include "certificate/separation.h"

#include "certificate/normal.h"
#include "operator/vector.h"

enum { MOST_ROUNDS = 12, LEAST_STEPS = 500 };

/* A row is fitted with certainty from this margin on: its loss is below 1e-4. */
static const double certain = 9;

/* A margin below this share of the largest counts as 0. One huge entry in A can make
 * the largest anything, so it counts as no more than the second. */
static const double negligible = 1e-7, mostUsual = 1e4;

typedef struct {
  const Model *model;
  NormalSystem *normal;
  double *v, *image, *change;
  double *held; /* 1 for the rows whose margin is to become 0 */
} Candidate;

/* Whether entry j may grow for ever with this sign. A bound of 1e20 stands for none. */
static bool IsFree(const Penalty *penalty, PetscInt j, double sign) {
  return penalty->free[j] &&
         (sign > 0 ? Nth(penalty->upper, j) >= 1e20 : Nth(penalty->lower, j) <= -1e20);
}

/* Drops the entries that may not grow, and counts the rows that what is left separates. The rows
 * with margins below `least` are held from now on. */
static PetscErrorCode Examine(const Candidate *c, double least, double *count, bool *hopeless) {
  const Model *model = c->model;
  const Fit *fit = &model->fit;
  double *margins = c->normal->product;
  double extremes[2] = {0, 0}; /* the largest margin, and minus the least */
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!IsFree(&model->penalty, j, c->v[j])) c->v[j] = c->normal->scale[j] = 0;
  }
  PetscCall(ModelSweep(model, (Sweep){.x = c->v, .product = margins}));
  for (PetscInt i = 0; i < model->rows; i++) {
    margins[i] *= fit->weight[i] > 0 ? fit->b[i] : 0;
    extremes[0] = fmax(extremes[0], margins[i]);
    extremes[1] = fmax(extremes[1], -margins[i]);
  }
  PetscCall(ChannelMax(model->channel, extremes, 2));
  const double zero = negligible * fmin(extremes[0], mostUsual);
  const bool separates = extremes[0] >= 1 && extremes[1] <= zero;
  *count = 0;
  *hopeless = !(extremes[0] >= fmax(least, 1));
  for (PetscInt i = 0; i < model->rows; i++) {
    *count += separates && margins[i] > 100 * zero;
    if (fit->weight[i] > 0 && margins[i] < least) c->held[i] = 1;
  }
  return ChannelSum(model->channel, count, 1);
}

/* Total variation lets only the constants grow, and only if all entries may. */
static PetscErrorCode KeepConstant(const Candidate *c) {
  const Model *model = c->model;
  const PetscInt n = model->penalty.coupled[0]->count;
  double sums[3] = {Sum(n, c->v)};
  for (PetscInt j = 0; j < n; j++) {
    sums[1] += !IsFree(&model->penalty, j, 1);
    sums[2] += !IsFree(&model->penalty, j, -1);
  }
  PetscCall(ChannelSum(model->channel, sums, 3));
  FillReals(c->v, sums[sums[0] > 0 ? 1 : 2] == 0 ? sums[0] : 0, n);
  FillReals(c->normal->scale, 0, n);
  return PETSC_SUCCESS;
}

PetscErrorCode CountSeparatedRows(const Model *model, const double *x, double *count) {
  const PetscInt n = model->columns;
  SCRATCH(pool);
  NORMAL(normal);
  Candidate c = {model, &normal};
  double **columns[] = {&c.v, &c.image, &c.change};
  PetscInt steps = (PetscInt)fmax(LEAST_STEPS, model->channel->passes / 2);
  bool hopeless = false;
  *count = 0;
  if (!model->analytic || !model->penalty.leavesFree ||
      model->penalty.coupledCount > !!model->penalty.variation)
    return PETSC_SUCCESS;
  for (int k = 0; k < COUNT(columns); k++) PetscCall(ModelScratch(model, &pool, n, columns[k]));
  PetscCall(ModelScratch(model, &pool, model->rows, &c.held));
  PetscCall(NormalSetUp(model, c.held, &pool, &normal));
  PetscCall(OperatorColumnSquares(model->op, model->channel, model->fit.weight, normal.scale));
  for (PetscInt j = 0; j < n; j++) normal.scale[j] = normal.scale[j] > 0 ? 1 / normal.scale[j] : 0;
  CopyReals(c.v, x, n);
  if (model->penalty.coupledCount) PetscCall(KeepConstant(&c));
  PetscCall(Examine(&c, certain, count, &hopeless));
  for (int round = 0; round < MOST_ROUNDS && *count == 0 && !hopeless && steps > 0; round++) {
    bool solved = false;
    PetscCall(normal.krylov.matrix(&normal, c.v, c.image));
    /* Beyond this tolerance rounding would drive the steps, along the null space. */
    PetscCall(KrylovSolve(&normal.krylov, c.image, 1e-11, &steps, c.change, &solved));
    AddScaled(n, c.v, -1, c.change, c.v);
    PetscCall(Examine(&c, 0, count, &hopeless));
  }
  return PETSC_SUCCESS;
}
