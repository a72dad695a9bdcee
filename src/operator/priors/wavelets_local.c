/* The wavelet transform by loops over the image. Its squares are those of each step in turn, as a
 * chain's are. */
#include "base/capacity.h"
#include "base/simd.h"
#include "operator/priors/wavelet_step.h"

typedef struct {
  Operator base;
  TwoProducts parts;
  int axes, count;
  WaveletStep *steps;
  double *fronts[2];
} Wavelets;

typedef enum { SPLIT, MERGE, MERGE_SQUARES } Direction;

static int64_t BandSize(const WaveletStep *s) {
  return s->outer * Half(s->length) * s->inner;
}

/* The entries of a level's details, which its last step makes. */
static PetscInt DetailSize(const WaveletStep *last) {
  return (PetscInt)((2 * last->bands - 1) * BandSize(last));
}

/* Adds a line of `whole` to the bands, or they to it. */
INLINE void FilterLine(const WaveletStep *s, int64_t inner, Direction direction, double *whole,
                       double *low, double *high) {
  for (int k = 0; k < s->kind->taps; k++) {
    double taps[2] = {WaveletTap(s->kind, false, k), WaveletTap(s->kind, true, k)};
    for (int band = 0; direction == MERGE_SQUARES && band < 2; band++) taps[band] *= taps[band];
    for (int64_t i = 0; i < Half(s->length); i++) {
      double *samples = whole + WaveletSample(s, i, k) * inner;
#pragma omp simd
      for (int64_t j = 0; j < inner; j++) {
        if (direction == SPLIT) {
          low[i * inner + j] += taps[0] * samples[j];
          high[i * inner + j] += taps[1] * samples[j];
        } else {
          samples[j] += taps[0] * low[i * inner + j] + taps[1] * high[i * inner + j];
        }
      }
    }
  }
}

/* The constants let the compiler drop the branches, and the inner loop of the last axis. */
VECTORISED static void Filter(WaveletStep s, Direction direction, double *whole, double *bands) {
  const int64_t band = BandSize(&s);
  if (direction == SPLIT) FillReals(bands, 0, (PetscInt)(2 * s.bands * band));
  if (direction != SPLIT) FillReals(whole, 0, (PetscInt)(s.bands * s.outer * s.length * s.inner));
  for (int64_t line = 0; line < s.bands * s.outer; line++, whole += s.length * s.inner) {
    double *low = bands + line / s.outer * 2 * band + line % s.outer * Half(s.length) * s.inner;
    if (direction == MERGE_SQUARES) FilterLine(&s, s.inner, MERGE_SQUARES, whole, low, low + band);
    if (direction == SPLIT && s.inner == 1) FilterLine(&s, 1, SPLIT, whole, low, low + band);
    if (direction == SPLIT && s.inner > 1) FilterLine(&s, s.inner, SPLIT, whole, low, low + band);
    if (direction == MERGE && s.inner == 1) FilterLine(&s, 1, MERGE, whole, low, low + band);
    if (direction == MERGE && s.inner > 1) FilterLine(&s, s.inner, MERGE, whole, low, low + band);
  }
}

/* The finest details come last. */
static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  const Wavelets *w = (Wavelets *)op;
  double *details = product + op->rows;
  for (int k = 0; k < w->count; k++) {
    const WaveletStep *s = &w->steps[k];
    Filter(*s, SPLIT, k ? w->fronts[(k - 1) % 2] : (double *)x, w->fronts[k % 2]);
    if ((k + 1) % w->axes) continue;
    details -= DetailSize(s);
    CopyReals(details, w->fronts[k % 2] + BandSize(s), DetailSize(s));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *details, bool squared,
                               double *out) {
  const Wavelets *w = (Wavelets *)op;
  FillReals(w->fronts[(w->count - 1) % 2], 0, (PetscInt)BandSize(&w->steps[w->count - 1]));
  for (int k = w->count - 1; k >= 0; k--) {
    const WaveletStep *s = &w->steps[k];
    if ((k + 1) % w->axes == 0) {
      CopyReals(w->fronts[k % 2] + BandSize(s), details, DetailSize(s));
      details += DetailSize(s);
    }
    Filter(*s, squared ? MERGE_SQUARES : MERGE, k ? w->fronts[(k - 1) % 2] : out, w->fronts[k % 2]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode WaveletsSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Wavelets *)op)->parts);
}

static const OperatorKind waveletsKind = {"wavelet transform", .sweep = WaveletsSweep};

PetscErrorCode WaveletsCreateLocal(MPI_Comm comm, int levels, int axes, const WaveletStep *steps,
                                   Mat *K) {
  NEW_OPERATOR(op);
  const PetscInt pixels = (PetscInt)(steps->length * steps->inner);
  double rows = 0;
  for (int k = axes - 1; k < levels * axes; k += axes)
    rows += (double)(2 * steps[k].bands - 1) * (double)BandSize(&steps[k]);
  const double front = 2 * (double)steps[axes - 1].bands * (double)BandSize(&steps[axes - 1]);
  PetscCall(RequireIndexable(comm, fmax(rows, front), "the number of wavelet coefficients"));
  PetscCall(OperatorCreate(comm, &waveletsKind, sizeof(Wavelets), (PetscInt)rows, pixels,
                           (PetscInt)rows, pixels, &op));
  Wavelets *w = (Wavelets *)op;
  w->parts = (TwoProducts){Forward, Backward};
  w->axes = axes;
  w->count = levels * axes;
  PetscCall(OperatorNew(op, w->count, &w->steps));
  memcpy(w->steps, steps, (size_t)w->count * sizeof *steps);
  for (int k = 0; k < 2; k++) PetscCall(OperatorNew(op, front, &w->fronts[k]));
  op->entries = 2 * rows * axes * steps->kind->taps;
  op->negative = (Entry){true, .value = WaveletTap(steps->kind, true, 0)};
  return OperatorToMat(&op, K);
}
