/* Joseph's method for parallel, fan and cone beams, arranged by pixel. A pixel whose centre falls
 * on the bin u adds to the ray of bin k with the weight max(0, 1 - |k - u| / h) times the ray's
 * length within a row or a column of the image, where h is how far u moves from that pixel to the
 * next, across the ray. In a cone a detector row takes besides the linear interpolation of the
 * slices, at the height where its ray passes. A pixel's weights serve all of its slices, which
 * therefore lie side by side. */
#pragma once

#include "base/simd.h"
#include "operator/imaging/precision.h"
#include "operator/imaging/projector.h"

#define FootprintsFind IN_PRECISION(FootprintsFind)
#define sliceKernel IN_PRECISION(sliceKernel)
#define stackKernel IN_PRECISION(stackKernel)
#define coneKernel IN_PRECISION(coneKernel)

enum { MOST_PIXELS = 512, MOST_VIEWS = 4, SPARE_BINS = 4, LANES = 32 / sizeof(Real) };

/* Arrays that are read together must not lie a whole number of pages apart. */
enum { PIXEL_ROOM = MOST_PIXELS + 80 };

typedef Real Lanes __attribute__((vector_size(LANES * sizeof(Real)), aligned(sizeof(Real))));
typedef RealBits LaneBits __attribute__((vector_size(LANES * sizeof(Real))));

/* Of a vector whose bits have the type `Bits`. A function would have a calling convention for each
 * instruction set. */
#define ABS(Bits, v) ((__typeof__(v))((Bits)(v) & ~(Bits)(-(__typeof__(v)){0})))
#define POSITIVE(Bits, v) ((__typeof__(v))((Bits)(v) & ((v) > 0)))

INLINE Real Max(Real a, Real b) {
  return a > b ? a : b;
}

INLINE Real Min(Real a, Real b) {
  return a < b ? a : b;
}

/* At the angle a, the point (x, y) lies s = x cos a + y sin a beside the central ray, and at the
 * depth d = 1 + (y cos a - x sin a) / S from the source, where the axis is at 1. It falls on the
 * bin center + scale s / d. Its ray has the direction (x / S - sin a, y / S + cos a), whose greater
 * component times scale / d^2 is h. */
typedef struct {
  Real cosine, sine, center, scale, divergence;
} View;

typedef struct {
  Real bin, depth, width; /* scale s, d, and h d^2 */
  Real steps[2];          /* the derivatives of u to the right and down, times d^2 */
} Shadow;

INLINE Shadow ShadowOf(View v, Real x, Real y) {
  const Real right = y * (v.scale * v.divergence) + v.scale * v.cosine;
  const Real down = x * (v.scale * v.divergence) - v.scale * v.sine;
  return (Shadow){x * (v.scale * v.cosine) + y * (v.scale * v.sine),
                  1 + y * (v.divergence * v.cosine) - x * (v.divergence * v.sine),
                  Max(Abs(down), Abs(right)),
                  {right, down}};
}

/* A square of pixels, from the axis. Where they go in blocks, each block's first is listed. */
typedef struct {
  int count;
  Real wide, high; /* from that to its last */
  Real x[PIXEL_ROOM], y[PIXEL_ROOM];
  Real left, right, bottom, top;
} PixelTile;

/* Where a tile falls in one view. Pixel p meets `taps` bins from first[p] on, and the t-th has the
 * weight max(0, 1 - |offset[p] + t| sharpness[p]). All are on the detector. A block has no
 * sharpness or scale. Its offset is (first - u) / h in a parallel beam, and else first - center. */
typedef struct {
  View geometry;
  int taps;
  int least, most; /* of `first` */
  Real *view;      /* its data: bin after bin, each with its detector rows */
  int first[PIXEL_ROOM];
  Real offset[PIXEL_ROOM], sharpness[PIXEL_ROOM];
  Real scale[PIXEL_ROOM]; /* of a diverging beam: the detector rows that a slice covers */
} Footprints;

/* False if the tile misses the detector. */
bool FootprintsFind(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                    Footprints *f);

/* The weight of a pixel's t-th tap, which is 0 past the last. */
INLINE Real TapWeight(const Footprints *f, int p, int t, bool squared) {
  const Real weight = Max(0, (Real)(t < f->taps) - Abs(f->offset[p] + (Real)t) * f->sharpness[p]);
  return squared ? weight * weight : weight;
}

/* A tile's slices, and the detector rows that they touch. */
typedef struct {
  int pixels, views;
  const PixelTile *tile;
  const Footprints *footprints; /* of each view */
  Real *voxels;                 /* pixel after pixel, each with its slices; or block after block */
  int slices, stride;           /* the rest of a stride is 0, and so is as much before the first */
  int rows, height;             /* the second is the stride of a bin */
  Real centerSlice, centerRow;  /* at the source's height, from the first of these */
  Real *scratch; /* zeros: LANES for each bin, or a bin's rows with a stride on each side */
} Slab;

/* Each adds its product to the views or to the voxels, without the rays' lengths. */
typedef struct {
  int side, views; /* of a tile; at once */
  int block[2];    /* the rows and columns of pixels that go together */
  int slices;      /* at most */
  int shuffle;     /* the step from one of a tile's pixels to the next */
  void (*forward)(const Slab *slab);
  void (*backward)(const Slab *slab, bool squared);
} BeamKernel;

extern const BeamKernel sliceKernel, stackKernel, coneKernel;
