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

/* Room for the entries that follow this rank's own. The Differences have one such halo already. */
PetscErrorCode DifferencesNewHalo(const Differences *k, Pool *pool, double **halo);

typedef struct {
  const double *own;
  double *halo;
} Image;

/* Fills the halo. */
PetscErrorCode DifferencesFetch(const Differences *k, Image x);

/* The next pixel along an axis for each of a part's entries, or the entry itself where there is
 * none. They are copied into `room` unless they lie side by side in x. */
const double *DifferencesNext(const Differences *k, int axis, Image x, Span part, double *room);

/* A part of (Kx)'s component along an axis. */
void DifferencesAlong(const Differences *k, int axis, Image x, Span part, double *out);

/* Zeroes those of a part's entries that lie on the far edge. */
void DifferencesClearEdge(const Differences *k, int axis, Span part, double *values);

/* The same values, or their copy in `room` if some must be zeroed. */
const double *DifferencesInside(const Differences *k, int axis, Span part, const double *values,
                                double *room);

/* An image that is being added to. The shares of other ranks wait in the halo. */
typedef struct {
  double *own, *halo;
} ImageSum;

/* The second adds q to the next pixels along an axis, where K^T q has it. q is 0 on the far edge.
 * The first clears the halo, and the last delivers it. */
void DifferencesBeginSum(const Differences *k, ImageSum sum);
void DifferencesAddToNext(const Differences *k, int axis, Span part, const double *q, ImageSum sum);
PetscErrorCode DifferencesEndSum(const Differences *k, ImageSum sum);

/* Adds to q a dual variable f with K^T f = -e, by running sums along each axis. Each entry of a
 * pixel must sum to 0 over the image. That is near the least such f where e is smooth. */
PetscErrorCode DifferencesIntegrate(const Differences *k, const double *e, double *const q[]);

enum { SPAN_LENGTH = 512 };

#define FOR_SPANS(k, part) \
  for (Span part = {0, PetscMin(SPAN_LENGTH, (k)->count)}; part.count; \
       part.first += part.count, part.count = PetscMin(SPAN_LENGTH, (k)->count - part.first))

/* Gives each entry of a pixel the sum of them all. */
static inline void SumOverPixels(const Differences *k, PetscInt count, double *values) {
  for (PetscInt j = 0; k->width == 2 && j < count; j += 2) values[j] = values[j + 1] += values[j];
}
