/* The passes of a convolution by transforms. */
#include "base/fault.h"
#include "base/simd.h"
#include "operator/imaging/convolution_fft.h"
#include "operator/imaging/precision.h"
#include "operator/vector.h"

#include <fftw3.h>

#ifdef ABPG_SINGLE
#define FFTW(name) fftwf_##name
#else
#define FFTW(name) fftw_##name
#endif

enum { SINGLE = sizeof(Real) < sizeof(double) };

typedef FFTW(complex) Complex;

typedef struct {
  Complex entries[BLOCK];
} Block;

/* An array, and where its first entry lies in the box. */
typedef struct {
  const int64_t *extents;
  int64_t at[3];
  double gain; /* on its way into the box, or out of it */
} Placed;

static FFTW(plan) PlanRow(const Fourier *f, bool back, int sign) {
  const int n = (int)f->box[2];
  void *from = f->packed[back];
  void *to = f->packed[!back];
  if (!f->circular) return FFTW(plan_dft_1d)(n / 2, from, to, sign, FFTW_ESTIMATE);
  return back ? FFTW(plan_dft_c2r_1d)(n, from, to, FFTW_ESTIMATE)
              : FFTW(plan_dft_r2c_1d)(n, from, to, FFTW_ESTIMATE);
}

static FFTW(plan) PlanBlocks(int64_t length, Complex *from, Complex *to, int sign) {
  const int n = (int)length;
  return FFTW(plan_many_dft)(1, &n, BLOCK, from, NULL, BLOCK, 1, to, NULL, BLOCK, 1, sign,
                             FFTW_ESTIMATE);
}

static PetscErrorCode Plan(Fourier *f) {
  void *(*plans)[2] = f->plans[SINGLE];
  for (int back = 0; back < 2; back++) {
    const int sign = back ? FFTW_BACKWARD : FFTW_FORWARD;
    plans[ROW][back] = PlanRow(f, back, sign);
    plans[COLUMNS][back] = PlanBlocks(f->box[1], f->plane[back], f->plane[!back], sign);
    plans[DEPTH][back] = PlanBlocks(f->box[0], f->line[back], f->line[!back], sign);
    for (int k = 0; k < PLANS; k++)
      RequireHere(plans[k][back], "FFTW cannot transform an image of this size");
  }
  return PETSC_SUCCESS;
}

static FFTW(plan) PlanOf(const Fourier *f, int which, bool back) {
  return f->plans[SINGLE][which][back];
}

static void Forget(Fourier *f) {
  for (int k = 0; k < 2 * PLANS; k++) {
    if (PlanOf(f, k / 2, k % 2)) FFTW(destroy_plan)(PlanOf(f, k / 2, k % 2));
  }
}

VECTORISED static void Pack(const Fourier *f, double gain) {
  const int64_t half = f->circular ? 0 : f->box[2] / 2;
  const double *row = f->row;
  const double *cosine = f->twist[0];
  const double *sine = f->twist[1];
  Real *packed = f->packed[0];
  for (int64_t k = 0; f->circular && k < f->box[2]; k++) packed[k] = (Real)(gain * row[k]);
#pragma omp simd
  for (int64_t k = 0; k < half; k++) {
    packed[2 * k] = (Real)(gain * (row[k] * cosine[k] - row[k + half] * sine[k]));
    packed[2 * k + 1] = (Real)(gain * (row[k] * sine[k] + row[k + half] * cosine[k]));
  }
}

VECTORISED static void Unpack(const Fourier *f, double gain) {
  const int64_t half = f->circular ? 0 : f->box[2] / 2;
  double *row = f->row;
  const double *cosine = f->twist[0];
  const double *sine = f->twist[1];
  const Real *packed = f->packed[0];
  for (int64_t k = 0; f->circular && k < f->box[2]; k++) row[k] = gain * packed[k];
#pragma omp simd
  for (int64_t k = 0; k < half; k++) {
    row[k] = gain * (packed[2 * k] * cosine[k] + packed[2 * k + 1] * sine[k]);
    row[k + half] = gain * (packed[2 * k + 1] * cosine[k] - packed[2 * k] * sine[k]);
  }
}

/* Between a row's spectrum and its place in the first plane. */
static void MoveRow(const Fourier *f, const Placed *array, int64_t row, bool stores) {
  Block *stored = (Block *)f->plane[0] + (array->at[1] + row) % f->box[1];
  Block *spectrum = f->packed[1];
  for (int64_t k = 0; k < f->width; k++, stored += f->box[1]) {
    if (stores) *stored = spectrum[k];
    if (!stores) spectrum[k] = *stored;
  }
}

static void TransformColumns(const Fourier *f, bool back) {
  for (int64_t k = 0; f->box[1] > 1 && k < f->blocks * BLOCK; k += f->box[1] * BLOCK) {
    FFTW(execute_dft)
    (PlanOf(f, COLUMNS, back), (Complex *)f->plane[back] + k, (Complex *)f->plane[!back] + k);
  }
}

/* The entries of a row that come before the box's end. */
static PetscInt Unwrapped(const Fourier *f, const Placed *array) {
  return (PetscInt)PetscMin(array->extents[2], f->box[2] - array->at[2]);
}

static void TransformPlane(const Fourier *f, const Placed *array, bool squares,
                           const double *values) {
  const PetscInt length = (PetscInt)array->extents[2];
  const PetscInt head = Unwrapped(f, array);
  memset(f->plane[0], 0, (size_t)f->blocks * sizeof(Block));
  memset(f->packed[1], 0, (size_t)f->width * sizeof(Block));
  FillReals(f->row, 0, (PetscInt)f->box[2]);
  for (int64_t row = 0; row < array->extents[1]; row++, values += length) {
    CopyReals(f->row + array->at[2], values, head);
    CopyReals(f->row, values + head, length - head);
    if (squares) Multiply(length, f->row, f->row, f->row);
    Pack(f, array->gain);
    FFTW(execute)(PlanOf(f, ROW, false));
    MoveRow(f, array, row, true);
  }
  TransformColumns(f, false);
}

static void RestorePlane(const Fourier *f, const Placed *array, double *values) {
  const PetscInt length = (PetscInt)array->extents[2];
  const PetscInt head = Unwrapped(f, array);
  TransformColumns(f, true);
  for (int64_t row = 0; row < array->extents[1]; row++, values += length) {
    MoveRow(f, array, row, false);
    FFTW(execute)(PlanOf(f, ROW, true));
    Unpack(f, array->gain);
    CopyReals(values, f->row + array->at[2], head);
    CopyReals(values + head, f->row, length - head);
  }
}

/* Between the second plane and its place in `byPlanes`. */
static void MovePlane(const Fourier *f, int64_t plane, int64_t planes, bool stores) {
  for (int r = 0; r < f->ranks; r++) {
    const int64_t first = EvenStart(f->blocks, r, f->ranks);
    const int64_t count = Share(f, f->blocks, r);
    Block *stored = (Block *)f->byPlanes + first * planes + plane * count;
    Block *working = (Block *)f->plane[1] + first;
    memcpy(stores ? stored : working, stores ? working : stored, (size_t)count * sizeof(Block));
  }
}

static PetscErrorCode Transpose(const Fourier *f, Channel *channel, int64_t planes, bool back) {
  const int64_t own[2] = {Share(f, planes, f->rank), Share(f, f->blocks, f->rank)};
  void *buffers[2] = {f->byPlanes, f->byBlocks};
  MPI_Datatype block = MPI_DATATYPE_NULL;
  if (f->ranks == 1) return PETSC_SUCCESS;
  for (int k = 0; k < 2 * f->ranks; k++) {
    const int side = k % 2;
    f->counts[side][k / 2] = (int)(own[side] * Share(f, side ? planes : f->blocks, k / 2));
    f->starts[side][k / 2] =
        (int)(own[side] * EvenStart(side ? planes : f->blocks, k / 2, f->ranks));
  }
  PetscCallMPI(MPI_Type_contiguous(2 * BLOCK, SINGLE ? MPI_FLOAT : MPI_DOUBLE, &block));
  PetscCallMPI(MPI_Type_commit(&block));
  ChannelBegin(channel, TransposeTraffic(f->ranks, (double)sizeof(Block) / sizeof(double) *
                                                       (double)(own[0] * (f->blocks - own[1]))));
  PetscCallMPI(MPI_Alltoallv(buffers[back], f->counts[back], f->starts[back], block, buffers[!back],
                             f->counts[!back], f->starts[!back], block, f->comm));
  ChannelEnd(channel);
  PetscCallMPI(MPI_Type_free(&block));
  return PETSC_SUCCESS;
}

static PetscErrorCode TransformPlanes(const Fourier *f, Channel *channel, const Placed *array,
                                      bool squares, const double *values) {
  const int64_t planes = Share(f, array->extents[0], f->rank);
  for (int64_t k = 0; k < planes; k++) {
    TransformPlane(f, array, squares, values + k * array->extents[1] * array->extents[2]);
    MovePlane(f, k, planes, true);
  }
  return Transpose(f, channel, array->extents[0], false);
}

/* Between a block's planes in `byBlocks` and the first line. */
static void MoveLine(const Fourier *f, const Placed *array, int64_t block, bool stores) {
  const int64_t blocks = Share(f, f->blocks, f->rank);
  Block *stored = (Block *)f->byBlocks + block;
  Block *line = f->line[0];
  if (!stores) memset(line, 0, (size_t)f->box[0] * sizeof(Block));
  for (int64_t k = 0, at = array->at[0]; k < array->extents[0]; k++, stored += blocks) {
    if (stores) *stored = line[at];
    if (!stores) line[at] = *stored;
    at = at + 1 < f->box[0] ? at + 1 : 0;
  }
}

typedef Real Pairs __attribute__((vector_size(4 * sizeof(Real)), aligned(sizeof(Real))));

/* The spectrum times gain times the response, which a sign of -1 conjugates. */
VECTORISED static void Filter(int64_t blocks, const double *response, double gain, Real sign,
                              Pairs *spectrum) {
  const Pairs signs = (Pairs){-1, 1, -1, 1} * sign;
  for (int64_t k = 0; k < blocks * BLOCK / 2; k++) {
    const Pairs r = __builtin_convertvector(((const Quad *)response)[k] * gain, Pairs);
    const Pairs s = spectrum[k];
    spectrum[k] = s * (Pairs){r[0], r[0], r[2], r[2]} +
                  signs * (Pairs){s[1], s[0], s[3], s[2]} * (Pairs){r[1], r[1], r[3], r[3]};
  }
}

#ifndef ABPG_SINGLE
PetscErrorCode FourierSetTaps(Fourier *f, Channel *channel, const double *psf, double largest) {
  const Placed taps = {f->stencil.psf, .gain = 1};
  const int64_t blocks = Share(f, f->blocks, f->rank);
  f->largestTap = largest;
  for (int squares = 0; squares < 2; squares++) {
    double *response = f->responses[squares];
    if (MixesPlanes(f)) PetscCall(TransformPlanes(f, channel, &taps, squares, psf));
    if (!MixesPlanes(f)) TransformPlane(f, &taps, squares, psf);
    if (!MixesPlanes(f)) memcpy(response, f->plane[1], (size_t)blocks * sizeof(Block));
    for (int64_t b = 0; MixesPlanes(f) && b < blocks; b++) {
      MoveLine(f, &taps, b, false);
      fftw_execute_dft(PlanOf(f, DEPTH, false), f->line[0],
                       (Complex *)response + b * f->box[0] * BLOCK);
    }
    for (int64_t k = 0; k < blocks * f->box[0] * 2 * BLOCK; k++)
      response[k] /= (double)Volume(f->box) / (f->circular ? 1 : 2);
  }
  return PETSC_SUCCESS;
}
#endif

/* The greatest entry enters a float as 2^40, which leaves room for the sums above it, and keeps
 * faint entries from the slow subnormal numbers. */
static PetscErrorCode FindGain(const Fourier *f, Channel *channel, const double *values,
                               Placed *array) {
  const int64_t count =
      Share(f, array->extents[0], f->rank) * array->extents[1] * array->extents[2];
  double largest = LargestMagnitude((PetscInt)count, values);
  if (f->ranks > 1) PetscCall(ChannelMax(channel, &largest, 1));
  array->gain = 0x1p40 / Clip(largest, 1e-280, 1e300);
  return PETSC_SUCCESS;
}

static PetscErrorCode Apply(Fourier *f, Channel *channel, Convolving what, const double *from,
                            double *to) {
  const Stencil *s = &f->stencil;
  Placed arrays[2] = {{s->in, {0}, 1}, {s->out, {s->shift[0], s->shift[1], s->shift[2]}, 1}};
  Placed *source = &arrays[what != CONVOLVE];
  Placed *target = &arrays[what == CONVOLVE];
  const double *response = f->responses[what == CORRELATE_SQUARES];
  const double gain = SINGLE ? 1 / Larger(f->largestTap, 1e-300) : 1;
  const Real sign = what == CONVOLVE ? 1 : -1;
  const int64_t planes = Share(f, target->extents[0], f->rank);
  if (SINGLE) PetscCall(FindGain(f, channel, from, source));
  target->gain = 1 / source->gain / gain;
  if (MixesPlanes(f)) PetscCall(TransformPlanes(f, channel, source, false, from));
  for (int64_t b = 0; MixesPlanes(f) && b < Share(f, f->blocks, f->rank); b++) {
    MoveLine(f, source, b, false);
    FFTW(execute)(PlanOf(f, DEPTH, false));
    Filter(f->box[0], response + b * f->box[0] * 2 * BLOCK, gain, sign, f->line[1]);
    FFTW(execute)(PlanOf(f, DEPTH, true));
    MoveLine(f, target, b, true);
  }
  PetscCall(Transpose(f, channel, target->extents[0], true));
  for (int64_t k = 0; k < planes; k++) {
    if (MixesPlanes(f)) {
      MovePlane(f, k, planes, false);
    } else {
      TransformPlane(f, source, false, from + k * source->extents[1] * source->extents[2]);
      Filter(f->blocks, response, gain, sign, f->plane[1]);
    }
    RestorePlane(f, target, to + k * target->extents[1] * target->extents[2]);
  }
  return PETSC_SUCCESS;
}

const Passes IN_PRECISION(passes) = {Plan, Apply, Forget};
