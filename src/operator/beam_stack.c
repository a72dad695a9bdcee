/* Slices of a parallel beam. A pixel's stay in registers through a few views. */
#include "base/simd.h"
#include "operator/beam.h"

enum { SLICES = 16, QUADS = SLICES / LANES, SIDE = 16, PIXELS = SIDE * SIDE };

typedef enum { FORWARD, BACKWARD, SQUARED } Product;

/* Two taps of each view. */
typedef struct {
  double near[MOST_VIEWS][PIXELS + 8], far[MOST_VIEWS][PIXELS + 8];
} Weights;

INLINE void Weigh(const Footprints *f, int pixels, int t, bool squared, double *near, double *far) {
  const double first = t < f->taps;
  const double second = t + 1 < f->taps;
#pragma omp simd
  for (int p = 0; p < pixels; p++) {
    const double a = Larger(0, first - fabs(f->offset[p] + t) * f->sharpness[p]);
    const double b = Larger(0, second - fabs(f->offset[p] + t + 1) * f->sharpness[p]);
    near[p] = squared ? a * a : a;
    far[p] = squared ? b * b : b;
  }
}

INLINE void AddTaps(const Slab *slab, int count, int t, Product product) {
  const Slab s = *slab;
  Weights w;
  Quad *views[MOST_VIEWS];
  for (int v = 0; v < count; v++) {
    Weigh(&s.footprints[v], s.pixels, t, product == SQUARED, w.near[v], w.far[v]);
    views[v] = (Quad *)s.footprints[v].view + (ptrdiff_t)(t < s.footprints[v].taps ? t : 0) * QUADS;
  }
  for (int p = 0; p < s.pixels; p++) {
    Quad *voxel = (Quad *)s.voxels + (ptrdiff_t)p * QUADS;
    Quad *bins[MOST_VIEWS];
    Quad own[QUADS];
    for (int q = 0; q < QUADS; q++) own[q] = voxel[q];
    for (int v = 0; v < count; v++)
      bins[v] = views[v] + (ptrdiff_t)s.footprints[v].first[p] * QUADS;
    for (int v = 0; v < count; v++) {
      Quad *bin = bins[v];
      const double near = w.near[v][p];
      const double far = w.far[v][p];
      for (int q = 0; product == FORWARD && q < QUADS; q++) {
        bin[q] += near * own[q];
        bin[QUADS + q] += far * own[q];
      }
      for (int q = 0; product != FORWARD && q < QUADS; q++)
        own[q] = own[q] + near * bin[q] + far * bin[QUADS + q];
    }
    for (int q = 0; product != FORWARD && q < QUADS; q++) voxel[q] = own[q];
  }
}

INLINE void AddAll(const Slab *slab, Product product) {
  int taps = 0;
  for (int v = 0; v < slab->views; v++) taps = PetscMax(taps, slab->footprints[v].taps);
  for (int t = 0; t < taps; t += 2) {
    if (slab->views == MOST_VIEWS) AddTaps(slab, MOST_VIEWS, t, product);
    for (int v = 0; slab->views < MOST_VIEWS && v < slab->views; v++) {
      Slab one = *slab;
      one.footprints += v;
      AddTaps(&one, 1, t, product);
    }
  }
}

VECTORISED static void Forward(const Slab *slab) {
  AddAll(slab, FORWARD);
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  if (squared) AddAll(slab, SQUARED);
  if (!squared) AddAll(slab, BACKWARD);
}

const BeamKernel stackKernel = {.side = SIDE,
                                .views = MOST_VIEWS,
                                .slices = SLICES,
                                .shuffle = 1,
                                .forward = Forward,
                                .backward = Backward};
