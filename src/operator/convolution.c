#include "operator/convolution.h"

#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "operator/vector.h"

/* Beyond this many taps the transforms cost less than the sums. */
enum { MOST_DIRECT_TAPS = 256, RUN = 32 };

static int64_t Product(const int64_t extents[3]) {
  return extents[0] * extents[1] * extents[2];
}

/* Copies consecutive entries of the image into the box. */
static void Pad(Convolution *c, int64_t first, int64_t count, const double *values) {
  for (int64_t done = 0; done < count;) {
    const int64_t at = first + done;
    const int64_t place[3] = {at / c->image[2] / c->image[1], at / c->image[2] % c->image[1],
                              at % c->image[2]};
    const int64_t length = PetscMin(count - done, c->image[2] - place[2]);
    int64_t to = 0;
    for (int axis = 0; axis < 3; axis++) {
      to = to * c->box[axis] + place[axis] - c->origin[axis] + c->kernel[axis] / 2;
    }
    CopyReals(c->padded + to, values + done, (PetscInt)length);
    done += length;
  }
}

typedef double Quad __attribute__((vector_size(4 * sizeof(double)), aligned(8)));

/* A run of outputs stays in registers through all the taps. The box has room to read past a row. */
VECTORISED static void CorrelateRow(const Convolution *c, const double *taps, const double *in,
                                    double *out) {
  for (int64_t left = 0; left < c->slab[2]; left += RUN) {
    Quad sums[RUN / 4] = {{0}};
    const double *tap = taps;
    for (int64_t line = 0; line < c->kernel[0] * c->kernel[1]; line++) {
      const double *row =
          in + (line / c->kernel[1] * c->box[1] + line % c->kernel[1]) * c->box[2] + left;
      for (int64_t k = 0; k < c->kernel[2]; k++, tap++) {
#pragma GCC unroll 8
        for (int j = 0; j < RUN / 4; j++) sums[j] += *tap * ((const Quad *)(row + k))[j];
      }
    }
    double run[RUN];
#pragma GCC unroll 8
    for (int j = 0; j < RUN / 4; j++) ((Quad *)run)[j] = sums[j];
    memcpy(out + left, run, (size_t)PetscMin(RUN, c->slab[2] - left) * sizeof *out);
  }
}

static PetscErrorCode Correlate(Convolution *c, Channel *channel, StencilKind kind,
                                const double *in, double *out) {
  PetscLayout layout = c->base.rowLayout;
  PetscCall(ExchangeFetch(&c->halo, channel, in));
  Pad(c, layout->rstart - c->haloBefore, c->haloBefore, c->halo.copies);
  Pad(c, layout->rstart, layout->n, in);
  Pad(c, layout->rend, c->halo.count - c->haloBefore, c->halo.copies + c->haloBefore);
#ifdef ABPG_HAVE_FFTW
  if (c->fourier) FourierCorrelate(c, kind, out);
#endif
  const double *corner = c->padded + StencilCorner(c, kind);
  for (int64_t line = 0; !c->fourier && line < c->slab[0] * c->slab[1]; line++) {
    const int64_t row = line / c->slab[1] * c->box[1] + line % c->slab[1];
    CorrelateRow(c, c->taps[kind], corner + row * c->box[2], out + line * c->slab[2]);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  return Correlate((Convolution *)op, channel, STENCIL_FORWARD, x, product);
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  return Correlate((Convolution *)op, channel, squared ? STENCIL_SQUARED : STENCIL_BACKWARD, u,
                   out);
}

static PetscErrorCode ConvolutionSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Convolution *)op)->parts);
}

static PetscErrorCode Destroy(Operator *op) {
#ifdef ABPG_HAVE_FFTW
  FourierDestroy((Convolution *)op);
#endif
  return ExchangeDestroy(&((Convolution *)op)->halo);
}

static const OperatorKind convolutionKind = {
    .name = "convolution", .sweep = ConvolutionSweep, .destroy = Destroy};

static PetscErrorCode SetTaps(Convolution *c, Vec psf) {
  const int64_t count = Product(c->kernel);
  const char *name = NULL;
  PetscCall(NameOf(psf, "the point spread function", &name));
  PetscCall(GatherVec(psf, &c->base.pool, &c->taps[STENCIL_BACKWARD]));
  PetscCall(OperatorNew(&c->base, count, &c->taps[STENCIL_FORWARD]));
  PetscCall(OperatorNew(&c->base, count, &c->taps[STENCIL_SQUARED]));
  /* A blur that came out of a transform can round below 0. */
  const double rounding = 1e-13 * LargestMagnitude((PetscInt)count, c->taps[STENCIL_BACKWARD]);
  for (int64_t k = 0; k < count; k++) {
    const double tap = c->taps[STENCIL_BACKWARD][k];
    Require(c->base.channel.comm, isfinite(tap), "%s: entry %" PRId64 " (counting from 1) is %g",
            name, k + 1, tap);
    PetscCall(OperatorNoteEntry(&c->base, name, (Span){0},
                                (Entry){true, (PetscInt)(k / c->kernel[2]),
                                        (PetscInt)(k % c->kernel[2]), tap < -rounding ? tap : 0}));
    c->taps[STENCIL_FORWARD][count - 1 - k] = tap;
    c->taps[STENCIL_SQUARED][k] = tap * tap;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpHalo(Convolution *c, int64_t reach) {
  PetscLayout layout = c->base.rowLayout;
  SCRATCH(pool);
  PetscInt *indices = NULL;
  c->haloBefore = layout->n ? (PetscInt)PetscMin(reach, layout->rstart) : 0;
  const PetscInt count =
      c->haloBefore + (layout->n ? (PetscInt)PetscMin(reach, layout->N - layout->rend) : 0);
  PetscCall(PoolNewAll(layout->comm, &pool, count, &indices));
  for (PetscInt k = 0; k < count; k++)
    indices[k] = k - c->haloBefore + (k < c->haloBefore ? layout->rstart : layout->rend);
  c->base.exchanged = (double)count;
  return ExchangeCreate(layout, count, indices, &c->base.pool, &c->halo);
}

static PetscErrorCode SetUpBox(Convolution *c) {
  for (int axis = 0; axis < 3; axis++)
    c->box[axis] = PetscMax(c->slab[axis], 1) + c->kernel[axis] / 2 * 2;
  c->base.entries =
      (double)c->base.rows * (double)PetscMin(Product(c->kernel), MOST_DIRECT_TAPS) / 8;
#ifdef ABPG_HAVE_FFTW
  if (Product(c->kernel) > MOST_DIRECT_TAPS) {
    MPI_Comm comm = c->base.channel.comm;
    for (int axis = 0; axis < 3; axis++) c->box[axis] = FourierLength(c->box[axis]);
    c->base.noise = 1e-13;
    PetscCall(RequireMemory(comm, 6 * sizeof(double) * (double)Product(c->box), "the convolution"));
    Together(comm, FourierCreate(c));
    return PETSC_SUCCESS;
  }
#endif
  return OperatorNew(&c->base, Product(c->box) + RUN, &c->padded);
}

PetscErrorCode AbpgMatCreateConvolution(AbpgShape image, Vec psf, AbpgShape psfShape, Mat *A) {
  MPI_Comm comm = PetscObjectComm((PetscObject)psf);
  PetscLayout taps = NULL;
  NEW_OPERATOR(op);
  PetscCall(VecGetLayout(psf, &taps));
  Require(comm,
          ShapeIsValid(image) && ShapeIsValid(psfShape) && ShapeSize(psfShape) == (double)taps->N,
          "a convolution needs the shapes of the image and of the point spread function");
  PetscCall(RequireIndexable(comm, ShapeSize(image), "the number of pixels"));
  const AbpgShape volume = ShapeAsVolume(image);
  const int axis = volume.extents[0] > 1 ? 0 : volume.extents[1] > 1 ? 1 : 2;
  const PetscInt total = (PetscInt)ShapeSize(image);
  const int64_t plane = total / volume.extents[axis];
  Span planes;
  PetscCall(EvenShare(comm, volume.extents[axis], &planes));
  const PetscInt local = (PetscInt)(planes.count * plane);
  PetscCall(RequireSolverVectors(comm, (double)local, (double)local));
  PetscCall(
      OperatorCreate(comm, &convolutionKind, sizeof(Convolution), local, local, total, total, &op));
  Convolution *c = (Convolution *)op;
  c->parts = (TwoProducts){.forward = Forward, .backward = Backward};
  for (int k = 0; k < 3; k++) {
    c->image[k] = volume.extents[k];
    c->kernel[k] = ShapeAsVolume(psfShape).extents[k];
    c->origin[k] = k == axis ? planes.first : 0;
    c->slab[k] = k == axis ? planes.count : c->image[k];
  }
  PetscCall(SetTaps(c, psf));
  PetscCall(SetUpHalo(c, c->kernel[axis] / 2 * plane));
  PetscCall(SetUpBox(c));
  return OperatorToMat(&op, A);
}
