/* At the angle a, the point (x, y) lies s = x cos a + y sin a beside the central ray, and at the
 * depth d = 1 + (y cos a - x sin a) / S from the source, where the axis is at 1. It falls on the
 * bin center + scale s / d. Its ray has the direction (x / S - sin a, y / S + cos a), whose greater
 * component times scale / d^2 is h. */
#include "operator/beam.h"

typedef struct {
  Real cosine, sine, center, scale, divergence;
} View;

typedef struct {
  Real bin, depth, width; /* scale s, d, and h d^2 */
} Shadow;

INLINE Shadow ShadowOf(View v, Real x, Real y) {
  return (Shadow){x * (v.scale * v.cosine) + y * (v.scale * v.sine),
                  1 + y * (v.divergence * v.cosine) - x * (v.divergence * v.sine),
                  Max(Abs(x * (v.scale * v.divergence) - v.scale * v.sine),
                      Abs(y * (v.scale * v.divergence) + v.scale * v.cosine))};
}

INLINE void Place(View v, bool diverges, const PixelTile *tile, Footprints *f) {
  const Real least = (Real)f->least;
  const Real most = (Real)f->most;
  const Real parallel = v.scale * Max(Abs(v.sine), Abs(v.cosine));
  const Real sharpness = 1 / parallel;
  const int count = tile->count;
#pragma omp simd
  for (int p = 0; p < count; p++) {
    const Shadow s = ShadowOf(v, tile->x[p], tile->y[p]);
    const Real both = 1 / (s.depth * s.width);
    const Real nearness = diverges ? both * s.width : 1;
    const Real u = v.center + s.bin * nearness;
    const Real h = diverges ? s.width * nearness * nearness : parallel;
    const int first = (int)Min(Max(u - (h - 1), least), most);
    f->first[p] = first;
    f->offset[p] = (Real)first - u;
    f->sharpness[p] = diverges ? (both * s.depth) * (s.depth * s.depth) : sharpness;
    if (diverges) f->scale[p] = v.scale * nearness;
  }
}

VECTORISED static void PlaceAll(const View *view, const PixelTile *tile, Footprints *f) {
  if (view->divergence > 0) {
    Place(*view, true, tile, f);
  } else {
    Place(*view, false, tile, f);
  }
}

/* The extremes lie at the tile's corners. */
bool FootprintsFind(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                    Footprints *f) {
  const View view = {(Real)cosine, (Real)sine, (Real)fan->center, (Real)fan->scale,
                     (Real)fan->divergence};
  double low = INFINITY;
  double high = -INFINITY;
  double depth = INFINITY;
  double width = 0;
  for (int k = 0; k < 4; k++) {
    const Shadow s =
        ShadowOf(view, k % 2 ? tile->left : tile->right, k / 2 ? tile->bottom : tile->top);
    low = Smaller(low, view.center + s.bin / s.depth);
    high = Larger(high, view.center + s.bin / s.depth);
    depth = Smaller(depth, s.depth);
    width = Larger(width, s.width);
  }
  const double h = width / (depth * depth);
  if (high + h <= 0 || low - h >= fan->bins - 1) return false;
  f->taps = (int)Smaller(2 * h * (1 - 4 * DBL_EPSILON) + 1, fan->bins);
  f->least = (int)Clip(low - h, 0, fan->bins - f->taps);
  f->most = (int)Clip(high + 2, 0, fan->bins - f->taps);
  PlaceAll(&view, tile, f);
  return true;
}
