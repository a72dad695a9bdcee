/* Projected gradient steps find the entries that g leaves free, and conjugate gradients minimise
 * over them, preconditioned by the Cholesky factor (after More and Toraldo, 1991). Where g = 0 and
 * the factor is new, that is one step. The objective here is lambda times the subproblem's. */
#include "metric/coupled.h"

#include "base/simd.h"
#include "operator/vector.h"

enum { MOST_FACES = 60, MOST_HALVINGS = 30, MOST_STEPS = 300 };

static const double tolerance = 1e-8; /* on squared residuals */

PetscErrorCode CoupledSetUp(Coupled *coupled, bool saving, const char *what) {
  Model *model = coupled->base.model;
  Require(model->channel->comm, !model->penalty.custom,
          "the %s kernel cannot go with a separable term of your own", coupled->base.kernel->name);
  double **arrays[] = {&coupled->residual, &coupled->free,           &coupled->direction,
                       &coupled->image,    &coupled->trial,          &coupled->move,
                       &coupled->search,   &coupled->defect,         &coupled->preconditioned,
                       &coupled->earlier,  &coupled->earlierResidual};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, model->columns, arrays[k]));
  return CyclicCreate(model, saving, what, &coupled->factor);
}

PetscErrorCode CoupledDestroy(Metric *metric) {
  return CyclicDestroy(&((Coupled *)metric)->factor);
}

static PetscErrorCode GlobalDot(Model *model, const double *a, const double *b, double *dot) {
  *dot = Dot(model->columns, a, b);
  return ChannelSum(model->channel, dot, 1);
}

static PetscErrorCode Precondition(Coupled *c, double *product) {
  Model *model = c->base.model;
  PetscCall(CyclicSolve(&c->factor, c->defect, c->preconditioned));
  Multiply(model->columns, c->preconditioned, c->free, c->preconditioned);
  return GlobalDot(model, c->defect, c->preconditioned, product);
}

/* Adds to `direction` the solution of H e = defect on the free entries. */
static PetscErrorCode ConjugateGradients(Coupled *c, int mostSteps, bool *solved) {
  Model *model = c->base.model;
  const PetscInt n = model->columns;
  double first = 0;
  PetscCall(Precondition(c, &first));
  CopyReals(c->search, c->preconditioned, n);
  double product = first;
  for (int step = 0; step < mostSteps && product > tolerance * first; step++) {
    double curvature = 0;
    PetscCall(c->apply(c, c->search, c->image));
    Multiply(n, c->image, c->free, c->image);
    PetscCall(GlobalDot(model, c->search, c->image, &curvature));
    if (!(curvature > 0)) break;
    AddScaled(n, c->direction, product / curvature, c->search, c->direction);
    AddScaled(n, c->defect, -product / curvature, c->image, c->defect);
    const double previous = product;
    PetscCall(Precondition(c, &product));
    AddScaled(n, c->preconditioned, product / previous, c->search, c->search);
  }
  *solved = !(product > tolerance * first);
  return PETSC_SUCCESS;
}

static PetscErrorCode FindNewtonDirection(Coupled *c, const Penalty *g, const double *y) {
  PenaltyProxSlope(g, y, c->residual, c->base.step, y, c->free);
  for (PetscInt j = 0; j < g->count; j++) {
    c->free[j] = c->free[j] > 0;
    c->defect[j] = -c->free[j] * (c->residual[j] + copysign(g->l1, y[j]));
    c->direction[j] = 0;
  }
  bool solved = false;
  if (c->factored)
    PetscCall(ConjugateGradients(c, c->refactor ? c->patience : MOST_STEPS, &solved));
  if (solved || !c->refactor) return PETSC_SUCCESS;
  PetscCall(c->refactor(c, c->free));
  c->factored = true;
  return ConjugateGradients(c, c->patience, &solved);
}

typedef struct {
  double decrease, curvature, cut; /* the last counts the entries that the projection changed */
} Outcome;

/* Tries the projection of y + s direction, in which no entry crosses the l1 term's kink. */
static PetscErrorCode Try(Coupled *c, const Penalty *g, const double *y, double s,
                          Outcome *outcome) {
  outcome->cut = 0;
  for (PetscInt j = 0; j < g->count; j++) {
    const double moved = y[j] + s * c->direction[j];
    const bool crossed = g->l1 > 0 && ((y[j] > 0 && moved < 0) || (y[j] < 0 && moved > 0));
    c->trial[j] = Clip(crossed ? 0 : moved, g->lower[j], g->upper[j]);
    c->move[j] = c->trial[j] - y[j];
    outcome->cut += c->trial[j] != moved;
  }
  PetscCall(c->apply(c, c->move, c->image));
  outcome->decrease = PenaltyDecrease(g, y, c->residual, c->move);
  outcome->curvature = Dot(g->count, c->move, c->image);
  return ChannelSum(c->base.model->channel, &outcome->decrease, 3);
}

/* Returns what the objective lost. */
static double Take(Coupled *c, const Penalty *g, Outcome outcome, double *y) {
  CopyReals(y, c->trial, g->count);
  AddScaled(g->count, c->residual, 1, c->image, c->residual);
  return -outcome.decrease - outcome.curvature / 2;
}

static PetscErrorCode Descend(Coupled *c, const Penalty *g, double *y, double *gain) {
  double s = 1;
  for (int halving = 0; halving < MOST_HALVINGS; halving++) {
    Outcome outcome;
    PetscCall(Try(c, g, y, s, &outcome));
    if (outcome.decrease == 0 && outcome.curvature == 0) break;
    if (outcome.decrease + outcome.curvature / 2 < 1e-2 * fmin(outcome.decrease, 0)) {
      *gain += Take(c, g, outcome, y);
      break;
    }
    s *= outcome.decrease < 0 ? Clip(-outcome.decrease / outcome.curvature, 0.25, 0.5) : 0.5;
  }
  return PETSC_SUCCESS;
}

/* Where H is badly conditioned, cutting a Newton step costs far more than it gains, until the free
 * entries have made up for the cut. So whole steps are taken until none is cut, and judged then. */
static PetscErrorCode ProjectedNewton(Coupled *c, const Penalty *g, double *y, double *gain) {
  Outcome outcome = {.cut = 1};
  double total = 0;
  CopyReals(c->earlier, y, g->count);
  CopyReals(c->earlierResidual, c->residual, g->count);
  for (int step = 0; outcome.cut > 0 && step < MOST_FACES; step++) {
    PetscCall(FindNewtonDirection(c, g, y));
    PetscCall(Try(c, g, y, 1, &outcome));
    total += Take(c, g, outcome, y);
  }
  if (total >= 0) {
    *gain += total;
    return PETSC_SUCCESS;
  }
  CopyReals(y, c->earlier, g->count);
  CopyReals(c->residual, c->earlierResidual, g->count);
  PetscCall(FindNewtonDirection(c, g, y));
  return Descend(c, g, y, gain);
}

static PetscErrorCode VisitFace(Coupled *c, const Penalty *g, double *y, double *gain) {
  if (PenaltyHasKinks(g)) {
    PenaltyProx(g, y, c->residual, c->base.step, c->direction);
    AddScaled(g->count, c->direction, -1, y, c->direction);
    PetscCall(Descend(c, g, y, gain));
  }
  return ProjectedNewton(c, g, y, gain);
}

PetscErrorCode CoupledSolve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature) {
  Coupled *c = (Coupled *)metric;
  Penalty g = metric->model->penalty;
  g.l1 *= lambda;
  Invert(g.count, 1, metric->h, metric->step);
  CopyReals(y, point->x, g.count);
  Scale(g.count, lambda, point->gradient, c->residual);
  double total = 0;
  for (int face = 0; face < (PenaltyHasKinks(&g) ? MOST_FACES : 1); face++) {
    double gain = 0;
    PetscCall(VisitFace(c, &g, y, &gain));
    total += gain;
    if (gain <= tolerance * total) break;
  }
  AddScaled(g.count, y, -1, point->x, c->move);
  AddScaled(g.count, c->residual, -lambda, point->gradient, c->image);
  *curvature = Dot(g.count, c->move, c->image);
  return PETSC_SUCCESS;
}
