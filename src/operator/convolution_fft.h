/* A circular convolution over a box so large that no wanted output wraps. It goes an axis at a
 * time, and so skips the rows and planes that are 0 or not wanted. Each rank transforms its planes,
 * then gets all planes of a share of the frequencies, filters those along the first axis, and
 * returns them. The response is spread in the same way, so no rank holds it whole. */
#pragma once

#include "operator/convolution.h"
#include "operator/operator.h"

#include <fftw3.h>

enum { BLOCK = 8 }; /* the frequencies that go along the first axis together */

typedef struct {
  double parts[2 * BLOCK];
} Block;

enum { ROW, COLUMNS, DEPTH, PLANS };

struct Fourier {
  MPI_Comm comm;
  int rank, ranks;
  Stencil stencil;
  int64_t box[3];
  int64_t width, blocks; /* the frequencies of a row, padded; and the blocks of a plane */
  fftw_plan plans[PLANS][2];
  double *row;
  Block *plane, *line[2];
  Block *byPlanes,
      *byBlocks;       /* the spectra of its planes, rank after rank; all planes of its blocks */
  Block *responses[2]; /* of the taps, and of their squares */
  int *counts[2], *starts[2];
};

static inline bool MixesPlanes(const Fourier *f) {
  return f->stencil.psf[0] > 1;
}

static inline int64_t Share(const Fourier *f, int64_t total, int rank) {
  return EvenStart(total, rank + 1, f->ranks) - EvenStart(total, rank, f->ranks);
}

PetscErrorCode FourierPlan(Fourier *f);
