/* A circular convolution over a box so large that no wanted output wraps. It goes an axis at a
 * time, and so skips the rows and planes that are 0 or not wanted. Each rank transforms its planes,
 * then gets all planes of a share of the frequencies, filters those along the first axis, and
 * returns them. The response is spread in the same way, so no rank holds it whole. */
#pragma once

#include "operator/convolution.h"
#include "operator/operator.h"

enum { BLOCK = 8 }; /* the frequencies that go along the first axis together */
enum { ROW, COLUMNS, DEPTH, PLANS };

/* The arrays serve either precision. All but the row and the responses are made of blocks. */
struct Fourier {
  MPI_Comm comm;
  int rank, ranks;
  Stencil stencil;
  int64_t box[3];
  int64_t width, blocks;    /* the frequencies of a row, padded; and the blocks of a plane */
  void *plans[2][PLANS][2]; /* in double and in single precision; forward and back */
  void *row, *plane, *line[2];
  void *byPlanes;       /* the spectra of its planes, rank after rank */
  void *byBlocks;       /* all planes of its blocks */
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
