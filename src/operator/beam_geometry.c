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

INLINE void Place(Fan fan, double cosine, double sine, bool diverges, const PixelTile *tile,
                  Footprints *f) {
  const double least = f->least;
  const double most = f->most;
  const double parallel = fan.scale * Larger(fabs(sine), fabs(cosine));
  const int count = tile->count;
#pragma omp simd
  for (int p = 0; p < count; p++) {
    const Shadow s = ShadowOf(fan, cosine, sine, tile->x[p], tile->y[p]);
    const double width = fan.scale * s.steepness;
    const double both = 1 / (s.depth * width);
    const double nearness = diverges ? both * width : 1;
    const double u = fan.center + s.bin * nearness;
    const double h = diverges ? width * nearness * nearness : parallel;
    const int first = (int)Clip(u - h + 1, least, most);
    f->first[p] = first;
    f->offset[p] = first - u;
    f->sharpness[p] = diverges ? both * s.depth * s.depth * s.depth : 1 / parallel;
    if (diverges) f->scale[p] = fan.scale * nearness;
  }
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
