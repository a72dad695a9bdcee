#include "objective/penalty.h"

#include "base/simd.h"
#include "operator/vector.h"

bool PenaltyIsQuadratic(const Penalty *penalty) {
  bool quadratic = true;
  for (int k = 0; k < penalty->coupledCount; k++) quadratic &= penalty->coupled[k]->quadratic;
  for (int k = 0; k < penalty->separableCount; k++)
    quadratic &= penalty->separable[k]->kind->separable->quadratic;
  return quadratic;
}

void PenaltyClip(const Penalty *penalty, double *x) {
  for (PetscInt j = 0; j < penalty->count; j++)
    x[j] = Clip(x[j], Nth(penalty->lower, j), Nth(penalty->upper, j));
}

void ChunkDifferentiate(const Penalty *penalty, const Chunk *s, Point *point) {
  for (int k = 0; k < penalty->separableCount; k++) {
    const Term *r = penalty->separable[k];
    if (point->kept[k])
      r->kind->separable->keepGradient(r, s, point->x + s->at, point->kept[k] + s->at);
    r->kind->separable->addGradient(r, s, PointAt(point, s, k),
                                    (k ? point->gradient : point->coupled) + s->at,
                                    point->gradient + s->at);
  }
}

PetscErrorCode PenaltyDifferentiate(const Penalty *penalty, Point *point) {
  CopyReals(point->coupled, point->lossGradient, penalty->count);
  return PenaltyAddGradients(penalty, point);
}

PetscErrorCode PenaltyAddGradients(const Penalty *penalty, Point *point) {
  point->coupledValue = 0;
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *coupled = penalty->coupled[k];
    coupled->value = 0;
    PetscCall(coupled->base.kind->coupled->differentiate(coupled, point->x, &coupled->value,
                                                         point->coupled));
    point->coupledValue += coupled->value;
  }
  FOR_CHUNKS (penalty, s) ChunkDifferentiate(penalty, s, point);
  return PETSC_SUCCESS;
}

double PenaltyValueOf(const Penalty *penalty, const Point *point, const Term *term) {
  double value = 0;
  FOR_CHUNKS (penalty, s) {
    FOR_PARTS (penalty->g, g) {
      if (!term || term == g) value += g->kind->value(g, s, (At){point->x + s->at});
    }
    for (int k = 0; k < penalty->separableCount; k++) {
      const Term *r = penalty->separable[k];
      if (!term || term == r) value += r->kind->value(r, s, PointAt(point, s, k));
    }
  }
  return value;
}

double PenaltyValue(const Penalty *penalty, const Point *point) {
  return PenaltyValueOf(penalty, point, NULL);
}

void PenaltyProx(const Penalty *penalty, Prox p) {
  FOR_CHUNKS (penalty, s) penalty->g->kind->nonsmooth->prox(penalty->g, s, ProxOn(s, p));
}

static void ApplyProx(const void *penalty, Prox p) {
  PenaltyProx(penalty, p);
}

Proximal PenaltyProximal(const Penalty *penalty) {
  return (Proximal){penalty->count, ApplyProx, penalty};
}

PetscErrorCode PenaltyWholeProx(const Penalty *penalty, Prox p, Effort effort) {
  const Proximal g = PenaltyProximal(penalty);
  if (PenaltyCouplesProx(penalty))
    return penalty->variation->base.kind->coupled->prox(penalty->variation, &g, p, effort);
  PenaltyProx(penalty, p);
  return PETSC_SUCCESS;
}

void PenaltyProxSlope(const Penalty *penalty, Prox p, double *slope) {
  FOR_CHUNKS (penalty, s)
    penalty->g->kind->nonsmooth->proxSlope(penalty->g, s, ProxOn(s, p), slope + s->at, NULL);
}

void PenaltySubgradient(const Penalty *penalty, const double *x, double *out) {
  FillReals(out, 0, penalty->count);
  FOR_CHUNKS (penalty, s) {
    FOR_PARTS (penalty->g, g) {
      if (g->kind->nonsmooth->addSubgradient)
        g->kind->nonsmooth->addSubgradient(g, s, x + s->at, out + s->at);
    }
  }
}

void ChunkRadii(const Penalty *penalty, const Chunk *s, double *radii) {
  FillReals(radii, 0, s->count);
  FillReals(penalty->work[0], 1, s->count);
  FOR_PARTS (penalty->g, g) {
    if (!g->kind->onBlocks) g->kind->nonsmooth->addSubgradient(g, s, penalty->work[0], radii);
  }
}

const Chunk *PenaltyChunkOf(const Penalty *penalty, PetscInt j) {
  const Chunk *s = penalty->chunks;
  for (PetscInt count = penalty->chunkCount; count > 1; count -= count / 2)
    s += s[count / 2].at <= j ? count / 2 : 0;
  return s;
}

Block ChunkBlockOf(const Chunk *s, PetscInt j) {
  for (PetscInt k = 0; k < s->blocks.count; k++) {
    if (j < BlockAt(s, k).to) return BlockAt(s, k);
  }
  return (Block){j, j + 1, 1};
}

double ChunkSlope(const Penalty *penalty, const Chunk *s, const double *x, const double *gradient,
                  const double *d) {
  double slope = Dot(s->count, gradient, d);
  FOR_PARTS (penalty->g, g) slope += g->kind->nonsmooth->slope(g, s, x, d);
  return slope;
}

double ChunkDecrease(const Penalty *penalty, const Chunk *s, const double *x,
                     const double *gradient, const double *d) {
  Remainder sum = {0};
  FOR_PARTS (penalty->g, g) g->kind->along(g, s, (At){x}, d, 1, &sum);
  return ChunkSlope(penalty, s, x, gradient, d) + sum.kink;
}

double PenaltyDecrease(const Penalty *penalty, const double *x, const double *gradient,
                       const double *d) {
  double sum = 0;
  FOR_CHUNKS (penalty, s) sum += ChunkDecrease(penalty, s, x + s->at, gradient + s->at, d + s->at);
  return sum;
}

VECTORISED static double NearestBound(Chunk s, const double *x, const double *d) {
  double least = INFINITY;
#pragma omp simd reduction(min : least)
  for (PetscInt j = 0; j < s.count; j++) {
    const double lower = s.lower[j];
    const double upper = s.upper[j];
    const double t = ((d[j] > 0 ? upper : lower) - x[j]) / d[j];
    least = Smaller(d[j] != 0 ? t : INFINITY, least);
  }
  return least;
}

double ChunkMaxStep(const Chunk *s, const double *x, const double *d) {
  return NearestBound(*s, x, d);
}

bool PenaltyStopsAt(const Penalty *penalty, const double *x, const double *y) {
  FOR_CHUNKS (penalty, s) {
    FOR_PARTS (penalty->g, g) {
      if (g->kind->nonsmooth->stopsAt(g, s, x + s->at, y + s->at)) return true;
    }
  }
  return false;
}

PetscErrorCode PenaltyAlong(const Penalty *penalty, const Point *point, const double *d, double t,
                            bool inside, Remainder *sum) {
  for (int k = 0; k < penalty->coupledCount; k++)
    PetscCall(penalty->coupled[k]->base.kind->coupled->along(penalty->coupled[k], t, sum));
  if (!inside) return PETSC_SUCCESS;
  sum->coupledSlope = sum->smoothSlope;
  FOR_CHUNKS (penalty, s) {
    FOR_PARTS (penalty->g, g) g->kind->along(g, s, (At){point->x + s->at}, d + s->at, t, sum);
    for (int k = 0; k < penalty->separableCount; k++) {
      const Term *r = penalty->separable[k];
      r->kind->along(r, s, PointAt(point, s, k), d + s->at, t, sum);
    }
  }
  return PETSC_SUCCESS;
}

void ChunkAddCurvature(const Penalty *penalty, const Chunk *s, const Point *point, double *h) {
  const NonsmoothKind *g = penalty->g->kind->nonsmooth;
  double *pull = penalty->work[0];
  bool pulls = false;
  for (int k = 0; k < penalty->separableCount; k++) pulls |= point->kept[k] != NULL;
  if (pulls) {
    Multiply(s->count, h, point->x + s->at, pull);
    AddScaled(s->count, pull, -1, point->coupled + s->at, pull);
    if (penalty->nonsmooth && g->shrink) g->shrink(penalty->g, s, pull);
  }
  for (int k = 0; k < penalty->separableCount; k++) {
    const Term *r = penalty->separable[k];
    r->kind->separable->addCurvature(r, s, PointAt(point, s, k), pull, h);
  }
}

void PenaltyAddCurvature(const Penalty *penalty, const Point *point, double *h) {
  FOR_CHUNKS (penalty, s) ChunkAddCurvature(penalty, s, point, h + s->at);
}

void ChunkAdmit(const Penalty *penalty, const Chunk *s, double *h) {
  for (PetscInt j = 0; penalty->nonsmooth && penalty->g->width == 2 && j < s->count; j += 2)
    h[j] = h[j + 1] = Larger(h[j], h[j + 1]);
  for (PetscInt k = 0; penalty->g->kind->nonsmooth->needsOneStep && k < s->blocks.count; k++) {
    const Block b = BlockAt(s, k);
    FillReals(h + b.from, LargestMagnitude(b.to - b.from, h + b.from), b.to - b.from);
  }
}

void PenaltyAdmit(const Penalty *penalty, double *h) {
  FOR_CHUNKS (penalty, s) ChunkAdmit(penalty, s, h + s->at);
}

PetscErrorCode PenaltyMeasureSmoothness(const Penalty *penalty) {
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *coupled = penalty->coupled[k];
    if (coupled->base.kind->coupled->bound) PetscCall(coupled->base.kind->coupled->bound(coupled));
  }
  return PETSC_SUCCESS;
}

double PenaltySmoothness(const Penalty *penalty) {
  double L = 0;
  for (int k = 0; k < penalty->separableCount; k++) L += penalty->separable[k]->weight;
  for (int k = 0; k < penalty->coupledCount; k++) L += penalty->coupled[k]->lipschitz;
  return L;
}
