/* A circular convolution over a box so large that no wanted output wraps. It goes an axis at a
 * time, and so skips the rows and planes that are 0 or not wanted. Each rank transforms its planes,
 * then gets all planes of a share of the frequencies, filters those along the first axis, and
 * returns them. The response is spread in the same way, so no rank holds it whole.
 *
 * Where no wanted output wraps, a row of 2h reals may as well be convolved modulo t^2h + 1, and so
 * modulo t^h - i. That is the circular convolution of the h complex numbers (x[k] + i x[k + h]) w^k
 * with w^h = i, which FFTW does several times as fast as one of reals. */
#pragma once

#include "operator/imaging/convolution.h"
#include "operator/operator.h"

enum { BLOCK = 8 }; /* the frequencies that go along an axis together */
enum { ROW, COLUMNS, DEPTH, PLANS };

/* The arrays without a type serve either precision. */
struct Fourier {
  MPI_Comm comm;
  int rank, ranks;
  Stencil stencil;
  int64_t box[3];
  bool circular;
  int64_t width, blocks;    /* the blocks of a row, and of a plane */
  void *plans[2][PLANS][2]; /* in double and in single precision; forward and back */
  double *row, *twist[2];   /* the second are the cosines and sines of w^k */
  void *packed[2];          /* a row as FFTW takes it, and its spectrum */
  void *plane[2]; /* before and after the columns' transform; a column of blocks after the other */
  void *line[2];  /* the same along the first axis */
  void *byPlanes; /* the spectra of its planes, rank after rank */
  void *byBlocks; /* all planes of its blocks */
  double *responses[2]; /* of the taps, and of their squares */
  double largestTap;
  int *counts[2], *starts[2];
};

static inline bool MixesPlanes(const Fourier *f) {
  return f->stencil.psf[0] > 1;
}

static inline int64_t Share(const Fourier *f, int64_t total, int rank) {
  return EvenStart(total, rank + 1, f->ranks) - EvenStart(total, rank, f->ranks);
}

/* convolution_passes.c, in each precision. */
typedef struct {
  PetscErrorCode (*plan)(Fourier *f);
  PetscErrorCode (*apply)(Fourier *f, Channel *channel, Convolving what, const double *from,
                          double *to);
  void (*forget)(Fourier *f);
} Passes;
extern const Passes passesDouble, passesSingle;
