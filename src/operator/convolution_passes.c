/* The passes of a convolution by transforms. */
#include "base/fault.h"
#include "base/simd.h"
#include "operator/convolution_fft.h"

/* An array, and where its first entry lies in the box. */
typedef struct {
  const int64_t *extents;
  int64_t at[3];
} Placed;

static fftw_plan PlanLines(int64_t length, int64_t count, Block *from, Block *to, int sign) {
  const int n = (int)length;
  return fftw_plan_many_dft(1, &n, (int)count, (fftw_complex *)from, NULL, (int)count, 1,
                            (fftw_complex *)to, NULL, (int)count, 1, sign, FFTW_ESTIMATE);
}

PetscErrorCode FourierPlan(Fourier *f) {
  fftw_complex *spectrum = (fftw_complex *)f->plane;
  f->plans[ROW][0] = fftw_plan_dft_r2c_1d((int)f->box[2], f->row, spectrum, FFTW_ESTIMATE);
  f->plans[ROW][1] = fftw_plan_dft_c2r_1d((int)f->box[2], spectrum, f->row, FFTW_ESTIMATE);
  for (int back = 0; back < 2; back++) {
    const int sign = back ? FFTW_BACKWARD : FFTW_FORWARD;
    f->plans[COLUMNS][back] = PlanLines(f->box[1], f->width, f->plane, f->plane, sign);
    f->plans[DEPTH][back] = PlanLines(f->box[0], BLOCK, f->line[back], f->line[!back], sign);
    for (int k = 0; k < PLANS; k++)
      RequireHere(f->plans[k][back], "FFTW cannot transform an image of this size");
  }
  return PETSC_SUCCESS;
}

void FourierDestroy(Fourier *f) {
  for (int k = 0; f && k < 2 * PLANS; k++) {
    if (f->plans[k / 2][k % 2]) fftw_destroy_plan(f->plans[k / 2][k % 2]);
  }
}

static fftw_complex *SpectrumOfRow(const Fourier *f, const Placed *array, int64_t row) {
  return (fftw_complex *)f->plane + (array->at[1] + row) % f->box[1] * f->width;
}

/* The entries of a row that come before the box's end. */
static PetscInt Unwrapped(const Fourier *f, const Placed *array) {
  return (PetscInt)PetscMin(array->extents[2], f->box[2] - array->at[2]);
}

static void TransformPlane(const Fourier *f, const Placed *array, bool squares,
                           const double *values) {
  const PetscInt length = (PetscInt)array->extents[2];
  const PetscInt head = Unwrapped(f, array);
  memset(f->plane, 0, (size_t)f->blocks * sizeof(Block));
  FillReals(f->row, 0, (PetscInt)f->box[2]);
  for (int64_t row = 0; row < array->extents[1]; row++, values += length) {
    CopyReals(f->row + array->at[2], values, head);
    CopyReals(f->row, values + head, length - head);
    for (PetscInt k = 0; squares && k < length; k++) f->row[k] *= f->row[k];
    fftw_execute_dft_r2c(f->plans[ROW][0], f->row, SpectrumOfRow(f, array, row));
  }
  fftw_execute(f->plans[COLUMNS][0]);
}

static void RestorePlane(const Fourier *f, const Placed *array, double *values) {
  const PetscInt length = (PetscInt)array->extents[2];
  const PetscInt head = Unwrapped(f, array);
  fftw_execute(f->plans[COLUMNS][1]);
  for (int64_t row = 0; row < array->extents[1]; row++, values += length) {
    fftw_execute_dft_c2r(f->plans[ROW][1], SpectrumOfRow(f, array, row), f->row);
    CopyReals(values, f->row + array->at[2], head);
    CopyReals(values + head, f->row, length - head);
  }
}

/* Between the plane and its place in `byPlanes`. */
static void MovePlane(const Fourier *f, int64_t plane, int64_t planes, bool stores) {
  for (int r = 0; r < f->ranks; r++) {
    const int64_t first = EvenStart(f->blocks, r, f->ranks);
    const int64_t count = Share(f, f->blocks, r);
    Block *stored = f->byPlanes + first * planes + plane * count;
    memcpy(stores ? stored : f->plane + first, stores ? f->plane + first : stored,
           (size_t)count * sizeof(Block));
  }
}

static PetscErrorCode Transpose(const Fourier *f, Channel *channel, int64_t planes, bool back) {
  const int64_t own[2] = {Share(f, planes, f->rank), Share(f, f->blocks, f->rank)};
  Block *buffers[2] = {f->byPlanes, f->byBlocks};
  MPI_Datatype block = MPI_DATATYPE_NULL;
  if (f->ranks == 1) return PETSC_SUCCESS;
  for (int k = 0; k < 2 * f->ranks; k++) {
    const int side = k % 2;
    f->counts[side][k / 2] = (int)(own[side] * Share(f, side ? planes : f->blocks, k / 2));
    f->starts[side][k / 2] =
        (int)(own[side] * EvenStart(side ? planes : f->blocks, k / 2, f->ranks));
  }
  PetscCallMPI(MPI_Type_contiguous(2 * BLOCK, MPI_DOUBLE, &block));
  PetscCallMPI(MPI_Type_commit(&block));
  ChannelBegin(channel, 2.0 * BLOCK * (double)own[0] * (double)(f->blocks - own[1]));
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
  Block *stored = f->byBlocks + block;
  if (!stores) memset(f->line[0], 0, (size_t)f->box[0] * sizeof(Block));
  for (int64_t k = 0, at = array->at[0]; k < array->extents[0]; k++, stored += blocks) {
    if (stores) *stored = f->line[0][at];
    if (!stores) f->line[0][at] = *stored;
    at = at + 1 < f->box[0] ? at + 1 : 0;
  }
}

/* A sign of -1 conjugates the response. */
VECTORISED static void Filter(int64_t blocks, const Block *response, double sign, Block *spectrum) {
  const Quad signs = (Quad){-1, 1, -1, 1} * sign;
  for (int64_t k = 0; k < blocks * BLOCK / 2; k++) {
    const Quad r = ((const Quad *)response)[k];
    const Quad s = ((Quad *)spectrum)[k];
    ((Quad *)spectrum)[k] = s * (Quad){r[0], r[0], r[2], r[2]} +
                            signs * (Quad){s[1], s[0], s[3], s[2]} * (Quad){r[1], r[1], r[3], r[3]};
  }
}

PetscErrorCode FourierSetTaps(Fourier *f, Channel *channel, const double *psf) {
  const Placed taps = {f->stencil.psf};
  const int64_t blocks = Share(f, f->blocks, f->rank);
  for (int squares = 0; squares < 2; squares++) {
    Block *response = f->responses[squares];
    if (MixesPlanes(f)) PetscCall(TransformPlanes(f, channel, &taps, squares, psf));
    if (!MixesPlanes(f)) TransformPlane(f, &taps, squares, psf);
    if (!MixesPlanes(f)) memcpy(response, f->plane, (size_t)blocks * sizeof(Block));
    for (int64_t b = 0; MixesPlanes(f) && b < blocks; b++) {
      MoveLine(f, &taps, b, false);
      fftw_execute_dft(f->plans[DEPTH][0], (fftw_complex *)f->line[0],
                       (fftw_complex *)(response + b * f->box[0]));
    }
    for (int64_t k = 0; k < blocks * f->box[0] * 2 * BLOCK; k++)
      ((double *)response)[k] /= (double)Volume(f->box);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode FourierApply(Fourier *f, Channel *channel, Convolving what, const double *from,
                            double *to) {
  const Stencil *s = &f->stencil;
  const Placed arrays[2] = {{s->in}, {s->out, {s->shift[0], s->shift[1], s->shift[2]}}};
  const Placed *source = &arrays[what != CONVOLVE];
  const Placed *target = &arrays[what == CONVOLVE];
  const Block *response = f->responses[what == CORRELATE_SQUARES];
  const double sign = what == CONVOLVE ? 1 : -1;
  const int64_t planes = Share(f, target->extents[0], f->rank);
  if (MixesPlanes(f)) PetscCall(TransformPlanes(f, channel, source, false, from));
  for (int64_t b = 0; MixesPlanes(f) && b < Share(f, f->blocks, f->rank); b++) {
    MoveLine(f, source, b, false);
    fftw_execute(f->plans[DEPTH][0]);
    Filter(f->box[0], response + b * f->box[0], sign, f->line[1]);
    fftw_execute(f->plans[DEPTH][1]);
    MoveLine(f, target, b, true);
  }
  PetscCall(Transpose(f, channel, target->extents[0], true));
  for (int64_t k = 0; k < planes; k++) {
    if (MixesPlanes(f)) {
      MovePlane(f, k, planes, false);
    } else {
      TransformPlane(f, source, false, from + k * source->extents[1] * source->extents[2]);
      Filter(f->blocks, response, sign, f->plane);
    }
    RestorePlane(f, target, to + k * target->extents[1] * target->extents[2]);
  }
  return PETSC_SUCCESS;
}
