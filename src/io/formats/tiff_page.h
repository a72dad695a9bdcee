/* One directory of a TIFF file, and its pixels. */
#pragma once

#include "io/formats/tiff_handles.h"
#include "io/numbers.h"

typedef struct {
  uint32_t width, height, depth;
  uint32_t pieceWidth, pieceHeight, pieceDepth; /* of a tile or strip */
  uint16_t samples;                             /* of a pixel */
  bool interleaved;                             /* a piece holds all of a pixel's samples */
  bool plain; /* in strips without compression, so that planes can follow one another */
  Scalar scalar;
  const uint16_t *greys; /* the levels that the stored numbers stand for, or NULL; libtiff's own */
} Page;

/* Of the present directory. With `lookUpTable`, a palette is known to be for display only. */
PetscErrorCode PageDescribe(const Source *source, TIFF *file, bool lookUpTable, Page *page);

/* Puts one sample of the page's z-th plane into the sink, from the entry `origin` on. In a plain
 * page, z may pass the depth. */
PetscErrorCode PageScan(const Source *source, TIFF *file, const Page *page, int64_t z, int sample,
                        int64_t origin, Sink *sink);
