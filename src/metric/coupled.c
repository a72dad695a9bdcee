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
  double **arrays[] = {&coupled->residual, &coupled->free,      &coupled->direction,
                       &coupled->image,    &coupled->trial,     &coupled->move,
                       &coupled->search,   &coupled->remainder, &coupled->preconditioned};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(PoolNew(&model->pool, model->columns, arrays[k]));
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
  PetscCall(CyclicSolve(&c->factor, c->remainder, c->preconditioned));
  Multiply(model->columns, c->preconditioned, c->free, c->preconditioned);
  return GlobalDot(model, c->remainder, c->preconditioned, product);
}

/* Adds to `direction` the solution of H e = remainder on the free entries. */
static PetscErrorCode ConjugateGradients(Coupled *c, int mostSteps, bool *solved) {
  Model *model = c->base.model;
  const PetscInt n = model->columns;
  double first = 0;
  PetscCall(Precondition(c, &first));
  CopyReals(c->search, c->preconditioned, n);
  double product = first;
  for (int step = 0; step < mostSteps && product > tolerance * first; step++) {
    double bend = 0;
    PetscCall(c->apply(c, c->search, c->image));
    Multiply(n, c->image, c->free, c->image);
    PetscCall(GlobalDot(model, c->search, c->image, &bend));
    if (!(bend > 0)) break;
    AddScaled(n, c->direction, product / bend, c->search, c->direction);
    AddScaled(n, c->remainder, -product / bend, c->image, c->remainder);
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
    c->remainder[j] = -c->free[j] * (c->residual[j] + copysign(g->l1, y[j]));
    c->direction[j] = 0;
  }
  bool solved = false;
  if (c->factored) PetscCall(ConjugateGradients(c, c->refactor ? c->patience : MOST_STEPS, &solved));
  if (solved || !c->refactor) return PETSC_SUCCESS;
  PetscCall(c->refactor(c, c->free));
  c->factored = true;
  return ConjugateGradients(c, c->patience, &solved);
}

/* No entry crosses the l1 term's kink. */
static void Project(const Coupled *c, const Penalty *g, const double *y, double s) {
  for (PetscInt j = 0; j < g->count; j++) {
    const double moved = y[j] + s * c->direction[j];
    const bool crossed = g->l1 > 0 && ((y[j] > 0 && moved < 0) || (y[j] < 0 && moved > 0));
    c->trial[j] = Clip(crossed ? 0 : moved, g->lower[j], g->upper[j]);
    c->move[j] = c->trial[j] - y[j];
  }
}

/* Moves y along the projection of `direction`, and adds what the objective lost to `gain`. */
static PetscErrorCode Descend(Coupled *c, const Penalty *g, double *y, double *gain) {
  const PetscInt n = g->count;
  double s = 1;
  for (int halving = 0; halving < MOST_HALVINGS; halving++) {
    Project(c, g, y, s);
    PetscCall(c->apply(c, c->move, c->image));
    double sums[2] = {PenaltyDecrease(g, y, c->residual, c->move), Dot(n, c->move, c->image)};
    PetscCall(ChannelSum(c->base.model->channel, sums, 2));
    if (sums[1] == 0 && sums[0] == 0) break;
    if (sums[0] + sums[1] / 2 < 1e-2 * fmin(sums[0], 0)) {
      CopyReals(y, c->trial, n);
      AddScaled(n, c->residual, 1, c->image, c->residual);
      *gain -= sums[0] + sums[1] / 2;
      break;
    }
    s *= sums[0] < 0 ? Clip(-sums[0] / sums[1], 0.25, 0.5) : 0.5;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode VisitFace(Coupled *c, const Penalty *g, double *y, double *gain) {
  if (PenaltyHasKinks(g)) {
    PenaltyProx(g, y, c->residual, c->base.step, c->direction);
    AddScaled(g->count, c->direction, -1, y, c->direction);
    PetscCall(Descend(c, g, y, gain));
  }
  PetscCall(FindNewtonDirection(c, g, y));
  return Descend(c, g, y, gain);
}

PetscErrorCode CoupledSolve(Metric *metric, const Point *point, double lambda, double *y,
                            double *bend) {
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
  *bend = Dot(g.count, c->move, c->image);
  return PETSC_SUCCESS;
}
