/* A circular correlation over the padded box, which is wide enough that no wanted output wraps. */
#include "operator/convolution.h"
#include "operator/vector.h"

#include <fftw3.h>

struct Fourier {
  fftw_plan forward, backward;
  int64_t frequencies;
  fftw_complex *spectrum, *responses[STENCILS];
  double *result;
};

int64_t FourierLength(int64_t least) {
  for (int64_t length = least;; length++) {
    int64_t rest = length;
    for (int64_t factor = 2; factor <= 5; factor++) {
      while (rest % factor == 0) rest /= factor;
    }
    if (rest == 1 && (length == 1 || length % 2 == 0)) return length;
  }
}

static double *RowOf(const Convolution *c, double *box, const int64_t extents[3], int64_t line) {
  return box + (line / extents[1] * c->box[1] + line % extents[1]) * c->box[2];
}

static void Transform(Convolution *c, StencilKind kind, size_t cells) {
  Fourier *fourier = c->fourier;
  for (int64_t line = 0; line < c->kernel[0] * c->kernel[1]; line++) {
    Scale((PetscInt)c->kernel[2], 1 / (double)cells, c->taps[kind] + line * c->kernel[2],
          RowOf(c, c->padded, c->kernel, line));
  }
  fftw_execute_dft_r2c(fourier->forward, c->padded, fourier->responses[kind]);
  memset(c->padded, 0, cells * sizeof(double));
}

PetscErrorCode FourierCreate(Convolution *c) {
  Pool *pool = &c->base.pool;
  const int box[3] = {(int)c->box[0], (int)c->box[1], (int)c->box[2]};
  const size_t cells = (size_t)(c->box[0] * c->box[1] * c->box[2]);
  PetscCall(PoolNew(pool, 1, &c->fourier));
  Fourier *fourier = c->fourier;
  fourier->frequencies = c->box[0] * c->box[1] * (c->box[2] / 2 + 1);
  PetscCall(PoolNew(pool, cells, &c->padded));
  PetscCall(PoolNew(pool, cells, &fourier->result));
  PetscCall(PoolNew(pool, fourier->frequencies, &fourier->spectrum));
  fourier->forward = fftw_plan_dft_r2c(3, box, c->padded, fourier->spectrum, FFTW_ESTIMATE);
  fourier->backward = fftw_plan_dft_c2r(3, box, fourier->spectrum, fourier->result, FFTW_ESTIMATE);
  RequireHere(fourier->forward && fourier->backward, "FFTW cannot transform an image of this size");
  for (int kind = 0; kind < STENCILS; kind++) {
    PetscCall(PoolNew(pool, fourier->frequencies, &fourier->responses[kind]));
    Transform(c, (StencilKind)kind, cells);
  }
  return PETSC_SUCCESS;
}

void FourierDestroy(Convolution *c) {
  if (c->fourier && c->fourier->forward) fftw_destroy_plan(c->fourier->forward);
  if (c->fourier && c->fourier->backward) fftw_destroy_plan(c->fourier->backward);
}

void FourierCorrelate(Convolution *c, StencilKind kind, double *out) {
  const Fourier *fourier = c->fourier;
  double *spectrum = (double *)fourier->spectrum;
  const double *response = (const double *)fourier->responses[kind];
  fftw_execute(fourier->forward);
  for (int64_t k = 0; k < 2 * fourier->frequencies; k += 2) {
    const double real = spectrum[k] * response[k] + spectrum[k + 1] * response[k + 1];
    spectrum[k + 1] = spectrum[k + 1] * response[k] - spectrum[k] * response[k + 1];
    spectrum[k] = real;
  }
  fftw_execute(fourier->backward);
  double *corner = fourier->result + StencilCorner(c, kind);
  for (int64_t line = 0; line < c->slab[0] * c->slab[1]; line++) {
    CopyReals(out + line * c->slab[2], RowOf(c, corner, c->slab, line), (PetscInt)c->slab[2]);
  }
}
