/* K, the forward differences of an image along each of its axes, which are 0 at the far edges. A
 * rank needs the entries that follow its own, up to one slice of them. The calls that return an
 * error code are collective. */
#pragma once

#include "operator/exchange.h"

#include <abpg.h>

typedef struct {
  Channel *channel;
  PetscLayout layout;
  PetscInt count;
  int axes;
  int width;                       /* the entries of a pixel */
  PetscInt strides[3], extents[3]; /* the last axis first */
  Exchange halo;
} Differences;

PetscErrorCode DifferencesCreate(Channel *channel, PetscLayout layout, AbpgShape shape, int width,
                                 Pool *pool, Differences *k);
PetscErrorCode DifferencesDestroy(Differences *k);

/* The second gives a part of (Kx)'s component along an axis, for the x that the first saw last. */
PetscErrorCode DifferencesFetch(Differences *k, const double *x);
void DifferencesAlong(const Differences *k, int axis, const double *x, Span part, double *out);

/* Zeroes those of a part's entries that lie on the far edge. */
void DifferencesClearEdge(const Differences *k, int axis, Span part, double *values);

/* Adds one component's share of K^T q, or with a sign of 1 that of |K|^T q. q is 0 on the far edge.
 * The shares of other ranks wait in the halo, which the first call clears and the last delivers. */
void DifferencesBeginSpread(Differences *k);
void DifferencesSpread(Differences *k, int axis, Span part, const double *q, double sign,
                       double *out);
PetscErrorCode DifferencesEndSpread(Differences *k, double *out);

/* Adds to q a dual variable f with K^T f = -e, by running sums along each axis. Each entry of a
 * pixel must sum to 0 over the image. That is near the least such f where e is smooth. */
PetscErrorCode DifferencesIntegrate(const Differences *k, const double *e, double *const q[]);

enum { SPAN_LENGTH = 1024 };

#define FOR_SPANS(k, part) \
  for (Span part = {0, PetscMin(SPAN_LENGTH, (k)->count)}; part.count; \
       part.first += part.count, part.count = PetscMin(SPAN_LENGTH, (k)->count - part.first))

/* Gives each entry of a pixel the sum of them all. */
static inline void SumOverPixels(const Differences *k, PetscInt count, double *values) {
  for (PetscInt j = 0; k->width == 2 && j < count; j += 2) values[j] = values[j + 1] += values[j];
}
