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

/* A plane has `pixels` pixels of `samples` values. `description` may be NULL. */
Axes AxesParse(const char *description, double pixels, int samples);
