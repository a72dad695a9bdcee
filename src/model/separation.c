/* The labels are separated if some v has margins b Av >= 0, not all 0, and costs no penalty (Albert
 * and Anderson, 1984). The solver runs out along such a v, so x is v plus a part that stays finite.
 * Conjugate gradients take that part out: they minimise |Av|^2, from v = x, over the rows that x
 * does not fit with certainty. Only a v that is then seen to separate counts. */
#include "model/separation.h"

#include "operator/vector.h"

enum { MOST_ROUNDS = 12, LEAST_STEPS = 500 };

/* A row is fitted with certainty from this margin on: its loss is below 1e-4. */
static const double certain = 9;

/* A margin below this share of the largest counts as 0. */
static const double negligible = 1e-7;

typedef struct {
  Model *model;
  double *v, *margins;
  double *held;  /* 1 for the rows whose margin is to become 0 */
  double *scale; /* the preconditioner; 0 for the entries that stay 0 */
  double *residual, *search, *image;
  double steps; /* left */
} Candidate;

/* Whether entry j may grow for ever with this sign. A bound of 1e20 stands for none. */
static bool IsFree(const Penalty *penalty, PetscInt j, double sign) {
  return sign > 0 ? penalty->upper[j] >= 1e20 : penalty->lower[j] <= -1e20;
}

/* extremes = the largest margin and minus the least. */
static PetscErrorCode MeasureMargins(Candidate *c, double extremes[2]) {
  Model *model = c->model;
  PetscCall(ModelSweep(model, (Sweep){.x = c->v, .product = c->margins}));
  extremes[0] = extremes[1] = 0;
  for (PetscInt i = 0; i < model->rows; i++) {
    c->margins[i] *= model->weight[i] > 0 ? model->b[i] : 0;
    extremes[0] = fmax(extremes[0], c->margins[i]);
    extremes[1] = fmax(extremes[1], -c->margins[i]);
  }
  return ChannelMax(model->channel, extremes, 2);
}

/* Conjugate gradients on A^T held A v = 0. */
static PetscErrorCode ZeroHeldRows(Candidate *c) {
  Model *model = c->model;
  const PetscInt n = model->columns;
  double previous = INFINITY;
  double largest = 0;
  PetscCall(ModelGramProduct(model, c->held, c->v, c->margins, c->residual));
  for (; c->steps > 0; c->steps--) {
    double product = WeightedSquares(n, c->scale, c->residual);
    PetscCall(ChannelSum(model->channel, &product, 1));
    /* Rounding would soon drive the steps, along the null space. */
    largest = fmax(largest, product);
    if (!(product > 1e-22 * largest)) break;
    for (PetscInt j = 0; j < n; j++)
      c->search[j] = product / previous * c->search[j] - c->scale[j] * c->residual[j];
    PetscCall(ModelGramProduct(model, c->held, c->search, c->margins, c->image));
    double curvature = WeightedSquares(model->rows, c->held, c->margins);
    PetscCall(ChannelSum(model->channel, &curvature, 1));
    if (!(curvature > 0)) break;
    AddScaled(n, c->v, product / curvature, c->search, c->v);
    AddScaled(n, c->residual, product / curvature, c->image, c->residual);
    previous = product;
  }
  return PETSC_SUCCESS;
}

/* Drops the entries that a bound stops, and says whether what is left separates. Otherwise the rows
 * with margins below `least` are held from now on. */
static PetscErrorCode Examine(Candidate *c, double least, double *count, bool *hopeless) {
  Model *model = c->model;
  double extremes[2];
  for (PetscInt j = 0; j < model->columns; j++) {
    if (c->v[j] != 0 && !IsFree(&model->penalty, j, c->v[j])) c->v[j] = c->scale[j] = 0;
  }
  PetscCall(MeasureMargins(c, extremes));
  const bool separates = extremes[0] >= 1 && extremes[1] <= negligible * extremes[0];
  *count = 0;
  *hopeless = !(extremes[0] >= fmax(least, 1));
  for (PetscInt i = 0; i < model->rows; i++) {
    *count += separates && c->margins[i] > 100 * negligible * extremes[0];
    if (model->weight[i] > 0 && c->margins[i] < least) c->held[i] = 1;
  }
  return ChannelSum(model->channel, count, 1);
}

/* Total variation lets only the constants grow. */
static PetscErrorCode ExamineConstants(Candidate *c, double *count) {
  bool hopeless = false;
  double size = LargestMagnitude(c->model->columns, c->v);
  PetscCall(ChannelMax(c->model->channel, &size, 1));
  for (int sign = -1; sign <= 1 && *count == 0; sign += 2) {
    double stopped = 0;
    for (PetscInt j = 0; j < c->model->columns; j++)
      stopped += !IsFree(&c->model->penalty, j, sign);
    PetscCall(ChannelSum(c->model->channel, &stopped, 1));
    FillReals(c->v, sign * size, c->model->columns);
    if (stopped == 0) PetscCall(Examine(c, 0, count, &hopeless));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode CountSeparatedRows(Model *model, const Point *point, double *count) {
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  SCRATCH(pool);
  Candidate c = {.model = model, .steps = fmax(LEAST_STEPS, model->passes / 2)};
  double **columns[] = {&c.v, &c.scale, &c.residual, &c.search, &c.image};
  bool hopeless = false;
  *count = 0;
  if (penalty->l1 + penalty->l2 + penalty->lp > 0 || !model->builtIn) return PETSC_SUCCESS;
  for (int k = 0; k < COUNT(columns); k++) PetscCall(ModelScratch(model, &pool, n, columns[k]));
  PetscCall(ModelScratch(model, &pool, model->rows, &c.margins));
  PetscCall(ModelScratch(model, &pool, model->rows, &c.held));
  CopyReals(c.v, point->x, n);
  if (model->smoothCount) return ExamineConstants(&c, count);
  PetscCall(ModelColumnSquares(model, model->weight, c.scale));
  for (PetscInt j = 0; j < n; j++) c.scale[j] = c.scale[j] > 0 ? 1 / c.scale[j] : 0;
  PetscCall(Examine(&c, certain, count, &hopeless));
  for (int round = 0; round < MOST_ROUNDS && *count == 0 && !hopeless && c.steps > 0; round++) {
    PetscCall(ZeroHeldRows(&c));
    PetscCall(Examine(&c, 0, count, &hopeless));
  }
  return PETSC_SUCCESS;
}
