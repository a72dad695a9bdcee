/* One slice. The lanes hold a block of pixels, and each bin that the block meets is weighed for all
 * of them at once, so that nothing is gathered or scattered. */
#include "operator/imaging/beam.h"

enum { WIDE = LANES / 2 };

/* Each lane's place in its block. */
static const Real across[] = {0, 1, 2 % WIDE, 3 % WIDE, 0, 1, 2, 3};
static const Real down[] = {0, 0, WIDE == 2, WIDE == 2, 1, 1, 1, 1};

/* Blocks are weighed so many at a time, ahead of their sums, which then wait for no division. */
enum { BATCH = 32 };

/* 1 / h, and (k - u) / h for the block's first bin k. */
typedef struct {
  Real sharpness[LANES], distance[LANES];
} Tent;

/* A block may reach past the image, to the source itself, where the width is 0. */
INLINE void Weigh(const PixelTile *tile, const Footprints *f, int from, int count, Tent *tents) {
  const View v = f->geometry;
  for (int p = 0; p < count; p++) {
#pragma omp simd
    for (int z = 0; z < LANES; z++) {
      const Shadow s = ShadowOf(v, tile->x[from + p] + across[z], tile->y[from + p] - down[z]);
      const Real ratio = s.depth / (s.width + (Real)1e-20);
      tents[p].sharpness[z] = ratio * s.depth;
      tents[p].distance[z] = ratio * (f->offset[from + p] * s.depth - s.bin);
    }
  }
}

/* A forward product adds to a cell for each bin and lane. */
INLINE void AddBlocks(const Slab *slab, int taps, bool diverges, Product product) {
  const Footprints *f = slab->footprints;
  const PixelTile *tile = slab->tile;
  const View v = f->geometry;
  const Real sharpness = 1 / ShadowOf(v, 0, 0).width;
  const Real perX = sharpness * v.scale * v.cosine;
  const Real perY = sharpness * v.scale * v.sine;
  const Lanes inBlock = *(const Lanes *)down * perY - *(const Lanes *)across * perX;
  const int blocks = slab->pixels;
  const Real *view = f->view;
  Lanes *cells = (Lanes *)slab->scratch;
  Lanes *voxels = (Lanes *)slab->voxels;
  Tent tents[BATCH];
  for (int from = 0; from < blocks; from += BATCH) {
    const int count = PetscMin(BATCH, blocks - from);
    if (diverges) Weigh(tile, f, from, count, tents);
    for (int p = from; p < from + count; p++) {
      const ptrdiff_t first = f->first[p];
      const Lanes step = diverges ? *(Lanes *)tents[p - from].sharpness : sharpness - (Lanes){0};
      const Lanes distance = diverges ? *(Lanes *)tents[p - from].distance : inBlock + f->offset[p];
      Lanes own = voxels[p];
      for (int t = 0; t < taps; t++) {
        const Lanes height = 1 - ABS(LaneBits, t ? distance + (Real)t * step : distance);
        const Lanes weight = POSITIVE(LaneBits, height);
        if (product == FORWARD) cells[first + t] += weight * own;
        if (product != FORWARD)
          own += (product == SQUARED ? weight * weight : weight) * view[first + t];
      }
      if (product != FORWARD) voxels[p] = own;
    }
  }
}

INLINE void AddUnrolled(const Slab *slab, bool diverges, Product product) {
  const int taps = slab->footprints->taps;
  if (taps == 3) AddBlocks(slab, 3, diverges, product);
  if (taps == 4) AddBlocks(slab, 4, diverges, product);
  if (taps == 5) AddBlocks(slab, 5, diverges, product);
  if (taps == 6) AddBlocks(slab, 6, diverges, product);
  if (taps < 3 || taps > 6) AddBlocks(slab, taps, diverges, product);
}

INLINE void AddAll(const Slab *slab, Product product) {
  if (slab->footprints->geometry.divergence > 0) {
    AddUnrolled(slab, true, product);
  } else {
    AddUnrolled(slab, false, product);
  }
}

VECTORISED static void Forward(const Slab *slab) {
  const Footprints *f = slab->footprints;
  const int count = f->most + f->taps - f->least;
  Real *cells = slab->scratch + (ptrdiff_t)f->least * LANES;
  Real *view = f->view + f->least;
  AddAll(slab, FORWARD);
#pragma omp simd
  for (int k = 0; k < count; k++) {
    Real sum = view[k];
    for (int z = 0; z < LANES; z++) sum += cells[k * LANES + z];
    view[k] = sum;
  }
  memset(cells, 0, (size_t)count * LANES * sizeof *cells);
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  if (squared) AddAll(slab, SQUARED);
  if (!squared) AddAll(slab, BACKWARD);
}

/* Sums in the same cells would wait for each other, so blocks are taken 9 down and 5 across. */
const BeamKernel sliceKernel = {.side = 16 * WIDE,
                                .block = {2, WIDE},
                                .views = 1,
                                .slices = 1,
                                .shuffle = 9 * 16 + 5,
                                .forward = Forward,
                                .backward = Backward};
