/* A convolution that is near a projector's A^T A. A view backprojects a pixel to a line through it,
 * so a slice's response is the sum of those lines, which falls as 1 / r. That is nearly exact for a
 * parallel beam that sees the whole slice. Each line's profile is a hat, which is positive
 * definite, and so their sum is too. */
#include "base/compat.h"
#include "operator/imaging/convolution.h"
#include "operator/imaging/projector.h"
#include "operator/vector.h"

/* In pixels. A hat of this half-width has the height of Joseph's hat convolved with itself. */
static const double hatReach = 1.5;

/* Below 1, since a search mends a step that is too long, but the bounds keep it from a short one.
 */
static const double middleTap = 0.9;

/* A pixel's product takes as long as projecting it to so many views and back; a stack's kernel is
 * faster than the others by the second factor. */
static const double productViews = 14, stackSpeedup = 3;

typedef struct {
  Operator base;
  Operator *blur;
  Window window; /* on x, of the blur's slab */
} Gram;

/* Adds a line through the middle to a row of taps, which lies y above it. */
static void AddLine(double cosine, double sine, double y, int64_t half, double weight,
                    double *taps) {
  const double middle = -y * sine / cosine;
  const double reach = hatReach / fabs(cosine);
  const int64_t first = (int64_t)ceil(fmin(fmax(middle - reach, (double)-half), (double)half + 1));
  const int64_t last = (int64_t)floor(fmax(fmin(middle + reach, (double)half), (double)-half - 1));
  for (int64_t x = first; x <= last; x++)
    taps[x + half] += weight * fmax(1 - fabs((double)x * cosine + y * sine) / hatReach, 0);
}

/* In a fan, a view's direction varies over the slice. Its line then stands for a sheaf, as wide as
 * the views are apart. */
static void AddRows(const Projector *p, Span rows, double *taps) {
  const int64_t width = 2 * p->columns - 1;
  const int64_t sheaf = p->fan.divergence > 0 ? 1 + 4 * p->columns / p->angles : 1;
  for (int64_t k = 0; k < p->angles * sheaf; k++) {
    const double angle =
        atan2(p->sines[k / sheaf], p->cosines[k / sheaf]) +
        2 * M_PI * ((double)(k % sheaf) - (double)(sheaf - 1) / 2) / (double)(p->angles * sheaf);
    const double cosine = cos(angle);
    const double sine = sin(angle);
    for (PetscInt i = 0; i < rows.count; i++)
      AddLine(cosine, sine, (double)(p->rows - 1 - rows.first - i), p->columns - 1,
              middleTap / (double)(p->angles * sheaf), taps + i * width);
  }
}

static PetscErrorCode CreateTaps(const Projector *p, AbpgShape shape, Vec *taps) {
  MPI_Comm comm = p->base.channel.comm;
  Span rows;
  double *values = NULL;
  PetscCall(EvenShare(comm, shape.extents[0], &rows));
  Together(comm, VecCreateMPI(comm, rows.count * shape.extents[1], PETSC_DETERMINE, taps));
  PetscCall(VecGetArray(*taps, &values));
  AddRows(p, rows, values);
  return VecRestoreArray(*taps, &values);
}

/* It is symmetric, and offers only the product. */
static PetscErrorCode Convolve(Operator *op, Channel *channel, const Sweep *sweep) {
  Gram *gram = (Gram *)op;
  Sweep own = *sweep;
  PetscCall(WindowFetch(&gram->window, channel, sweep->x, &own.x));
  own.product = WindowTarget(&gram->window, sweep->product);
  PetscCall(OperatorApply(gram->blur, channel, false, own));
  return WindowSum(&gram->window, channel, sweep->product);
}

static PetscErrorCode Destroy(Operator *op) {
  PetscCall(WindowDestroy(&((Gram *)op)->window));
  return OperatorDestroy(&((Gram *)op)->blur);
}

static const OperatorKind gramKind = {"projector's Gram matrix", .sweep = Convolve,
                                      .destroy = Destroy};

static PetscInt SlicesOf(const Projector *p) {
  return (PetscInt)(p->base.columnLayout->N / p->rows / p->columns);
}

static PetscErrorCode Create(const Operator *source, Operator **op) {
  const Projector *p = (const Projector *)source;
  PetscLayout x = source->columnLayout;
  const AbpgShape volume = {3, {SlicesOf(p), (PetscInt)p->rows, (PetscInt)p->columns}};
  const AbpgShape shape = {2, {2 * (PetscInt)p->rows - 1, 2 * (PetscInt)p->columns - 1}};
  VEC(taps);
  PetscCall(
      OperatorCreate(source->channel.comm, &gramKind, sizeof(Gram), x->n, x->n, x->N, x->N, op));
  Gram *gram = (Gram *)*op;
  PetscCall(CreateTaps(p, shape, &taps));
  PetscCall(ConvolutionCreate(volume, taps, shape, ABPG_BOUNDARY_ZERO, &gram->blur));
  return WindowCreate(x, LayoutSpan(gram->blur->columnLayout), &(*op)->pool, &gram->window);
}

/* The ranks share the transform of a single slice, and else take whole ones. */
NearGram ProjectorNearGram(const Projector *p) {
#ifndef ABPG_HAVE_FFTW
  return (NearGram){0};
#endif
  const double ranks = p->base.channel.size;
  const double slices = SlicesOf(p) > 1 ? ceil(SlicesOf(p) / ranks) : 1 / ranks;
  const double plane = (double)p->rows * (double)p->columns;
  const double views = (double)p->angles / (p->base.traits.speedup > 1 ? stackSpeedup : 1);
  if (4 * plane >= (double)PETSC_INT_MAX) return (NearGram){0};
  /* The taps, their spectrum and two planes, each four times a slice; and the slab's copy. */
  return (NearGram){Create, &p->base, views / productViews * SlicesOf(p) / (slices * ranks),
                    sizeof(double) * plane * (24 * fmin(slices, 1) + (ranks > 1) * slices)};
}
