/* A projector whose detector pixels have unknown offsets. For one pixel with n residuals r, and an
 * offset o whose variance is v times theirs, the least of |r + o|^2 + o^2 / v is |r - g mean(r)|^2,
 * with g = 1 - 1 / sqrt(1 + n v). So the offsets cost no unknowns, and every term still sees x as
 * the image. With weights, the mean is the weighted one. */
#include "operator/imaging/pixels.h"
#include "operator/imaging/sinograms.h"
#include "operator/vector.h"
#include "operator/wrappers/wrapper.h"

/* A mean keeps at least this share, so that the data alone still determine x. */
static const double leastKept = 0.02;

typedef struct {
  Wrapper base;
  Mat projector;
  TwoProducts parts;
  Pixels pixels;
  double *weights, *work; /* for each sample */
  double *factors, *sums; /* for each pixel; the first are g over the sum of its weights */
} Rings;

static PetscErrorCode Shrink(Rings *r, Channel *channel, bool transposed, double *samples) {
  PetscCall(PixelsSum(&r->pixels, channel, transposed ? NULL : r->weights, samples, r->sums));
  Multiply(r->pixels.count, r->factors, r->sums, r->sums);
  PixelsSubtract(&r->pixels, transposed ? r->weights : NULL, r->sums, samples);
  return PETSC_SUCCESS;
}

static PetscErrorCode Project(Rings *r, Channel *channel, Sweep sweep) {
  sweep.singlePrecision = r->parts.singlePrecision;
  return OperatorApply(r->base.inner, channel, false, sweep);
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  PetscCall(Project((Rings *)op, channel, (Sweep){x, product}));
  return Shrink((Rings *)op, channel, false, product);
}

/* The squares are the projector's own, which are a little larger. */
static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  Rings *r = (Rings *)op;
  Sweep sweep = TransposedSweep(r->work, out);
  sweep.squared = squared;
  CopyReals(r->work, u, op->rows);
  if (!squared) PetscCall(Shrink(r, channel, true, r->work));
  return Project(r, channel, sweep);
}

static PetscErrorCode RingsSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  return SweepInTwo(op, channel, sweep, &((Rings *)op)->parts);
}

static PetscErrorCode Destroy(Operator *op) {
  PetscCall(PixelsDestroy(&((Rings *)op)->pixels));
  return MatDestroy(&((Rings *)op)->projector);
}

static PetscErrorCode Create(Mat A, Projector *p, Operator **op) {
  const OperatorKind kind = {"projector with detector offsets", .sweep = RingsSweep,
                             .destroy = Destroy};
  PetscCall(WrapperCreate(&p->base, kind, sizeof(Rings), p->base.columns, op));
  Rings *r = (Rings *)*op;
  PetscCall(PetscObjectReference((PetscObject)A));
  r->projector = A;
  r->parts = (TwoProducts){Forward, Backward};
  (*op)->fasterInSingle = true;
  (*op)->exchanged = p->base.exchanged;
  (*op)->traits.exactSquares = false;
  PetscCall(PixelsCreate(p, &(*op)->pool, &r->pixels));
  PetscCall(OperatorNew(*op, p->base.rows, &r->weights));
  PetscCall(OperatorNew(*op, r->pixels.count, &r->factors));
  return OperatorNew(*op, r->pixels.count, &r->sums);
}

/* Turns the variances into factors, and shrinks the data's means. Each is rounded, since the last
 * bits of a sum depend on the ranks. */
static PetscErrorCode Reduce(Rings *r, Channel *channel) {
  PetscCall(PixelsSum(&r->pixels, channel, NULL, r->weights, r->sums));
  for (PetscInt k = 0; k < r->pixels.count; k++) {
    const double kept = fmax(1 / sqrt(1 + (double)r->pixels.angles * r->factors[k]), leastKept);
    r->factors[k] = r->sums[k] > 0 ? LeadingBits((1 - kept) / r->sums[k]) : 0;
  }
  PetscCall(PixelsSum(&r->pixels, channel, r->weights, r->work, r->sums));
  for (PetscInt k = 0; k < r->pixels.count; k++)
    r->sums[k] = LeadingBits(r->factors[k] * r->sums[k]);
  PixelsSubtract(&r->pixels, NULL, r->sums, r->work);
  return PETSC_SUCCESS;
}

static PetscErrorCode Remove(Mat A, Vec b, Vec weights, bool broad, PetscReal *badPixels,
                             Mat *reduced) {
  NEW_OPERATOR(op);
  Projector *p = NULL;
  PetscCall(ProjectorOfMat(A, b, NULL, &p));
  Require(p->base.channel.comm, weights, "removing rings needs weights, to mask bad pixels with");
  PetscCall(Create(A, p, &op));
  Rings *r = (Rings *)op;
  PetscCall(SinogramsRead(b, weights, p->beam.bins, &op->pool, &r->work));
  PetscCall(ReadVec(weights, r->weights));
  PetscCall(
      PixelsFindStripes(&r->pixels, &op->channel, broad, r->work, r->sums, r->factors, badPixels));
  PixelsSubtract(&r->pixels, NULL, r->sums, r->work);
  for (PetscInt i = 0; i < op->rows; i++) {
    if (isnan(r->work[i])) r->work[i] = r->weights[i] = 0;
  }
  if (reduced) PetscCall(Reduce(r, &op->channel));
  PetscCall(WriteVec(r->work, b));
  PetscCall(WriteVec(r->weights, weights));
  return reduced ? OperatorToMat(&op, reduced) : PETSC_SUCCESS;
}

PetscErrorCode AbpgRemoveRings(Mat A, Vec b, Vec weights, PetscReal *badPixels, Mat *reduced) {
  return Remove(A, b, weights, false, badPixels, reduced);
}

PetscErrorCode AbpgRemoveBroadRings(Mat A, Vec b, Vec weights, PetscReal *badPixels, Mat *reduced) {
  return Remove(A, b, weights, true, badPixels, reduced);
}
