/* A cone beam. A pixel's slices are resampled to the detector's rows, or the rows to the slices.
 * The outputs in a register need inputs that lie nearly side by side, so a few shifted loads
 * replace a gather. */
#include "operator/imaging/beam.h"

/* Adding this rounds to a whole number, which is then in the low bits. */
static const Real rounder = sizeof(Real) == sizeof(float) ? 0x1.8p23F : 0x1.8p52F;

/* out[i] = sum over m of max(0, 1 - |m - start - i step| / width) in[m]. */
typedef struct {
  const Real *in;
  Real start, step, width;
} Resampling;

typedef struct {
  int from, to; /* the first is a multiple of LANES */
} Range;

/* How many loads cover the outputs in a register. */
INLINE int Shifts(Resampling r) {
  return (int)(2 * r.width + (LANES - 1) * Abs(r.step - 1)) + 1;
}

/* The outputs that any input of `given` reaches, of `count` in all. */
INLINE Range Reached(Resampling r, Real inverseStep, Range given, int count) {
  const Real from = ((Real)given.from - r.width - r.start) * inverseStep;
  const Real to = ((Real)given.to - 1 + r.width - r.start) * inverseStep;
  return (Range){(int)Min(Max(from + 1, 0), (Real)count) & -LANES,
                 (int)Min(Max(to + 1, 0), (Real)count)};
}

/* Adds the outputs, times each of `taps` weights, to as many lines. */
INLINE void AddResampled(Resampling r, Range range, int shifts, bool interpolates, bool squared,
                         int taps, const Real *weights, Real *out, int stride) {
  const Real back = r.width - (LANES - 1) * Min(r.step - 1, 0) - (Real)0.5;
  const Real sharpness = 1 / r.width;
  static const Real lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
  const Lanes spread = *(const Lanes *)lanes * (r.step - 1) + back;
  const RealBits zero = ((LaneBits)((Lanes){0} + rounder))[0];
  Real own[3];
  for (int t = 0; t < taps; t++) own[t] = weights[t];
  Lanes at = (Lanes){0} + (r.start + (Real)range.from * r.step - back);
  for (int i = range.from; i < range.to; i += LANES, at += LANES * r.step) {
    const Lanes rounded = at + rounder;
    const Real *in = r.in + (((LaneBits)rounded)[0] - zero);
    const Lanes offset = at - (rounded - rounder) + spread;
    Lanes sum = *(const Lanes *)in;
    /* An interpolation is the line through its first two inputs, bent at each that follows. */
    for (int m = 1; interpolates && m < shifts; m++) {
      const Lanes past = offset - (Real)(m - 1);
      const Lanes share = m > 1 ? POSITIVE(LaneBits, past) : past;
      const Lanes rise = *(const Lanes *)(in + m) - *(const Lanes *)(in + m - 1);
      sum += share *
             (m > 1 ? rise - (*(const Lanes *)(in + m - 1) - *(const Lanes *)(in + m - 2)) : rise);
    }
    for (int m = 0; !interpolates && m < shifts; m++) {
      const Lanes height = 1 - ABS(LaneBits, offset - (Real)m) * sharpness;
      const Lanes weight = POSITIVE(LaneBits, height);
      const Lanes term = (squared ? weight * weight : weight) * *(const Lanes *)(in + m);
      sum = m ? sum + term : term;
    }
    for (int t = 0; t < taps; t++) *(Lanes *)(out + (ptrdiff_t)t * stride + i) += own[t] * sum;
  }
}

/* The weights of up to three taps from the t-th, without those that are 0 at the end. */
INLINE int WeighTaps(const Footprints *f, int p, int t, bool squared, Real weights[3]) {
  for (int k = 0; k < 3; k++) weights[k] = TapWeight(f, p, t + k, squared);
  return weights[2] > 0 ? 3 : 2;
}

INLINE Resampling ToRows(const Slab *s, int p, Real inverseScale) {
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
      Real weights[3];
      Real *bin = f->view + (ptrdiff_t)(f->first[p] + t) * s.height;
      const int taps = WeighTaps(f, p, t, false, weights);
      if (Shifts(r) > 4) {
        AddResampled(r, rows, Shifts(r), false, false, 3, weights, bin, s.height);
      } else if (taps == 3) {
        AddResampled(r, rows, 4, true, false, 3, weights, bin, s.height);
      } else if (Shifts(r) == 4) {
        AddResampled(r, rows, 4, true, false, 2, weights, bin, s.height);
      } else {
        AddResampled(r, rows, 3, true, false, 2, weights, bin, s.height);
      }
    }
  }
}

INLINE void SumTaps(Range rows, int taps, bool adds, const Real weights[3], const Real *bin,
                    int stride, Real *line) {
  for (int j = rows.from; j < rows.to; j += LANES) {
    Lanes sum = weights[0] * *(const Lanes *)(bin + j);
    for (int t = 1; t < taps; t++)
      sum += weights[t] * *(const Lanes *)(bin + (ptrdiff_t)t * stride + j);
    *(Lanes *)(line + j) = adds ? *(Lanes *)(line + j) + sum : sum;
  }
}

/* What earlier pixels left in the line, outside this one's rows, gets no weight. */
INLINE void AddPixel(const Slab *s, int p, bool squared) {
  const Footprints *f = s->footprints;
  const Real scale = f->scale[p];
  const Real one = 1;
  const Resampling toRows = ToRows(s, p, 1 / scale);
  const Range rows = Reached(toRows, scale, (Range){0, s->slices}, s->rows);
  Real *line = s->scratch + s->stride;
  Real *voxels = s->voxels + (ptrdiff_t)p * s->stride;
  for (int t = 0; t < f->taps; t += 3) {
    Real weights[3];
    const Real *bin = f->view + (ptrdiff_t)(f->first[p] + t) * s->height;
    const int taps = WeighTaps(f, p, t, squared, weights);
    if (t || taps == 3) {
      SumTaps(rows, 3, t > 0, weights, bin, s->height, line);
    } else {
      SumTaps(rows, 2, false, weights, bin, s->height, line);
    }
  }
  const Resampling r = {line, s->centerRow - s->centerSlice * scale, scale, scale};
  const Range slices = Reached(r, toRows.step, (Range){0, s->rows}, s->slices);
  if (squared || Shifts(r) > 4) {
    AddResampled(r, slices, Shifts(r), false, squared, 1, &one, voxels, 0);
  } else if (Shifts(r) == 4) {
    AddResampled(r, slices, 4, false, false, 1, &one, voxels, 0);
  } else {
    AddResampled(r, slices, 3, false, false, 1, &one, voxels, 0);
  }
}

VECTORISED static void Backward(const Slab *slab, bool squared) {
  const Slab s = *slab;
  for (int p = 0; p < s.pixels; p++) {
    if (squared) AddPixel(&s, p, true);
    if (!squared) AddPixel(&s, p, false);
  }
}

const BeamKernel coneKernel = {.side = 16,
                               .block = {1, 1},
                               .views = 1,
                               .slices = 32 * LANES,
                               .shuffle = 1,
                               .forward = Forward,
                               .backward = Backward};
