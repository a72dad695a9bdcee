/* Direct sums. The input is copied into a box padded with zeros, and correlated there. */
#include "base/simd.h"
#include "operator/imaging/convolution.h"

enum { RUN = 32 };

/* to[i] = sum over k of taps[k] box[i + k], where from[i] is box[i + before]. */
typedef struct {
  int64_t from[3], to[3], extents[3], before[3];
  double *box;
} Box;

struct Direct {
  int64_t psf[3];
  Box forward, backward;
  double *taps[CONVOLUTIONS];
};

PetscErrorCode DirectCreate(const Stencil *s, const double *psf, Pool *pool, Direct **direct) {
  const int64_t count = Volume(s->psf);
  PetscCall(PoolNew(pool, 1, direct));
  Direct *d = *direct;
  for (int axis = 0; axis < 3; axis++) {
    d->psf[axis] = s->psf[axis];
    d->forward.from[axis] = d->backward.to[axis] = s->in[axis];
    d->forward.to[axis] = d->backward.from[axis] = s->out[axis];
    d->forward.extents[axis] = s->out[axis] + s->psf[axis] - 1;
    d->backward.extents[axis] = s->in[axis] + s->psf[axis] - 1;
    d->forward.before[axis] = s->psf[axis] - 1 - s->shift[axis];
    d->backward.before[axis] = s->shift[axis];
  }
  PetscCall(PoolNew(pool, Volume(d->forward.extents) + RUN, &d->forward.box));
  PetscCall(PoolNew(pool, Volume(d->backward.extents) + RUN, &d->backward.box));
  for (int what = 0; what < CONVOLUTIONS; what++) PetscCall(PoolNew(pool, count, &d->taps[what]));
  for (int64_t k = 0; k < count; k++) {
    d->taps[CONVOLVE][count - 1 - k] = d->taps[CORRELATE][k] = psf[k];
    d->taps[CORRELATE_SQUARES][k] = psf[k] * psf[k];
  }
  return PETSC_SUCCESS;
}

/* A run of outputs stays in registers through all the taps. The box has room to read past a row. */
VECTORISED static void CorrelateRow(const Direct *d, const Box *b, const double *taps,
                                    const double *in, double *out) {
  for (int64_t left = 0; left < b->to[2]; left += RUN) {
    Quad sums[RUN / 4] = {{0}};
    const double *tap = taps;
    for (int64_t plane = 0; plane < d->psf[0]; plane++) {
      for (int64_t line = 0; line < d->psf[1]; line++) {
        const double *row = in + (plane * b->extents[1] + line) * b->extents[2] + left;
        for (int64_t k = 0; k < d->psf[2]; k++, tap++) {
#pragma GCC unroll 8
          for (int j = 0; j < RUN / 4; j++) sums[j] += *tap * ((const Quad *)(row + k))[j];
        }
      }
    }
    double run[RUN];
#pragma GCC unroll 8
    for (int j = 0; j < RUN / 4; j++) ((Quad *)run)[j] = sums[j];
    memcpy(out + left, run, (size_t)PetscMin(RUN, b->to[2] - left) * sizeof *out);
  }
}

static double *RowOf(const Box *b, int64_t plane, int64_t line) {
  return b->box + (plane * b->extents[1] + line) * b->extents[2];
}

void DirectApply(const Direct *d, Convolving what, const double *from, double *to) {
  const Box *b = what == CONVOLVE ? &d->forward : &d->backward;
  for (int64_t line = 0; b->from[2] && line < b->from[0] * b->from[1]; line++) {
    double *row = RowOf(b, line / b->from[1] + b->before[0], line % b->from[1] + b->before[1]);
    CopyReals(row + b->before[2], from + line * b->from[2], (PetscInt)b->from[2]);
  }
  for (int64_t line = 0; b->to[2] && line < b->to[0] * b->to[1]; line++)
    CorrelateRow(d, b, d->taps[what], RowOf(b, line / b->to[1], line % b->to[1]),
                 to + line * b->to[2]);
}
