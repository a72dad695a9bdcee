/* Which bins the pixels of a tile meet. */
#include "operator/imaging/beam.h"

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

/* No pixel of a block meets a bin that is more than `lead` before the first pixel's centre. */
INLINE void PlaceBlocks(View v, bool diverges, Real lead, const PixelTile *tile, Footprints *f) {
  const Real least = (Real)f->least;
  const Real most = (Real)f->most;
  const Real sharpness = 1 / ShadowOf(v, 0, 0).width;
  const int count = tile->count;
#pragma omp simd
  for (int p = 0; p < count; p++) {
    const Shadow s = ShadowOf(v, tile->x[p], tile->y[p]);
    const int first =
        (int)Min(Max(v.center + (diverges ? s.bin / s.depth : s.bin) - (lead - 1), least), most);
    f->first[p] = first;
    f->offset[p] = diverges ? (Real)first - v.center : ((Real)first - v.center - s.bin) * sharpness;
  }
}

VECTORISED static void PlaceAll(Real lead, const PixelTile *tile, Footprints *f) {
  const bool diverges = f->geometry.divergence > 0;
  if (tile->wide > 0 && diverges) PlaceBlocks(f->geometry, true, lead, tile, f);
  if (tile->wide > 0 && !diverges) PlaceBlocks(f->geometry, false, lead, tile, f);
  if (tile->wide == 0 && diverges) Place(f->geometry, true, tile, f);
  if (tile->wide == 0 && !diverges) Place(f->geometry, false, tile, f);
}

/* The extremes lie at the tile's corners. */
bool FootprintsFind(const Fan *fan, double cosine, double sine, const PixelTile *tile,
                    Footprints *f) {
  const View view = {(Real)cosine, (Real)sine, (Real)fan->center, (Real)fan->scale,
                     (Real)fan->divergence};
  double low = INFINITY;
  double high = -INFINITY;
  double depth = INFINITY;
  double rises[2] = {0, 0}; /* of u, times d^2, with a step to the right and with one down */
  double falls[2] = {0, 0};
  for (int k = 0; k < 4; k++) {
    const Shadow s =
        ShadowOf(view, k % 2 ? tile->left : tile->right, k / 2 ? tile->bottom : tile->top);
    low = Smaller(low, view.center + s.bin / s.depth);
    high = Larger(high, view.center + s.bin / s.depth);
    depth = Smaller(depth, s.depth);
    for (int axis = 0; axis < 2; axis++) {
      rises[axis] = Larger(rises[axis], s.steps[axis]);
      falls[axis] = Larger(falls[axis], -s.steps[axis]);
    }
  }
  const double nearness = 1 / (depth * depth);
  const double h = Larger(Larger(rises[0], falls[0]), Larger(rises[1], falls[1])) * nearness;
  const double lead = h + (tile->wide * falls[0] + tile->high * falls[1]) * nearness;
  const double trail = h + (tile->wide * rises[0] + tile->high * rises[1]) * nearness;
  if (high + h <= 0 || low - h >= fan->bins - 1) return false;
  f->geometry = view;
  f->taps = (int)Smaller((lead + trail) * (1 - 4 * DBL_EPSILON) + 1, fan->bins);
  f->least = (int)Clip(low - h, 0, fan->bins - f->taps);
  f->most = (int)Clip(high + 2, 0, fan->bins - f->taps);
  PlaceAll((Real)lead, tile, f);
  return true;
}
