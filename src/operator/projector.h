/* The projector of beam.h on many ranks. A rank owns rows of the images and lines of the sinograms.
 * It projects its own voxels, a slab and a tile at a time, on a window of the detector rows that
 * they touch, and the windows are then summed. */
#pragma once

#include "operator/beam.h"
#include "operator/operator.h"
#include "operator/window.h"

#include <abpg.h>

typedef struct {
  Operator base;
  TwoProducts parts;
  AbpgBeam beam;
  Fan fan;
  bool cone;
  int64_t rows, columns, angles;
  double *cosines, *sines;
  Span lines, slices; /* the rows of images that this rank owns, and the slices that they lie in */
  Window window;
  int margin; /* of zeros between a cone's pixels */
  PixelTile tile;
  int places[MOST_PIXELS][2]; /* each pixel's row and column */
  Footprints footprints[MOST_VIEWS];
  double *voxels, *views, *scratch, *lengths;
} Projector;

/* Collective. Once the geometry and the layouts are set. */
PetscErrorCode ProjectorSetUp(Projector *p);

extern const OperatorKind parallelBeamKind, fanBeamKind, coneBeamKind;
