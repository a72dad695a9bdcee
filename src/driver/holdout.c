#include "driver/holdout.h"

#include "base/simd.h"

/* A picture hardly changes within a factor of 2 of its best weight. */
static const double factor = 4;

/* The index of the weight that is that factor above or below the k-th, or -1. */
static int Beside(int count, const double *weights, int k, int side) {
  for (int other = 0; other < count; other++) {
    if (fabs(log(weights[other] / weights[k]) / log(factor) - side) < 0.5) return other;
  }
  return -1;
}

/* It steps down, or else up, until the loss rises, and then takes the vertex of a parabola. */
double HoldoutNextWeight(int count, const double *weights, const double *losses, bool *found) {
  int best = 0;
  for (int k = 1; k < count; k++) best = losses[k] < losses[best] ? k : best;
  const int below = Beside(count, weights, best, -1);
  const int above = Beside(count, weights, best, 1);
  *found = (below >= 0 && above >= 0) || count == MOST_HOLDOUT_WEIGHTS - 1;
  if (below < 0 || above < 0) return weights[best] * (*found ? 1 : below < 0 ? 1 / factor : factor);
  const double rises[2] = {losses[below] - losses[best], losses[above] - losses[best]};
  const double vertex = (rises[0] - rises[1]) / (2 * (rises[0] + rises[1]));
  return weights[best] * pow(factor, isnan(vertex) ? 0 : vertex);
}
