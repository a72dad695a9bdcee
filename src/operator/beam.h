/* Joseph's method for parallel, fan and cone beams, arranged by pixel. A pixel whose centre falls
 * on the bin u adds to the ray of bin k with the weight max(0, 1 - |k - u| / h) times the ray's
 * length within a row or a column of the image, where h is how far u moves from that pixel to the
 * next, across the ray. In a cone a detector row takes besides the linear interpolation of the
 * slices, at the height where its ray passes. A pixel's weights serve all of its slices, which
 * therefore lie side by side. */
#pragma once

#include "base/simd.h"
#include "operator/projector.h"

/* The files that include this are compiled once for each precision. */
#ifdef BEAM_SINGLE
typedef float Real;
typedef int32_t RealBits;
#define IN_PRECISION(name) name##Single
#define Abs fabsf
#else
typedef double Real;
typedef int64_t RealBits;
#define IN_PRECISION(name) name##Double
#define Abs fabs
#endif
#define FootprintsFind IN_PRECISION(FootprintsFind)
#define sliceKernel IN_PRECISION(sliceKernel)
#define stackKernel IN_PRECISION(stackKernel)
#define coneKernel IN_PRECISION(coneKernel)

enum { MOST_PIXELS = 1024, MOST_VIEWS = 4, TAPS = 4, LANES = 32 / sizeof(Real) };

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

/* A square of pixels, from the axis. */
typedef struct {
  int count;
  Real x[PIXEL_ROOM], y[PIXEL_ROOM];
  Real left, right, bottom, top;
} PixelTile;

/* Where a tile falls in one view. Pixel p meets `taps` bins from first[p] on, and the t-th has the
 * weight max(0, 1 - |offset[p] + t| sharpness[p]). All are on the detector. */
typedef struct {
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
  const Footprints *footprints; /* of each view */
  Real *voxels;                 /* pixel after pixel, each with its slices */
  int slices, stride;           /* the rest of a stride is 0, and so is as much before the first */
  int rows, height;             /* the second is the stride of a bin */
  Real centerSlice, centerRow;  /* at the source's height, from the first of these */
  Real *scratch; /* zeros: TAPS for each bin, or a bin's rows with a stride on each side */
} Slab;

/* Each adds its product to the views or to the voxels, without the rays' lengths. */
typedef struct {
  int side, views; /* of a tile; at once */
  int slices;      /* at most */
  int shuffle;     /* the step from one of a tile's pixels to the next */
  void (*forward)(const Slab *slab);
  void (*backward)(const Slab *slab, bool squared);
} BeamKernel;

extern const BeamKernel sliceKernel, stackKernel, coneKernel;
