/* At the angle a, the point (x, y) lies s = x cos a + y sin a beside the central ray, and at the
 * depth d = 1 + (y cos a - x sin a) / S from the source, where the axis is at 1. It falls on the
 * bin center + scale s / d. Its ray has the direction (x / S - sin a, y / S + cos a), whose greater
 * component times scale / d^2 is h. */
#include "base/simd.h"
#include "operator/beam.h"

typedef struct {
  double bin, depth, steepness;
} Shadow;

INLINE Shadow ShadowOf(Fan fan, double cosine, double sine, double x, double y) {
  return (Shadow){fan.scale * (x * cosine + y * sine), 1 + fan.divergence * (y * cosine - x * sine),
                  Larger(fabs(fan.divergence * x - sine), fabs(fan.divergence * y + cosine))};
}

/* Short loops, since the processor cannot overlap the steps of one with a long chain. */
INLINE void Place(Fan fan, double cosine, double sine, bool diverges, const PixelTile *tile,
                  Footprints *f) {
  const double least = f->least;
  const double most = f->most;
  const double parallel = fan.scale * Larger(fabs(sine), fabs(cosine));
  const double sharpness = 1 / parallel;
  const int count = tile->count;
  double half[PIXEL_ROOM];
#pragma omp simd
  for (int p = 0; p < (diverges ? count : 0); p++) {
    const Shadow s = ShadowOf(fan, cosine, sine, tile->x[p], tile->y[p]);
    f->offset[p] = s.bin;
    f->sharpness[p] = s.depth;
    half[p] = s.steepness;
  }
#pragma omp simd
  for (int p = 0; p < (diverges ? count : 0); p++)
    f->scale[p] = 1 / (f->sharpness[p] * half[p] * fan.scale);
#pragma omp simd
  for (int p = 0; p < (diverges ? count : 0); p++) {
    const double depth = f->sharpness[p];
    const double both = f->scale[p];
    const double width = half[p] * fan.scale;
    const double nearness = both * width;
    f->offset[p] = fan.center + f->offset[p] * nearness;
    f->sharpness[p] = (both * depth) * (depth * depth);
    f->scale[p] = fan.scale * nearness;
    half[p] = width * nearness * nearness - 1;
  }
#pragma omp simd
  for (int p = 0; p < (diverges ? 0 : count); p++) {
    f->offset[p] = fan.center + fan.scale * cosine * tile->x[p] + fan.scale * sine * tile->y[p];
    f->sharpness[p] = sharpness;
  }
#pragma omp simd
  for (int p = 0; p < count; p++)
    f->first[p] = (int)Clip(f->offset[p] - (diverges ? half[p] : parallel - 1), least, most);
#pragma omp simd
  for (int p = 0; p < count; p++) f->offset[p] = f->first[p] - f->offset[p];
}

VECTORISED static void PlaceAll(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                                Footprints *f) {
  if (fan->divergence > 0) {
    Place(*fan, cosine, sine, true, tile, f);
  } else {
    Place(*fan, cosine, sine, false, tile, f);
  }
}

/* The extremes lie at the tile's corners. */
bool FootprintsFind(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                    Footprints *f) {
  double low = INFINITY;
  double high = -INFINITY;
  double depth = INFINITY;
  double steepness = 0;
  for (int k = 0; k < 4; k++) {
    const Shadow s = ShadowOf(*fan, cosine, sine, k % 2 ? tile->left : tile->right,
                              k / 2 ? tile->bottom : tile->top);
    low = Smaller(low, fan->center + s.bin / s.depth);
    high = Larger(high, fan->center + s.bin / s.depth);
    depth = Smaller(depth, s.depth);
    steepness = Larger(steepness, s.steepness);
  }
  const double h = fan->scale * steepness / (depth * depth);
  if (high + h <= 0 || low - h >= fan->bins - 1) return false;
  f->taps = (int)Smaller(2 * h * (1 - 4 * DBL_EPSILON) + 1, fan->bins);
  f->least = (int)Clip(low - h, 0, fan->bins - f->taps);
  f->most = (int)Clip(high + 2, 0, fan->bins - f->taps);
  PlaceAll(fan, cosine, sine, tile, f);
  return true;
}

VECTORISED static void MeasureRays(Fan fan, double cosine, double sine, double rise,
                                   double *lengths) {
  const double unit = fan.divergence / fan.scale;
#pragma omp simd
  for (int k = 0; k < fan.bins; k++) {
    const double slope = (k - fan.center) * unit;
    lengths[k] = sqrt(1 + slope * slope + rise * unit * rise * unit) /
                 Larger(fabs(slope * cosine - sine), fabs(slope * sine + cosine));
  }
}

void RayLengths(const Fan *fan, double cosine, double sine, double rise, double *lengths) {
  MeasureRays(*fan, cosine, sine, rise, lengths);
}
