/* Convolution without a stored matrix, in three dimensions:
 *   out[i] = sum over k of psf[k] in[i + shift - k],
 * where `in` is 0 beyond its extents. Direct sums and Fourier transforms both offer it. */
#pragma once

#include "operator/operator.h"

#include <abpg.h>

/* Collective. The operator of AbpgMatCreateBlur. The caller destroys it, even after an error. */
PetscErrorCode ConvolutionCreate(AbpgShape image, Vec psf, AbpgShape psfShape,
                                 AbpgBoundary boundary, Operator **made);

typedef struct {
  int64_t in[3], out[3], psf[3], shift[3];
} Stencil;

static inline int64_t Volume(const int64_t extents[3]) {
  return extents[0] * extents[1] * extents[2];
}

/* The transposes go from `out` to `in`; the second has the squares of the taps. */
typedef enum { CONVOLVE, CORRELATE, CORRELATE_SQUARES, CONVOLUTIONS } Convolving;

/* On one rank. */
typedef struct Direct Direct;
PetscErrorCode DirectCreate(const Stencil *stencil, const double *psf, Pool *pool, Direct **direct);
void DirectApply(const Direct *direct, Convolving what, const double *from, double *to);

/* The planes of `in`, `out` and `psf` are each split evenly over the ranks of `comm`,
 * which may be one. With `circular`, `in` repeats instead; it then has the extents of `out`, and
 * those of `psf` are no greater. The calls that take a channel are collective. */
typedef struct Fourier Fourier;
double FourierBytes(const Stencil *stencil, bool circular, int ranks);
PetscErrorCode FourierCreate(MPI_Comm comm, const Stencil *stencil, bool circular, Pool *pool,
                             Fourier **fourier);
PetscErrorCode FourierSetTaps(Fourier *fourier, Channel *channel, const double *psf,
                              double largest);
PetscErrorCode FourierApply(Fourier *fourier, Channel *channel, Convolving what,
                            bool singlePrecision, const double *from, double *to);
void FourierDestroy(Fourier *fourier);

/* Whether this build has transforms in single precision, for single-precision products. */
bool FourierIsFasterInSingle(void);

/* The entries that a rank sends to others in a product. */
double FourierTraffic(const Fourier *fourier);
