/* Projected gradient steps find the entries that g leaves free, and conjugate gradients minimise
 * over them, preconditioned by the Cholesky factor (after More and Toraldo, 1991). Where g = 0 and
 * the factor is new, that is one step. */
#include "metric/coupled.h"

#include "base/simd.h"
#include "operator/vector.h"

enum { MOST_FACES = 60, MOST_HALVINGS = 30, MOST_STEPS = 300 };

static const double tolerance = 1e-8; /* on squared residuals */

/* out = H v / lambda. */
static PetscErrorCode Apply(Coupled *c, const double *v, double *out) {
  PetscCall(c->apply(c, v, out));
  Scale(c->base.model->columns, 1 / c->lambda, out, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode ApplyOnFace(void *context, const double *v, double *out) {
  Coupled *c = context;
  PetscCall(Apply(c, v, out));
  for (PetscInt j = 0; j < c->base.model->columns; j++)
    out[j] = c->free[j] * (out[j] + c->extra[j] * v[j]);
  return PETSC_SUCCESS;
}

PetscErrorCode CoupledInvert(Coupled *c, const double *v, double *out) {
  return c->sparse.matrix ? PreconditionerApply(&c->sparse, c->base.model->channel, v, out)
                          : CyclicSolve(&c->factor, v, out);
}

static PetscErrorCode Precondition(void *context, const double *v, double *out) {
  Coupled *c = context;
  PetscCall(CoupledInvert(c, v, out));
  Multiply(c->base.model->columns, out, c->free, out);
  return PETSC_SUCCESS;
}

PetscErrorCode CoupledSetUp(Coupled *c, bool saving, const char *what) {
  const Model *model = c->base.model;
  Require(model->channel->comm, model->penalty.g->kind->nonsmooth->addSubgradient,
          "the %s kernel cannot go with a nonsmooth term of your own", c->base.kernel->name);
  double **arrays[] = {&c->gradient, &c->subgradient, &c->free, &c->extra,   &c->direction,
                       &c->image,    &c->trial,       &c->move, &c->earlier, &c->earlierGradient};
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(ModelNew(model, model->columns, arrays[k]));
  if (!c->sparse.matrix)
    PetscCall(CyclicCreate(model, model->op->columnLayout, saving, what, &c->factor));
  c->krylov = (Krylov){ApplyOnFace, Precondition, c};
  return KrylovSetUp(&c->krylov, model->op->columnLayout);
}

PetscErrorCode CoupledDestroy(Metric *metric) {
  PetscCall(KrylovDestroy(&((Coupled *)metric)->krylov));
  PetscCall(PreconditionerDestroy(&((Coupled *)metric)->sparse));
  return CyclicDestroy(&((Coupled *)metric)->factor);
}

/* Solves (H / lambda + extra) direction = -(gradient + subgradient) on the free entries. */
static PetscErrorCode FindNewtonDirection(Coupled *c, const Penalty *g, double *y) {
  double *defect = c->move;
  PetscInt steps = c->refactor ? c->patience : MOST_STEPS;
  bool solved = false;
  PenaltySubgradient(g, y, c->subgradient);
  PenaltyProxSlope(g, (Prox){y, c->gradient, c->base.step, y}, c->free);
  for (PetscInt j = 0; j < g->count; j++) {
    c->extra[j] = c->free[j] > 0 ? 1 / c->free[j] - 1 / c->base.step[j] : 0;
    c->free[j] = c->free[j] > 0;
    defect[j] = -c->free[j] * (c->gradient[j] + c->subgradient[j]);
  }
  if (c->factored)
    PetscCall(KrylovSolve(&c->krylov, defect, sqrt(tolerance), &steps, c->direction, &solved));
  if (solved || !c->refactor) return PETSC_SUCCESS;
  PetscCall(c->refactor(c, c->free));
  c->factored = true;
  steps = c->patience;
  return KrylovSolve(&c->krylov, defect, sqrt(tolerance), &steps, c->direction, &solved);
}

typedef struct {
  double decrease, curvature, cut; /* the last counts the entries that the projection changed */
} Outcome;

/* Tries the projection of y + s direction, in which no entry crosses a kink of g. */
static PetscErrorCode Try(Coupled *c, const Penalty *g, const double *y, double s,
                          Outcome *outcome) {
  outcome->cut = 0;
  for (PetscInt j = 0; j < g->count; j++) {
    const double moved = y[j] + s * c->direction[j];
    const bool crossed = c->subgradient[j] * moved < 0;
    c->trial[j] = Clip(crossed ? 0 : moved, Nth(g->lower, j), Nth(g->upper, j));
    c->move[j] = c->trial[j] - y[j];
    outcome->cut += c->trial[j] != moved;
  }
  PetscCall(Apply(c, c->move, c->image));
  outcome->decrease = PenaltyDecrease(g, y, c->gradient, c->move);
  outcome->curvature = Dot(g->count, c->move, c->image);
  return ChannelSum(c->base.model->channel, &outcome->decrease, 3);
}

/* Returns what the objective lost. */
static double Take(Coupled *c, const Penalty *g, Outcome outcome, double *y) {
  CopyReals(y, c->trial, g->count);
  AddScaled(g->count, c->gradient, 1, c->image, c->gradient);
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
  CopyReals(c->earlierGradient, c->gradient, g->count);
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
  CopyReals(c->gradient, c->earlierGradient, g->count);
  PetscCall(FindNewtonDirection(c, g, y));
  return Descend(c, g, y, gain);
}

static PetscErrorCode VisitFace(Coupled *c, const Penalty *g, double *y, double *gain) {
  if (PenaltyHasKinks(g)) {
    PenaltySubgradient(g, y, c->subgradient);
    PenaltyProx(g, (Prox){y, c->gradient, c->base.step, c->direction});
    AddScaled(g->count, c->direction, -1, y, c->direction);
    PetscCall(Descend(c, g, y, gain));
  }
  return ProjectedNewton(c, g, y, gain);
}

PetscErrorCode CoupledSolve(Metric *metric, const Point *point, double lambda, double *y,
                            double *curvature) {
  Coupled *c = (Coupled *)metric;
  const Penalty *g = &metric->model->penalty;
  c->lambda = lambda;
  Invert(g->count, lambda, metric->h, metric->step);
  CopyReals(y, point->x, g->count);
  CopyReals(c->gradient, point->gradient, g->count);
  double total = 0;
  for (int face = 0; face < (PenaltyHasKinks(g) ? MOST_FACES : 1); face++) {
    double gain = 0;
    PetscCall(VisitFace(c, g, y, &gain));
    total += gain;
    if (gain <= tolerance * total) break;
  }
  AddScaled(g->count, y, -1, point->x, c->move);
  AddScaled(g->count, c->gradient, -1, point->gradient, c->image);
  *curvature = lambda * Dot(g->count, c->move, c->image);
  return PETSC_SUCCESS;
}
