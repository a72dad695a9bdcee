/* One slice. A pixel's taps fill the lanes. */
#include "base/simd.h"
#include "operator/beam.h"

static const Quad lanes = {0, 1, 2, 3};

/* Addresses are found for so many pixels before any is written to, since a load may have to wait
 * for those of earlier stores. The voxels after the last are 0. */
enum { AHEAD = 8 };

/* Each first bin has a cell of its own, since sums that overlap would wait for each other. */
VECTORISED static void Forward(const Slab *slab) {
  const Footprints *f = slab->footprints;
  const double *voxels = slab->voxels;
  const int pixels = slab->pixels;
  Quad *cells = (Quad *)slab->scratch;
  for (int t = 0; t < f->taps; t += LANES) {
    const Quad taps = lanes + (double)t;
    for (int p = 0; p < pixels; p += AHEAD) {
      Quad *cell[AHEAD];
      Quad terms[AHEAD];
      for (int k = 0; k < AHEAD; k++) {
        const Quad weights = 1 - QUAD_ABS(f->offset[p + k] + taps) * f->sharpness[p + k];
        terms[k] = QUAD_POSITIVE(weights) * voxels[p + k];
        cell[k] = cells + f->first[p + k];
      }
      for (int k = 0; k < AHEAD; k++) *cell[k] += terms[k];
    }
    for (int lane = 0; lane < PetscMin(LANES, f->taps - t); lane++) {
      for (int k = f->least; k <= f->most; k++) f->view[k + t + lane] += cells[k][lane];
    }
    memset(cells + f->least, 0, (size_t)(f->most - f->least + 1) * sizeof *cells);
  }
}

INLINE void Gather(const Slab *slab, int t, bool squared) {
  const Footprints *f = slab->footprints;
  const double *view = f->view + t;
  const int pixels = slab->pixels;
  const double second = t + 1 < f->taps;
  double *voxels = slab->voxels;
#pragma omp simd
  for (int p = 0; p < pixels; p++) {
    const double near = Larger(0, 1 - fabs(f->offset[p] + t) * f->sharpness[p]);
    const double far = Larger(0, second - fabs(f->offset[p] + t + 1) * f->sharpness[p]);
    voxels[p] += (squared ? near * near : near) * view[f->first[p]] +
                 (squared ? far * far : far) * view[f->first[p] + 1];
  }
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  for (int t = 0; t < slab->footprints->taps; t += 2) {
    if (squared) Gather(slab, t, true);
    if (!squared) Gather(slab, t, false);
  }
}

/* Neighbours often share a bin, so the pixels are taken 9 rows and 13 columns apart. */
const BeamKernel sliceKernel = {
    .side = 32, .views = 1, .slices = 1, .shuffle = 301, .forward = Forward, .backward = Backward};
