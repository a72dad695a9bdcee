/* Slices of a parallel beam. A pixel's stay in registers through a few views. */
#include "operator/imaging/beam.h"

enum { REGISTERS = 4, SLICES = REGISTERS * LANES, SIDE = 16, PIXELS = SIDE * SIDE };

/* Two taps of each view. */
typedef struct {
  Real near[MOST_VIEWS][PIXELS + 16], far[MOST_VIEWS][PIXELS + 16];
} Weights;

INLINE void Weigh(const Footprints *f, int pixels, int t, bool squared, Real *near, Real *far) {
#pragma omp simd
  for (int p = 0; p < pixels; p++) {
    near[p] = TapWeight(f, p, t, squared);
    far[p] = TapWeight(f, p, t + 1, squared);
  }
}

INLINE void AddTaps(const Slab *slab, int count, int t, Product product) {
  const Slab s = *slab;
  Weights w;
  Lanes *views[MOST_VIEWS];
  for (int v = 0; v < count; v++) {
    Weigh(&s.footprints[v], s.pixels, t, product == SQUARED, w.near[v], w.far[v]);
    views[v] =
        (Lanes *)s.footprints[v].view + (ptrdiff_t)(t < s.footprints[v].taps ? t : 0) * REGISTERS;
  }
  for (int p = 0; p < s.pixels; p++) {
    Lanes *voxel = (Lanes *)s.voxels + (ptrdiff_t)p * REGISTERS;
    Lanes *bins[MOST_VIEWS];
    Lanes own[REGISTERS];
    for (int q = 0; q < REGISTERS; q++) own[q] = voxel[q];
    for (int v = 0; v < count; v++)
      bins[v] = views[v] + (ptrdiff_t)s.footprints[v].first[p] * REGISTERS;
    for (int v = 0; v < count; v++) {
      Lanes *bin = bins[v];
      const Real near = w.near[v][p];
      const Real far = w.far[v][p];
      for (int q = 0; product == FORWARD && q < REGISTERS; q++) {
        bin[q] += near * own[q];
        bin[REGISTERS + q] += far * own[q];
      }
      for (int q = 0; product != FORWARD && q < REGISTERS; q++)
        own[q] = own[q] + near * bin[q] + far * bin[REGISTERS + q];
    }
    for (int q = 0; product != FORWARD && q < REGISTERS; q++) voxel[q] = own[q];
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
                                .block = {1, 1},
                                .views = MOST_VIEWS,
                                .slices = SLICES,
                                .shuffle = 1,
                                .forward = Forward,
                                .backward = Backward};
