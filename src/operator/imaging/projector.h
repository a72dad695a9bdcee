/* The projector of beam.h on many ranks. A rank owns rows of the images and lines of the sinograms.
 * It projects its own voxels, a slab and a tile at a time, on a window of the detector rows that
 * they touch, and the windows are then summed. */
#pragma once

#include "operator/imaging/window.h"
#include "operator/operator.h"

#include <abpg.h>

/* Lengths are in pixels. */
typedef struct {
  int bins;
  double center;
  double scale;      /* the bins that a pixel at the axis covers */
  double divergence; /* 1 / the source's distance; 0 for a parallel beam */
} Fan;

typedef enum { FORWARD, BACKWARD, SQUARED } Product;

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
  double reach; /* beside a pixel at the axis, others are magnified by 1 / (1 +- this) at most */
  void *work;   /* for either precision */
} Projector;

/* The detector rows that these slices touch. */
Span ProjectorRowsOf(const Projector *p, Span slices);

/* The lengths of a detector row's rays in one view, or their squares. */
void ProjectorMeasureRays(const Projector *p, int64_t angle, PetscInt row, bool squared,
                          double *lengths);

/* From this rank's voxels to its window, to which they are added; or back. */
void ProjectDouble(const Projector *p, Product product, const double *in, double *out);
void ProjectSingle(const Projector *p, Product product, const double *in, double *out);
size_t ProjectionBytesDouble(const Projector *p);
size_t ProjectionBytesSingle(const Projector *p);

NearGram ProjectorNearGram(const Projector *p);

/* Collective. Once the geometry and the layouts are set. */
PetscErrorCode ProjectorSetUp(Projector *p);

/* Collective. Refuses any other Mat, and Vecs that do not have its layouts. x may be NULL. */
PetscErrorCode ProjectorOfMat(Mat A, Vec b, Vec x, Projector **p);

extern const OperatorKind parallelBeamKind, fanBeamKind, coneBeamKind;
