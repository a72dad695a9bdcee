/* What a TIFF file's planes are: slices, channels or frames. TIFF does not say. ImageJ, OME and
 * tifffile each do, in the first page's description. */
#pragma once

#include "base/compat.h"

enum { MOST_AXES = 8 };

typedef struct {
  enum { BY_NOBODY, BY_IMAGEJ, BY_OME, BY_TIFFFILE } statedBy;
  int count;             /* of the axes longer than 1, from the fastest */
  char kinds[MOST_AXES]; /* C for channels, T for frames, and any other letter */
  int64_t lengths[MOST_AXES];
  double planes;         /* the lengths' product */
  bool channelsInPlanes; /* tifffile took the channels for a page's rows or columns */
} Axes;

/* OME's elements TiffData say which plane each of the file's `count` directories holds. Sets those
 * planes, as `axes` number them, and -1 for a directory that none names. `file` is its base name.
 */
void AxesMapDirectories(const char *description, const Axes *axes, const char *file, int64_t count,
                        int64_t *planes);

/* A length is 0 where the description does not state it. */
typedef struct {
  double lengths[3]; /* along x, y and z */
  char unit[32];
} VoxelSize;

/* ImageJ states only z, and keeps the others in TIFF's own tags. `description` may be NULL. */
VoxelSize AxesVoxelSize(const char *description);

/* A plane has `pixels` pixels of `samples` values. `description` may be NULL. */
Axes AxesParse(const char *description, double pixels, int samples);
