#include "metric/pairs.h"

#include "operator/vector.h"

/* A pair whose free entries have less than this share of its curvature says little of them. */
static const double leastShare = 1e-3;

/* With less of its curvature left beside the earlier ones, a lasting pair is mostly rounding. */
static const double leastNew = 1e-8;

PetscErrorCode PairsCreate(const Model *model, int capacity, Pairs *pairs) {
  *pairs = (Pairs){model, capacity};
  for (int k = 0; k < capacity; k++) {
    PetscCall(ModelNew(model, model->columns, &pairs->s[k]));
    PetscCall(ModelNew(model, model->columns, &pairs->y[k]));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode PairsAddLasting(Pairs *pairs, double *s, double *y) {
  const Model *model = pairs->model;
  const PetscInt n = model->columns;
  const int k = pairs->lasting;
  double whole = Dot(n, s, y);
  PetscCall(ChannelSum(model->channel, &whole, 1));
  double left = whole;
  for (int i = 0; i < k; i++) {
    double sums[2] = {Dot(n, s, pairs->y[i]), Dot(n, pairs->s[i], pairs->y[i])};
    PetscCall(ChannelSum(model->channel, sums, 2));
    AddScaled(n, s, -sums[0] / sums[1], pairs->s[i], s);
    AddScaled(n, y, -sums[0] / sums[1], pairs->y[i], y);
    left -= sums[0] * sums[0] / sums[1];
  }
  if (!(whole > 0 && left > leastNew * whole)) return PETSC_SUCCESS;
  if (k + 2 > pairs->capacity) {
    PetscCall(ModelNew(model, n, &pairs->s[pairs->capacity]));
    PetscCall(ModelNew(model, n, &pairs->y[pairs->capacity++]));
  }
  CopyReals(pairs->s[k], s, n);
  CopyReals(pairs->y[k], y, n);
  pairs->count = ++pairs->lasting;
  return PETSC_SUCCESS;
}

int PairsPush(Pairs *pairs) {
  if (pairs->count < pairs->capacity) return pairs->count++;
  const int last = pairs->count - 1;
  double *s = pairs->s[pairs->lasting];
  double *y = pairs->y[pairs->lasting];
  for (int k = pairs->lasting; k < last; k++) {
    pairs->s[k] = pairs->s[k + 1];
    pairs->y[k] = pairs->y[k + 1];
  }
  pairs->s[last] = s;
  pairs->y[last] = y;
  return last;
}

static void Combine(const Pairs *pairs, const double *free, double *const vectors[],
                    const double *factors, double *v) {
  FOR_CHUNKS (&pairs->model->penalty, c) {
    for (int k = 0; k < pairs->count; k++) {
      if (pairs->used[k]) AddScaled(c->count, v + c->at, factors[k], vectors[k] + c->at, v + c->at);
    }
    Multiply(c->count, free + c->at, v + c->at, v + c->at);
  }
}

/* alpha_i = s_i^T (v - sum over k > i of alpha_k y_k) / s_i^T y_i, and v -= sum alpha_i y_i. */
PetscErrorCode PairsFirstLoop(Pairs *pairs, const double *free, double *v) {
  const Penalty *penalty = &pairs->model->penalty;
  struct {
    double sv[MOST_LOOPED], whole[MOST_LOOPED], sy[MOST_LOOPED][MOST_LOOPED];
  } sums = {0};
  double factors[MOST_LOOPED];
  if (!pairs->count) return PETSC_SUCCESS;
  FOR_CHUNKS (penalty, c) {
    for (int i = 0; i < pairs->count; i++) {
      double *s = penalty->work[0];
      Multiply(c->count, free + c->at, pairs->s[i] + c->at, s);
      sums.sv[i] += Dot(c->count, s, v + c->at);
      sums.whole[i] += Dot(c->count, pairs->s[i] + c->at, pairs->y[i] + c->at);
      for (int k = i; k < pairs->count; k++) sums.sy[i][k] += Dot(c->count, s, pairs->y[k] + c->at);
    }
  }
  PetscCall(ChannelSum(pairs->model->channel, sums.sv, (2 + pairs->count) * MOST_LOOPED));
  memcpy(pairs->sy, sums.sy, sizeof sums.sy);
  for (int i = pairs->count - 1; i >= 0; i--) {
    pairs->used[i] = sums.whole[i] > 0 && sums.sy[i][i] > leastShare * sums.whole[i];
    for (int k = i + 1; k < pairs->count; k++) sums.sv[i] -= pairs->alpha[k] * sums.sy[i][k];
    pairs->alpha[i] = pairs->used[i] ? sums.sv[i] / sums.sy[i][i] : 0;
    factors[i] = -pairs->alpha[i];
  }
  Combine(pairs, free, pairs->y, factors, v);
  return PETSC_SUCCESS;
}

/* c_i = alpha_i - y_i^T (v + sum over k < i of c_k s_k) / s_i^T y_i, and v += sum c_i s_i. */
PetscErrorCode PairsSecondLoop(Pairs *pairs, const double *free, double *v) {
  double yv[MOST_LOOPED];
  double factors[MOST_LOOPED];
  if (!pairs->count) return PETSC_SUCCESS;
  for (int i = 0; i < pairs->count; i++) yv[i] = Dot(pairs->model->columns, pairs->y[i], v);
  PetscCall(ChannelSum(pairs->model->channel, yv, pairs->count));
  for (int i = 0; i < pairs->count; i++) {
    for (int k = 0; k < i; k++) yv[i] += factors[k] * pairs->sy[k][i];
    factors[i] = pairs->used[i] ? pairs->alpha[i] - yv[i] / pairs->sy[i][i] : 0;
  }
  Combine(pairs, free, pairs->s, factors, v);
  return PETSC_SUCCESS;
}
