/* A blur on many ranks. The images are cut into slabs along their first long axis. A rank fetches
 * the planes that its outputs depend on, and convolves them alone. Where that halo would outweigh
 * the slab, the ranks share one transform instead. */
#include "operator/imaging/convolution.h"

#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "operator/exchange.h"
#include "operator/imaging/extension.h"
#include "operator/imaging/window.h"
#include "operator/operator.h"
#include "operator/vector.h"

/* Beyond this many taps the transforms cost less than the sums. */
enum { MOST_DIRECT_TAPS = 256 };

typedef struct {
  Operator base;
  TwoProducts parts;
  /* The input comes through the graph if it reaches past x's edges, and else through the window. */
  Window window;
  PetscSF graph;
  double *extended;
  Direct *direct; /* one of these two */
  Fourier *fourier;
  MPI_Comm shared; /* by the transform; or NULL */
} Convolution;

/* The whole problem, before it is cut. */
typedef struct {
  Stencil stencil;
  int64_t scene[3]; /* the extents of x */
  int axis;
  bool periodic, extends;
  bool transforms, shares, circular;
} Blur;

static PetscErrorCode Apply(Convolution *c, Channel *channel, Convolving what, const double *from,
                            double *to) {
#ifdef ABPG_HAVE_FFTW
  if (c->fourier)
    return FourierApply(c->fourier, channel, what, c->parts.singlePrecision, from, to);
#endif
  if (c->direct) DirectApply(c->direct, what, from, to);
  return PETSC_SUCCESS;
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  Convolution *c = (Convolution *)op;
  const double *in = c->extended;
  if (c->graph) {
    ChannelBeginHalo(channel, op->halo);
    PetscCall(PetscSFBcastBegin(c->graph, MPIU_REAL, x, c->extended, MPI_REPLACE));
    PetscCall(PetscSFBcastEnd(c->graph, MPIU_REAL, x, c->extended, MPI_REPLACE));
    ChannelEnd(channel);
  } else {
    PetscCall(WindowFetch(&c->window, channel, x, &in));
  }
  return Apply(c, channel, CONVOLVE, in, product);
}

/* Where an entry of x is met twice, its squares leave out the product of the two taps. They only
 * scale a metric. */
static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  Convolution *c = (Convolution *)op;
  PetscCall(Apply(c, channel, squared ? CORRELATE_SQUARES : CORRELATE, u,
                  c->graph ? c->extended : WindowTarget(&c->window, out)));
  if (!c->graph) return WindowSum(&c->window, channel, out);
  FillReals(out, 0, op->columns);
  ChannelBeginHalo(channel, op->halo);
  PetscCall(PetscSFReduceBegin(c->graph, MPIU_REAL, c->extended, out, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(c->graph, MPIU_REAL, c->extended, out, MPIU_SUM));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

static PetscErrorCode ConvolutionSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Convolution *)op)->parts);
}

static PetscErrorCode Destroy(Operator *op) {
  Convolution *c = (Convolution *)op;
#ifdef ABPG_HAVE_FFTW
  FourierDestroy(c->fourier);
#endif
  if (c->shared) PetscCallMPI(MPI_Comm_free(&c->shared));
  PetscCall(PetscSFDestroy(&c->graph));
  return WindowDestroy(&c->window);
}

static const OperatorKind convolutionKind = {
    .name = "convolution", .sweep = ConvolutionSweep, .destroy = Destroy};

/* A blur that came out of a transform can round below 0. */
static PetscErrorCode NoteTaps(Operator *op, const char *name, Span own, const double *taps,
                               int64_t width, double largest) {
  for (PetscInt k = 0; k < own.count; k++) {
    const int64_t at = own.first + k;
    RequireHere(isfinite(taps[k]), "%s: entry %" PRId64 " (counting from 1) is %g", name, at + 1,
                taps[k]);
    if (taps[k] < -1e-13 * largest)
      PetscCall(OperatorNoteEntry(
          op, name, own, (Entry){true, (PetscInt)(at / width), (PetscInt)(at % width), taps[k]}));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode SetUpTransform(Convolution *c, const Blur *blur, Stencil s,
                                     const double *taps, double largest) {
#ifdef ABPG_HAVE_FFTW
  Operator *op = &c->base;
  /* The rows of an image take the place of planes. */
  for (int k = 0, flat = s.in[0] * s.out[0] * s.psf[0] == 1; flat && k < 4; k++) {
    int64_t *extents = (int64_t *[]){s.in, s.out, s.psf, s.shift}[k];
    const int64_t first = extents[0];
    extents[0] = extents[1];
    extents[1] = first;
  }
  const bool idle = !blur->shares && !op->rows;
  if (blur->shares) PetscCallMPI(MPI_Comm_dup(op->channel.comm, &c->shared));
  PetscCall(RequireMemory(op->channel.comm,
                          FourierBytes(&s, blur->circular, blur->shares ? op->channel.size : 1),
                          "the convolution"));
  Together(op->channel.comm, idle ? PETSC_SUCCESS
                                  : FourierCreate(c->shared ? c->shared : MPI_COMM_SELF, &s,
                                                  blur->circular, &op->pool, &c->fourier));
  op->traits.noise = 1e-13;
  op->fasterInSingle = FourierIsFasterInSingle();
  if (idle) return PETSC_SUCCESS;
  op->exchanged += FourierTraffic(c->fourier);
  PetscCall(FourierSetTaps(c->fourier, &op->channel, taps, largest));
#endif
  return PETSC_SUCCESS;
}

/* A rank gets all of the taps, or its planes of them for a shared transform. */
static PetscErrorCode SetUpSums(Convolution *c, const Blur *blur, Stencil local, Vec psf) {
  Operator *op = &c->base;
  MPI_Comm comm = op->channel.comm;
  const int64_t planes = local.psf[blur->axis];
  const PetscInt plane = (PetscInt)(Volume(local.psf) / planes);
  SCRATCH(pool);
  __attribute__((cleanup(WindowDestroy))) Window window = {0};
  PetscLayout layout = NULL;
  const char *name = NULL;
  const double *taps = NULL;
  double *own = NULL;
  Span span = {0, (PetscInt)planes};
  PetscCall(NameOf(psf, "the point spread function", &name));
  PetscCall(VecGetLayout(psf, &layout));
  PetscCall(PoolNewAll(comm, &pool, layout->n, &own));
  PetscCall(ReadVec(psf, own));
  double largest = LargestMagnitude(layout->n, own);
  PetscCall(ChannelMax(&op->channel, &largest, 1));
  Together(comm, NoteTaps(op, name, LayoutSpan(layout), own, local.psf[2], largest));
  if (blur->shares) PetscCall(EvenShare(comm, planes, &span));
  PetscCall(WindowCreate(layout, (Span){span.first * plane, span.count * plane}, &pool, &window));
  PetscCall(WindowFetch(&window, &op->channel, own, &taps));
  if (blur->transforms) return SetUpTransform(c, blur, local, taps, largest);
  Together(comm, op->rows ? DirectCreate(&local, taps, &op->pool, &c->direct) : PETSC_SUCCESS);
  return PETSC_SUCCESS;
}

/* `local` becomes this rank's problem, unless the ranks share the whole. */
static PetscErrorCode SetUpInput(Convolution *c, const Blur *blur, Span outputs, Stencil *local) {
  Operator *op = &c->base;
  const Stencil *s = &blur->stencil;
  const int axis = blur->axis;
  const int64_t plane = Volume(s->in) / s->in[axis];
  const int64_t first = PetscMax(outputs.first + s->shift[axis] - s->psf[axis] + 1, 0);
  const int64_t end = PetscMin(outputs.first + outputs.count + s->shift[axis], s->in[axis]);
  Span planes = {(PetscInt)first, outputs.count ? (PetscInt)(end - first) : 0};
  *local = *s;
  if (blur->shares) {
    PetscCall(EvenShare(op->channel.comm, s->in[axis], &planes));
  } else if (op->channel.size > 1) {
    local->in[axis] = planes.count;
    local->out[axis] = outputs.count;
    local->shift[axis] += outputs.first - first;
  }
  const PetscInt count = (PetscInt)(planes.count * plane);
  if (!blur->extends) {
    PetscCall(WindowCreate(op->columnLayout, (Span){(PetscInt)(planes.first * plane), count},
                           &op->pool, &c->window));
    op->exchanged = c->window.remote;
    return PETSC_SUCCESS;
  }
  int64_t corner[3];
  for (int k = 0; k < 3; k++) corner[k] = (k == axis ? planes.first : 0) - s->psf[k] / 2;
  op->exchanged = op->channel.size > 1 ? (double)((planes.count - outputs.count) * plane) : 0;
  PetscCall(OperatorNew(op, count, &c->extended));
  PetscCall(ExtensionCreate(op->columnLayout, blur->scene, blur->periodic, corner, local->in,
                            (Span){0, count}, &c->graph));
  return GraphTraffic(c->graph, &op->halo);
}

static Blur Describe(AbpgShape image, AbpgShape psf, AbpgBoundary boundary, int ranks) {
  Blur blur = {.axis = 2, .periodic = boundary == ABPG_BOUNDARY_PERIODIC};
  Stencil *s = &blur.stencil;
  bool fits = true;
  for (int k = 2; k >= 0; k--) {
    s->out[k] = image.extents[k];
    s->psf[k] = psf.extents[k];
    blur.scene[k] = s->out[k] + (boundary == ABPG_BOUNDARY_FREE ? s->psf[k] - 1 : 0);
    if (blur.scene[k] > 1) blur.axis = k;
    fits = fits && s->psf[k] <= s->out[k];
  }
#ifdef ABPG_HAVE_FFTW
  blur.transforms = Volume(s->psf) > MOST_DIRECT_TAPS;
#endif
  blur.shares = blur.transforms && ranks > 1 &&
                (blur.axis == 0 || (blur.axis == 1 && s->psf[0] == 1)) &&
                2 * (s->psf[blur.axis] - 1) * ranks > s->out[blur.axis];
  blur.circular = blur.periodic && blur.transforms && fits && (blur.shares || ranks == 1);
  const bool padded = boundary != ABPG_BOUNDARY_ZERO && !blur.circular;
  blur.extends = padded && boundary != ABPG_BOUNDARY_FREE;
  for (int k = 0; k < 3; k++) {
    s->in[k] = s->out[k] + (padded ? s->psf[k] - 1 : 0);
    s->shift[k] = (s->psf[k] - 1) / (padded ? 1 : 2);
  }
  return blur;
}

PetscErrorCode ConvolutionCreate(AbpgShape image, Vec psf, AbpgShape psfShape,
                                 AbpgBoundary boundary, Operator **made) {
  MPI_Comm comm = PetscObjectComm((PetscObject)psf);
  PetscLayout taps = NULL;
  PetscCall(VecGetLayout(psf, &taps));
  Require(comm,
          ShapeIsValid(image) && ShapeIsValid(psfShape) && ShapeSize(psfShape) == (double)taps->N,
          "a convolution needs the shapes of the image and of the point spread function");
  Require(comm, (unsigned)boundary <= ABPG_BOUNDARY_FREE, "%d is no boundary", (int)boundary);
  PetscCall(RequireIndexable(comm, ShapeSize(image), "the number of pixels"));
  const Blur blur = Describe(ShapeAsVolume(image), ShapeAsVolume(psfShape), boundary, taps->size);
  const int64_t *extents[2] = {blur.stencil.out, blur.scene};
  const int64_t *in = blur.stencil.in;
  PetscInt local[2];
  Span planes[2];
  Stencil own;
  PetscCall(RequireIndexable(comm, (double)in[0] * (double)in[1] * (double)in[2],
                             "the number of pixels"));
  for (int k = 0; k < 2; k++) {
    PetscCall(EvenShare(comm, extents[k][blur.axis], &planes[k]));
    local[k] = (PetscInt)(Volume(extents[k]) / extents[k][blur.axis] * planes[k].count);
  }
  PetscCall(OperatorCreate(comm, &convolutionKind, sizeof(Convolution), local[0], local[1],
                           (PetscInt)Volume(extents[0]), (PetscInt)Volume(extents[1]), made));
  Operator *op = *made;
  Convolution *c = (Convolution *)op;
  op->traits.columnFloor = 1e-3;
  op->traits.exactSquares = boundary != ABPG_BOUNDARY_REFLECT;
  for (int k = 0; k < 3; k++) {
    const PetscInt width = ShapeAsVolume(psfShape).extents[k];
    const bool wraps = boundary == ABPG_BOUNDARY_PERIODIC && width > 1;
    op->traits.extents[k] = (PetscInt)blur.scene[k];
    op->traits.rim[k] = (PetscInt)(blur.scene[k] - blur.stencil.out[k]);
    op->traits.spacing[k] =
        wraps ? (PetscInt)blur.scene[k] : (PetscInt)PetscMin(width + (width > 1), blur.scene[k]);
    op->traits.exactSquares &= !wraps || width <= blur.scene[k];
  }
  c->parts = (TwoProducts){.forward = Forward, .backward = Backward};
  op->entries = (double)op->rows * (double)PetscMin(taps->N, MOST_DIRECT_TAPS) / 8;
  PetscCall(SetUpInput(c, &blur, planes[0], &own));
  return SetUpSums(c, &blur, own, psf);
}

PetscErrorCode AbpgMatCreateBlur(AbpgShape image, Vec psf, AbpgShape psfShape,
                                 AbpgBoundary boundary, AbpgShape *scene, Mat *A) {
  NEW_OPERATOR(op);
  PetscCall(ConvolutionCreate(image, psf, psfShape, boundary, &op));
  PetscCall(RequireSolverVectors(op->channel.comm, (double)op->rows, (double)op->columns));
  if (scene) scene->dimensions = PetscMax(image.dimensions, psfShape.dimensions);
  for (PetscInt k = 0; scene && k < scene->dimensions; k++)
    scene->extents[k] = op->traits.extents[3 - scene->dimensions + k];
  return OperatorToMat(&op, A);
}

PetscErrorCode AbpgMatCreateConvolution(AbpgShape image, Vec psf, AbpgShape psfShape, Mat *A) {
  return AbpgMatCreateBlur(image, psf, psfShape, ABPG_BOUNDARY_ZERO, NULL, A);
}
