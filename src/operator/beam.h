/* Joseph's method for parallel, fan and cone beams, arranged by pixel. A pixel whose centre falls
 * on the bin u adds to the ray of bin k with the weight max(0, 1 - |k - u| / h) times the ray's
 * length within a row or a column of the image, where h is how far u moves from that pixel to the
 * next, across the ray. In a cone a detector row takes besides the linear interpolation of the
 * slices, at the height where its ray passes. A pixel's weights serve all of its slices, which
 * therefore lie side by side. */
#pragma once

#include "base/compat.h"

enum { MOST_PIXELS = 1024, MOST_VIEWS = 4, LANES = 4 };

/* Arrays that are read together must not lie a whole number of pages apart. */
enum { PIXEL_ROOM = MOST_PIXELS + 72 };

/* Lengths are in pixels. */
typedef struct {
  int bins;
  double center;
  double scale;      /* the bins that a pixel at the axis covers */
  double divergence; /* 1 / the source's distance; 0 for a parallel beam */
} Fan;

/* A square of pixels, from the axis. */
typedef struct {
  int count;
  double x[PIXEL_ROOM], y[PIXEL_ROOM];
  double left, right, bottom, top;
} PixelTile;

/* Where a tile falls in one view. Pixel p meets `taps` bins from first[p] on, and the t-th has the
 * weight max(0, 1 - |offset[p] + t| sharpness[p]). All are on the detector. */
typedef struct {
  int taps;
  int least, most; /* of `first` */
  double *view;    /* its data: bin after bin, each with its detector rows */
  int first[PIXEL_ROOM];
  double offset[PIXEL_ROOM], sharpness[PIXEL_ROOM];
  double scale[PIXEL_ROOM]; /* of a diverging beam: the detector rows that a slice covers */
} Footprints;

/* False if the tile misses the detector. */
bool FootprintsFind(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                    Footprints *f);

/* The lengths of a detector row's rays, which is `rise` bins above the source. */
void RayLengths(const Fan *fan, double cosine, double sine, double rise, double *lengths);

/* A tile's slices, and the detector rows that they touch. */
typedef struct {
  int pixels, views;
  const Footprints *footprints;  /* of each view */
  double *voxels;                /* pixel after pixel, each with its slices */
  int slices, stride;            /* the rest of a stride is 0, and so is as much before the first */
  int rows, height;              /* the second is the stride of a bin */
  double centerSlice, centerRow; /* at the source's height, from the first of these */
  double *scratch; /* zeros: LANES for each bin, or a bin's rows with a stride on each side */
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
