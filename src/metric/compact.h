/* The small systems of the quasi-Newton metric. Every rank solves them for itself, from the same
 * sums, and branches on the result. So they use neither LAPACK nor a vector clone, whose bits
 * depend on the processor. */
#pragma once

#include "metric/gram.h"

enum { ORDER = 2 * MOST_PAIRS };

/* A vector in the space of W's columns; 0 past the count of pairs. */
typedef struct {
  double s[MOST_PAIRS], y[MOST_PAIRS];
} Compact;

/* The rows and columns of the steps s come first, and then those of the changes y. */
typedef double CompactMatrix[ORDER][ORDER];

typedef struct {
  int pairs;
  int pivots[ORDER];
  double scales[ORDER];
  CompactMatrix lu;
} CompactFactor;

double CompactDot(Compact a, Compact b);
Compact CompactSum(Compact a, double factor, Compact b);
Compact CompactApply(int pairs, CompactMatrix matrix, Compact v);

/* Each pair is scaled to s^T y = 1 first, by the diagonal of `sy`. */
void CompactFactorise(int pairs, Gram sy, CompactMatrix matrix, CompactFactor *factor);

/* A singular matrix gives 0. */
Compact CompactSolve(const CompactFactor *factor, Compact v);
