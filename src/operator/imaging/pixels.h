/* Sums over the angles, for each pixel of a projector's detector. A rank gets those of the rows in
 * which it has lines. All calls that return an error code are collective. */
#pragma once

#include "operator/imaging/projector.h"

typedef struct {
  PetscInt angles, bins;
  Span lines;     /* of the sinograms, that this rank owns */
  PetscInt count; /* of its pixels */
  Window window;
  double *owned;
} Pixels;

PetscErrorCode PixelsCreate(const Projector *p, Pool *pool, Pixels *pixels);
PetscErrorCode PixelsDestroy(Pixels *pixels);

/* The first pixel of a local line. */
static inline PetscInt PixelsOfLine(const Pixels *pixels, PetscInt line) {
  return (pixels->lines.first + line) / pixels->angles * pixels->bins - pixels->window.span.first;
}

/* `weights` may be NULL. */
PetscErrorCode PixelsSum(Pixels *pixels, Channel *channel, const double *weights,
                         const double *samples, double *sums);

/* samples -= weights values, at every angle. `weights` may be NULL. */
void PixelsSubtract(const Pixels *pixels, const double *weights, const double *values,
                    double *samples);

/* From stripes.c. Finds each pixel's offset, and its variance over that of a sample's noise. `b`
 * has NaN where a sample is not to be used, and bad pixels become that too. With `broad`, the
 * variances also allow for offsets that many neighbours share. */
PetscErrorCode PixelsFindStripes(Pixels *pixels, Channel *channel, bool broad, double *b,
                                 double *offsets, double *variances, double *badPixels);
