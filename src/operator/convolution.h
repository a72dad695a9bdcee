/* Convolution without a stored matrix. The image is cut into slabs along its first long axis. A
 * rank copies its slab and the halo around it into a box padded with zeros, and correlates there.
 */
#pragma once

#include "operator/exchange.h"
#include "operator/operator.h"

/* The sum out[i] = sum_k taps[k] in[i + k - before], with 3-D indices. */
typedef enum { STENCIL_FORWARD, STENCIL_BACKWARD, STENCIL_SQUARED, STENCILS } StencilKind;

typedef struct Fourier Fourier;

typedef struct {
  Operator base;
  TwoProducts parts;
  int64_t image[3], kernel[3];
  int64_t origin[3], slab[3]; /* this rank's part of the image */
  int64_t box[3];             /* at least slab + 2 (kernel / 2) */
  double *padded;
  double *taps[STENCILS];
  Exchange halo;
  PetscInt haloBefore; /* its entries that come before the slab */
  Fourier *fourier;    /* NULL: direct sums */
} Convolution;

/* Where out[0]'s first tap lies in the box. */
static inline int64_t StencilCorner(const Convolution *c, StencilKind kind) {
  int64_t corner = 0;
  for (int axis = 0; axis < 3; axis++) {
    corner = corner * c->box[axis] + (kind != STENCIL_FORWARD && c->kernel[axis] % 2 == 0);
  }
  return corner;
}

/* The same sums by FFTW. FourierLength is the next size that it is fast at. */
int64_t FourierLength(int64_t least);
PetscErrorCode FourierCreate(Convolution *c);
void FourierDestroy(Convolution *c);
void FourierCorrelate(Convolution *c, StencilKind kind, double *out);
