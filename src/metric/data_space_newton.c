/* Semismooth Newton steps on the dual of the subproblem in data_space.h. u is kept from one
 * subproblem to the next, and the Gram matrix follows F by adding and removing columns. */
#include "base/simd.h"
#include "metric/data_space.h"
#include "operator/vector.h"

/* A subproblem ends after the first count if y descends, and else after the second. */
enum { USUAL_STEPS = 10, MOST_STEPS = 40, MOST_TRIALS = 30 };

/* It also ends once its gap is this share of what y gains. */
static const double exactShare = 1e-12, inexactShare = 0.1;

/* Of the dual's slope at the end of a search, relative to that at its start. */
static const double searchTolerance = 1e-3;

/* Two values of F that are this near count as the same. */
static const double sameShare = 1e-9;

/* Sets y, and `pull` to the gradient that it is the prox of. */
static void Follow(DataSpace *s, const Point *point, double t, double *y) {
  const Penalty *g = &s->model->penalty;
  FOR_CHUNKS (g, c) {
    AddScaled(c->count, s->image + c->at, t, s->imageChange + c->at, s->pull + c->at);
    AddScaled(c->count, s->pull + c->at, 1, s->rest + c->at, s->pull + c->at);
    g->g->kind->nonsmooth->prox(g->g, c, ProxOn(c, (Prox){point->x, s->pull, s->step, y}));
  }
}

/* The dual's derivative at u + t change is <(u + t change - slopes) / W - A (y - x), change>. */
static PetscErrorCode Differentiate(DataSpace *s, const Point *point, double t, double *y,
                                    double *slope) {
  const Model *model = s->model;
  double sum = 0;
  Follow(s, point, t, y);
  for (PetscInt i = 0; i < model->rows; i++) {
    if (s->weights[i] > 0)
      sum += (s->u[i] + t * s->change[i] - s->slopes[i]) / s->weights[i] * s->change[i];
  }
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < model->columns; j++) sum -= s->imageChange[j] * (y[j] - point->x[j]);
  *slope = sum;
  return ChannelSum(model->channel, slope, 1);
}

/* Moves u to the minimiser along `change` within [0, 1], by the Illinois method. The derivative
 * rises, and takes no product. */
static PetscErrorCode Search(DataSpace *s, const Point *point, double *y, double *t) {
  double ends[2] = {0, 1};
  double slopes[2];
  int kept = -1;
  PetscCall(Differentiate(s, point, *t = 0, y, &slopes[0]));
  const double tolerance = -searchTolerance * slopes[0];
  if (!(tolerance > 0)) return PETSC_SUCCESS;
  PetscCall(Differentiate(s, point, *t = 1, y, &slopes[1]));
  double slope = fmax(slopes[1], 0);
  for (int trial = 0; fabs(slope) > tolerance && trial < MOST_TRIALS; trial++) {
    *t = (ends[0] * slopes[1] - ends[1] * slopes[0]) / (slopes[1] - slopes[0]);
    PetscCall(Differentiate(s, point, *t, y, &slope));
    const int side = slope > 0;
    ends[side] = *t;
    slopes[side] = slope;
    if (kept == 1 - side) slopes[kept] /= 2;
    kept = 1 - side;
  }
  AddScaled(s->model->rows, s->u, *t, s->change, s->u);
  AddScaled(s->model->columns, s->image, *t, s->imageChange, s->image);
  return PETSC_SUCCESS;
}

/* Along a path F changes by one factor on all entries, which needs no new Gram matrix. */
static PetscErrorCode FindCommonFactor(const DataSpace *s, double *factor) {
  *factor = 0;
  for (PetscInt j = 0; j < s->model->columns && *factor == 0; j++) {
    if (s->slope[j] > 0 && s->gram.inGram[j] > 0) *factor = s->slope[j] / s->gram.inGram[j];
  }
  PetscCall(ChannelMax(s->model->channel, factor, 1));
  if (*factor == 0 || fabs(*factor - 1) <= sameShare) *factor = 1;
  return PETSC_SUCCESS;
}

typedef struct {
  double factor;
  double changed, free;
} Changes;

static bool Differs(double now, double then) {
  return fabs(now - then) > sameShare * now;
}

/* Sets `slope` to the F of the present y. */
static PetscErrorCode CountChanges(DataSpace *s, const Point *point, double *y, Changes *c) {
  *c = (Changes){0};
  PenaltyProxSlope(&s->model->penalty, (Prox){point->x, s->pull, s->step, y}, s->slope);
  PetscCall(FindCommonFactor(s, &c->factor));
  for (PetscInt j = 0; j < s->model->columns; j++) {
    c->changed += Differs(s->slope[j], c->factor * s->gram.inGram[j]);
    c->free += s->slope[j] > 0;
  }
  return ChannelSum(s->model->channel, &c->changed, 2);
}

/* From nothing, where that takes fewer columns. */
static PetscErrorCode UpdateGram(DataSpace *s, Changes c) {
  const Model *model = s->model;
  RowGram *gram = &s->gram;
  double *added = s->imageChange;
  const double factor = c.changed >= c.free ? 0 : c.factor;
  CyclicRestore(&gram->matrix);
  if (c.changed == 0 && c.factor == 1) return PETSC_SUCCESS;
  FillReals(s->change, sqrt(factor), model->rows);
  if (factor != 1) PetscCall(CyclicScale(&gram->matrix, s->change));
  for (PetscInt j = 0; j < model->columns; j++) {
    const double before = factor * gram->inGram[j];
    added[j] = Differs(s->slope[j], before) ? s->slope[j] - before : 0;
    gram->inGram[j] = added[j] != 0 ? s->slope[j] : before;
  }
  if (c.changed > 0) PetscCall(CyclicAddRowGram(&gram->matrix, added));
  CyclicSave(&gram->matrix);
  return PETSC_SUCCESS;
}

/* Removing columns leaves rounding behind, so a matrix that fails is built anew. */
static PetscErrorCode Factor(DataSpace *s, Changes c) {
  RowGram *gram = &s->gram;
  if (gram->factored && c.changed == 0 && c.factor == 1) return PETSC_SUCCESS;
  for (int attempt = 0; attempt < 2; attempt++) {
    PetscInt failedAt = 0;
    PetscCall(UpdateGram(s, c));
    PetscCall(CyclicScale(&gram->matrix, s->roots));
    FillReals(s->change, 1, s->model->rows);
    PetscCall(CyclicAddDiagonal(&gram->matrix, s->change));
    PetscCall(CyclicFactor(&gram->matrix, &failedAt));
    gram->factored = !failedAt;
    if (gram->factored || c.changed >= c.free) break;
    c.changed = c.free;
  }
  return PETSC_SUCCESS;
}

typedef struct {
  double gap;   /* of the subproblem: half the residual's square */
  double value; /* of its objective at y, which is 0 at x */
} Outcome;

/* Leaves the residual W^1/2 A (y - x) - (u - slopes) / W^1/2 in `product`. */
static PetscErrorCode Examine(DataSpace *s, const Point *point, const double *y, Outcome *outcome) {
  const Model *model = s->model;
  double *d = s->imageChange;
  AddScaled(model->columns, y, -1, point->x, d);
  PetscCall(ModelSweep(model, (Sweep){d, s->product}));
  outcome->value = PenaltyDecrease(&model->penalty, point->x, s->rest, d) +
                   Dot(model->columns, point->lossGradient, d) +
                   (SquaresOver(model->columns, d, s->step) +
                    WeightedSquares(model->rows, s->weights, s->product)) /
                       2;
  for (PetscInt i = 0; i < model->rows; i++) {
    const double root = s->roots[i];
    s->product[i] = root > 0 ? root * s->product[i] - (s->u[i] - s->slopes[i]) / root : 0;
  }
  outcome->gap = Dot(model->rows, s->product, s->product) / 2;
  return ChannelSum(model->channel, &outcome->gap, 2);
}

/* The first search goes from the last u, or from 0, towards the loss's slopes. */
PetscErrorCode DataSpaceIterate(DataSpace *s, const Point *point, double *y, bool *found) {
  const Model *model = s->model;
  const double share = s->exact ? exactShare : inexactShare;
  double t = 0;
  AddScaled(model->rows, s->slopes, -1, s->u, s->change);
  AddScaled(model->columns, point->lossGradient, -1, s->image, s->imageChange);
  PetscCall(Search(s, point, y, &t));
  *found = true;
  for (int step = 0; step < MOST_STEPS; step++) {
    Changes changes;
    Outcome outcome;
    PetscCall(CountChanges(s, point, y, &changes));
    if (step > 0 && (t == 0 || (t == 1 && changes.changed == 0))) break;
    PetscCall(Examine(s, point, y, &outcome));
    if (outcome.gap <= -share * outcome.value || (step >= USUAL_STEPS && outcome.value < 0)) break;
    PetscCall(Factor(s, changes));
    *found = s->gram.factored;
    if (!*found) break;
    PetscCall(CyclicSolve(&s->gram.matrix, s->product, s->change));
    Multiply(model->rows, s->roots, s->change, s->change);
    PetscCall(ModelSweep(model, TransposedSweep(s->change, s->imageChange)));
    PetscCall(Search(s, point, y, &t));
  }
  return PETSC_SUCCESS;
}
