/* One slice. A pixel's taps fill the lanes. */
#include "operator/beam.h"

typedef Real Taps __attribute__((vector_size(TAPS * sizeof(Real)), aligned(sizeof(Real))));
typedef RealBits TapBits __attribute__((vector_size(TAPS * sizeof(Real))));

/* So many pixels go together, since a load may have to wait for the addresses of earlier stores.
 * The voxels after the last are 0. */
enum { AHEAD = 4 };

INLINE void Weigh(const Footprints *f, int p, int t, Taps *weights) {
  const Taps heights =
      1 - ABS(TapBits, f->offset[p] + ((Taps){0, 1, 2, 3} + (Real)t)) * f->sharpness[p];
  *weights = POSITIVE(TapBits, heights);
}

/* Each first bin has a cell of its own, since sums that overlap would wait for each other. */
VECTORISED static void Forward(const Slab *slab) {
  const Footprints *f = slab->footprints;
  const Real *voxels = slab->voxels;
  const int pixels = slab->pixels;
  Taps *cells = (Taps *)slab->scratch;
  for (int t = 0; t < f->taps; t += TAPS) {
    for (int p = 0; p < pixels; p += AHEAD) {
      Taps *cell[AHEAD];
      Taps weights[AHEAD];
      for (int k = 0; k < AHEAD; k++) {
        Weigh(f, p + k, t, &weights[k]);
        cell[k] = cells + f->first[p + k];
      }
      for (int k = 0; k < AHEAD; k++) *cell[k] += weights[k] * voxels[p + k];
    }
    for (int lane = 0; lane < PetscMin(TAPS, f->taps - t); lane++) {
      for (int k = f->least; k <= f->most; k++) f->view[k + t + lane] += cells[k][lane];
    }
    memset(cells + f->least, 0, (size_t)(f->most - f->least + 1) * sizeof *cells);
  }
}

/* The pixels' bins are copied side by side, and then weighed for many pixels at once. */
INLINE void Gather(const Slab *slab, int t, int taps, bool squared) {
  const Footprints *f = slab->footprints;
  const Real *view = f->view + t;
  const int pixels = slab->pixels;
  Real *voxels = slab->voxels;
  Real bins[TAPS * MOST_PIXELS];
#pragma GCC unroll 4
  for (int p = 0; p < pixels; p++)
    memcpy(bins + (ptrdiff_t)p * taps, view + f->first[p], (size_t)taps * sizeof(Real));
#pragma omp simd
  for (int p = 0; p < pixels; p++) {
    Real sum = voxels[p];
#pragma GCC unroll 4
    for (int k = 0; k < taps; k++) sum += TapWeight(f, p, t + k, squared) * bins[p * taps + k];
    voxels[p] = sum;
  }
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  for (int t = 0; t < slab->footprints->taps; t += TAPS) {
    if (squared) {
      Gather(slab, t, TAPS, true);
    } else if (slab->footprints->taps - t > 2) {
      Gather(slab, t, TAPS, false);
    } else {
      Gather(slab, t, 2, false);
    }
  }
}

/* Neighbours often share a bin, so the pixels are taken 9 rows and 13 columns apart. */
const BeamKernel sliceKernel = {
    .side = 32, .views = 1, .slices = 1, .shuffle = 301, .forward = Forward, .backward = Backward};
