#include "certificate/gap.h"

#include "operator/vector.h"

bool GapUsesConjugate(const Model *model) {
  const Penalty *penalty = &model->penalty;
  return penalty->separableCount && penalty->blocksHaveFactors &&
         !(penalty->leavesFree && model->fit.columnSums);
}

bool GapNeedsMove(const Model *model) {
  return !GapUsesConjugate(model) && (model->penalty.nonsmooth || model->fit.columnSums);
}

/* The move of a nonnegative loss serves for free entries too. */
bool GapNeedsProjection(const Model *model) {
  const bool unbounded = model->penalty.acts || CoordinatesHaveIntercept(&model->coordinates);
  return model->penalty.leavesFree && !model->fit.columnSums && unbounded;
}

bool GapExists(const Model *model) {
  return model->convex && model->analytic &&
         (model->penalty.acts || model->fit.columnSums || model->boxed);
}

const double *GapGradient(const Model *model, const Point *point) {
  return GapUsesConjugate(model) ? point->coupled : point->gradient;
}

/* R(x) - R(y) + <v, x - y> at the y that makes it largest, where R is g with the k-th separable
 * term. A part of g on blocks enters by a tangent. The rest is a separable norm, so r'(y) is -v
 * shrunk. */
static double GainWith(const Penalty *penalty, const Chunk *s, const Point *point, const double *v,
                       int k) {
  const Term *g = penalty->g;
  const Term *r = penalty->separable[k];
  double *y = penalty->work[0];
  for (int other = 0; other < penalty->separableCount; other++) {
    if (other == k) continue;
    const Term *tangent = penalty->separable[other];
    tangent->kind->separable->addGradient(tangent, s, PointAt(point, s, other), v,
                                          penalty->work[1]);
    v = penalty->work[1];
  }
  for (; g->kind->onBlocks; g = g->inner) {
    CopyReals(penalty->work[1], v, s->count);
    g->kind->nonsmooth->addNearestSubgradient(g, s, point->x + s->at, penalty->work[1]);
    v = penalty->work[1];
  }
  Scale(s->count, -1, v, y);
  if (g->weight > 0) g->kind->nonsmooth->shrink(g, s, y);
  const double gain = r->kind->separable->gain(r, s, PointAt(point, s, k), v, y);
  return g->weight > 0
             ? gain + g->kind->value(g, s, (At){point->x + s->at}) - g->kind->value(g, s, (At){y})
             : gain;
}

double GapWithoutMove(const Model *model, const Point *point, const double *v) {
  const Penalty *penalty = &model->penalty;
  double gap = 0;
  if (!penalty->separableCount) return GapAfterMove(model, point, v, 0);
  FOR_CHUNKS (penalty, s) {
    double least = INFINITY;
    for (int k = 0; k < penalty->separableCount; k++)
      least = fmin(least, GainWith(penalty, s, point, v + s->at, k));
    gap += least;
  }
  return gap;
}

double GapLeastMove(const Model *model, const Point *point, const double *v) {
  const Term *g = model->penalty.g;
  const Fit *fit = &model->fit;
  double most = 0;
  FOR_CHUNKS (&model->penalty, s) {
    const DualMove move = {FunctionDualShrink(fit->function),
                           fit->columnSums ? fit->columnSums + s->at : NULL};
    most = fmax(most, g->kind->nonsmooth->leastMove(g, s, point->x + s->at, v + s->at, move));
  }
  return most;
}

double GapTangents(const Model *model, const Point *point) {
  const Penalty *penalty = &model->penalty;
  double sum = 0;
  for (int k = 0; !GapUsesConjugate(model) && k < penalty->separableCount; k++)
    sum += PenaltyValueOf(penalty, point, penalty->separable[k]);
  return sum;
}

double GapAfterMove(const Model *model, const Point *point, const double *v, double c) {
  const Penalty *penalty = &model->penalty;
  const Fit *fit = &model->fit;
  double *moved = penalty->work[0];
  double gap = 0;
  if (!(c < 1)) return INFINITY;
  FOR_CHUNKS (penalty, s) {
    Scale(s->count, 1 - FunctionDualShrink(fit->function) * c, v + s->at, moved);
    if (fit->columnSums) AddScaled(s->count, moved, c, fit->columnSums + s->at, moved);
    gap += penalty->g->kind->nonsmooth->gap(penalty->g, s, point->x + s->at, moved);
  }
  return gap;
}

/* This is a share too, since it calls the C library, whose bits depend on the processor. */
double GapOfLoss(const Model *model, const Point *point, double c, double misfit) {
  const Fit *fit = &model->fit;
  const double once = model->channel->rank == 0;
  const LossSums sums = {once * misfit, once * fit->dataSum,
                         fit->columnSums ? Dot(model->columns, fit->columnSums, point->x) +
                                               once * fit->backgroundSum
                                         : 0};
  if (!(c < 1)) return INFINITY;
  return fit->function->dualCost ? fit->function->dualCost(c, sums) : c * sums.misfit;
}
