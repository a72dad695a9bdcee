/* A cone beam. A pixel's slices are resampled to the detector's rows, or the rows to the slices.
 * Four outputs need inputs that lie nearly side by side, so a few shifted loads replace a gather.
 */
#include "base/simd.h"
#include "operator/beam.h"

static const Quad lanes = {0, 1, 2, 3};

/* Adding this rounds to a whole number, which is then the low half of the bits. */
static const double rounder = 0x1.8p52;

/* out[i] = sum over m of max(0, 1 - |m - start - i step| / width) in[m]. */
typedef struct {
  const double *in;
  double start, step, width;
} Resampling;

typedef struct {
  int from, to; /* the first is a multiple of LANES */
} Range;

/* How many loads cover the four outputs. */
INLINE int Shifts(Resampling r) {
  return (int)(2 * r.width + 3 * fabs(r.step - 1)) + 1;
}

/* The outputs that any input of `given` reaches, of `count` in all. */
INLINE Range Reached(Resampling r, double inverseStep, Range given, int count) {
  const double from = (given.from - r.width - r.start) * inverseStep;
  const double to = (given.to - 1 + r.width - r.start) * inverseStep;
  return (Range){(int)Clip(from + 1, 0, count) / LANES * LANES, (int)Clip(to + 1, 0, count)};
}

/* Adds the outputs, times each of `taps` weights, to as many lines. */
INLINE void AddResampled(Resampling r, Range range, int shifts, bool squared, int taps,
                         const double *weights, double *out, int stride) {
  const double back = r.width - 3 * Smaller(r.step - 1, 0) - 0.5;
  const double sharpness = 1 / r.width;
  const Quad spread = lanes * (r.step - 1) + back;
  double own[3];
  for (int t = 0; t < taps; t++) own[t] = weights[t];
  Quad at = (Quad){0} + (r.start + range.from * r.step - back);
  for (int i = range.from; i < range.to; i += LANES, at += LANES * r.step) {
    const Quad rounded = at + rounder;
    const double *in = r.in + (int32_t)((QuadBits)rounded)[0];
    const Quad offset = at - (rounded - rounder) + spread;
    Quad sum = {0};
    for (int m = 0; m < shifts; m++) {
      const Quad height = 1 - QUAD_ABS(offset - (double)m) * sharpness;
      const Quad weight = QUAD_POSITIVE(height);
      const Quad term = (squared ? weight * weight : weight) * *(const Quad *)(in + m);
      sum = m ? sum + term : term;
    }
    for (int t = 0; t < taps; t++) *(Quad *)(out + (ptrdiff_t)t * stride + i) += own[t] * sum;
  }
}

/* The weights of up to three taps from the t-th, without those that are 0 at the end. */
INLINE int WeighTaps(const Footprints *f, int p, int t, bool squared, double weights[3]) {
  for (int k = 0; k < 3; k++) {
    const double weight =
        Larger(0, (t + k < f->taps) - fabs(f->offset[p] + t + k) * f->sharpness[p]);
    weights[k] = squared ? weight * weight : weight;
  }
  return weights[2] > 0 ? 3 : 2;
}

INLINE Resampling ToRows(const Slab *s, int p, double inverseScale) {
  return (Resampling){s->voxels + (ptrdiff_t)p * s->stride,
                      s->centerSlice - s->centerRow * inverseScale, inverseScale, 1};
}

VECTORISED static void Forward(const Slab *slab) {
  const Slab s = *slab;
  const Footprints *f = s.footprints;
  for (int p = 0; p < s.pixels; p++) {
    const Resampling r = ToRows(&s, p, 1 / f->scale[p]);
    const Range rows = Reached(r, f->scale[p], (Range){0, s.slices}, s.rows);
    for (int t = 0; t < f->taps; t += 3) {
      double weights[3];
      double *bin = f->view + (ptrdiff_t)(f->first[p] + t) * s.height;
      const int taps = WeighTaps(f, p, t, false, weights);
      if (Shifts(r) > 3) {
        AddResampled(r, rows, Shifts(r), false, 3, weights, bin, s.height);
      } else if (taps == 3) {
        AddResampled(r, rows, 3, false, 3, weights, bin, s.height);
      } else {
        AddResampled(r, rows, 3, false, 2, weights, bin, s.height);
      }
    }
  }
}

INLINE void SumTaps(Range rows, int taps, bool adds, const double weights[3], const double *bin,
                    int stride, double *line) {
  for (int j = rows.from; j < rows.to; j += LANES) {
    Quad sum = weights[0] * *(const Quad *)(bin + j);
    for (int t = 1; t < taps; t++)
      sum += weights[t] * *(const Quad *)(bin + (ptrdiff_t)t * stride + j);
    *(Quad *)(line + j) = adds ? *(Quad *)(line + j) + sum : sum;
  }
}

/* What earlier pixels left in the line, outside this one's rows, gets no weight. */
INLINE void AddPixel(const Slab *s, int p, bool squared) {
  const Footprints *f = s->footprints;
  const double scale = f->scale[p];
  const double one = 1;
  const Resampling toRows = ToRows(s, p, 1 / scale);
  const Range rows = Reached(toRows, scale, (Range){0, s->slices}, s->rows);
  double *line = s->scratch + s->stride;
  double *voxels = s->voxels + (ptrdiff_t)p * s->stride;
  for (int t = 0; t < f->taps; t += 3) {
    double weights[3];
    const double *bin = f->view + (ptrdiff_t)(f->first[p] + t) * s->height;
    const int taps = WeighTaps(f, p, t, squared, weights);
    if (t || taps == 3) {
      SumTaps(rows, 3, t > 0, weights, bin, s->height, line);
    } else {
      SumTaps(rows, 2, false, weights, bin, s->height, line);
    }
  }
  const Resampling r = {line, s->centerRow - s->centerSlice * scale, scale, scale};
  const Range slices = Reached(r, toRows.step, (Range){0, s->rows}, s->slices);
  if (squared || Shifts(r) > 3) {
    AddResampled(r, slices, Shifts(r), squared, 1, &one, voxels, 0);
  } else {
    AddResampled(r, slices, 3, false, 1, &one, voxels, 0);
  }
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  const Slab s = *slab;
  for (int p = 0; p < s.pixels; p++) {
    if (squared) AddPixel(&s, p, true);
    if (!squared) AddPixel(&s, p, false);
  }
}

const BeamKernel coneKernel = {
    .side = 16, .views = 1, .slices = 128, .shuffle = 1, .forward = Forward, .backward = Backward};
