/* Masked Fourier transforms. With h = N / 2 along each axis, the centred transform is the plain one
 * between the factors exp(2 pi i h n / N) and exp(2 pi i h (k - h) / N); the first is kept in the
 * masks. A rank owns whole masks. With more ranks than masks, those of a mask share its transform
 * by slabs. */
#include "base/capacity.h"
#include "base/shape.h"
#include "base/simd.h"
#include "operator/imaging/transform.h"
#include "operator/imaging/window.h"
#include "operator/operator.h"
#include "operator/vector.h"

#ifdef ABPG_HAVE_FFTW
typedef struct {
  Operator base;
  Transform transform;
  Window image;
  PetscInt masks, length; /* this rank's; the reals of its part of one */
  double size;            /* of the image */
  double *before, *after, *coefficients;
} Masked;

typedef enum { TIMES, TIMES_CONJUGATE, ADD_TIMES_CONJUGATE } Multiplying;

INLINE void MultiplyEach(PetscInt length, const double *a, const double *by, Multiplying how,
                         double *out) {
  const double sign = how == TIMES ? 1 : -1;
#pragma omp simd
  for (PetscInt j = 0; j < length / 2; j++) {
    const double real = a[2 * j] * by[2 * j] - sign * a[2 * j + 1] * by[2 * j + 1];
    const double imaginary = a[2 * j + 1] * by[2 * j] + sign * a[2 * j] * by[2 * j + 1];
    out[2 * j] = how == ADD_TIMES_CONJUGATE ? out[2 * j] + real : real;
    out[2 * j + 1] = how == ADD_TIMES_CONJUGATE ? out[2 * j + 1] + imaginary : imaginary;
  }
}

VECTORISED static void MultiplyPairs(PetscInt length, const double *a, const double *by,
                                     Multiplying how, double *out) {
  if (how == TIMES) MultiplyEach(length, a, by, TIMES, out);
  if (how == TIMES_CONJUGATE) MultiplyEach(length, a, by, TIMES_CONJUGATE, out);
  if (how == ADD_TIMES_CONJUGATE) MultiplyEach(length, a, by, ADD_TIMES_CONJUGATE, out);
}

/* Every entry of the transform has the modulus 1 / sqrt(N), and a pair has one weight. */
static PetscErrorCode AddSquares(const Masked *f, const double *mask, double *sums) {
  double weight = Sum(f->length, f->coefficients) / (2 * f->size);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &weight, 1, MPI_DOUBLE, MPI_SUM, f->transform.comm));
  for (PetscInt j = 0; j < f->length; j += 2)
    sums[j + 1] = sums[j] += weight * (mask[j] * mask[j] + mask[j + 1] * mask[j + 1]);
  return PETSC_SUCCESS;
}

/* Each mask goes there and back while it is in cache. */
static PetscErrorCode FourierSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Masked *f = (Masked *)op;
  Transform *t = &f->transform;
  double *sums = WindowTarget(&f->image, sweep->out[0]);
  const double *x = NULL;
  if (sweep->x) PetscCall(WindowFetch(&f->image, channel, sweep->x, &x));
  if (sweep->x && sweep->outputs && f->image.copy) {
    CopyReals(f->coefficients + f->length, x, f->length);
    x = f->coefficients + f->length;
  }
  if (sweep->outputs) FillReals(sums, 0, f->length);
  for (PetscInt at = 0, k = 0; k < f->masks; k++, at += f->length) {
    if (sweep->x) {
      MultiplyPairs(f->length, x, f->before + at, TIMES, t->in);
      PetscCall(TransformRun(t, channel, false));
      MultiplyPairs(f->length, t->out, f->after, TIMES, sweep->product + at);
    }
    if (!sweep->outputs) continue;
    if (f->length) sweep->map(sweep->context, at, f->length, (double *[]){f->coefficients});
    if (sweep->squared) {
      PetscCall(AddSquares(f, f->before + at, sums));
      continue;
    }
    MultiplyPairs(f->length, f->coefficients, f->after, TIMES_CONJUGATE, t->in);
    PetscCall(TransformRun(t, channel, true));
    MultiplyPairs(f->length, t->out, f->before + at, ADD_TIMES_CONJUGATE, sums);
  }
  return sweep->outputs ? WindowSum(&f->image, channel, sweep->out[0]) : PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Operator *op) {
  PetscCall(TransformDestroy(&((Masked *)op)->transform));
  return WindowDestroy(&((Masked *)op)->image);
}

static const OperatorKind fourierKind = {"Fourier transform", .sweep = FourierSweep,
                                         .destroy = Destroy};

/* A whole or a half turn is exact. */
static void Turn(double turns, double size, double out[2]) {
  const double part = turns - floor(turns);
  out[0] = size * (part == 0.5 ? -1 : cos(2 * M_PI * part));
  out[1] = size * (part == 0.5 ? 0 : sin(2 * M_PI * part));
}

static void Centre(Masked *f, AbpgShape image, PetscInt first) {
  for (PetscInt j = 0; j < f->length; j += 2) {
    double turns[2] = {0, 0};
    for (int64_t axis = image.dimensions - 1, rest = first + j / 2; axis >= 0;
         rest /= image.extents[axis--]) {
      const int64_t n = image.extents[axis];
      turns[0] += (double)(n / 2 * (rest % n) % n) / (double)n;
      turns[1] += (double)(n / 2 * (rest % n - n / 2) % n) / (double)n;
    }
    Turn(turns[0], 1, f->coefficients + j);
    Turn(turns[1], 1 / sqrt(f->size), f->after + j);
  }
  for (PetscInt at = 0; at < f->base.rows; at += f->length)
    MultiplyPairs(f->length, f->before + at, f->coefficients, TIMES, f->before + at);
}

static PetscErrorCode TakeMasks(Masked *f, Vec masks) {
  Operator *op = &f->base;
  SCRATCH(pool);
  __attribute__((cleanup(WindowDestroy))) Window window = {0};
  PetscLayout layout = NULL;
  const char *name = NULL;
  const double *values = NULL;
  double *own = NULL;
  for (PetscInt j = 0; !masks && j < op->rows; j += 2) f->before[j] = 1;
  if (!masks) return PETSC_SUCCESS;
  const PetscInt step = 2 / VecWidth(masks);
  PetscCall(VecGetLayout(masks, &layout));
  PetscCall(PoolNewAll(op->channel.comm, &pool, layout->n, &own));
  PetscCall(ReadVec(masks, own));
  double defect = 0 * Sum(layout->n, own);
  PetscCall(ChannelSum(&op->channel, &defect, 1));
  PetscCall(NameOf(masks, "the masks", &name));
  Require(op->channel.comm, defect == 0, "%s has NaN or Inf", name);
  PetscCall(
      WindowCreate(layout, (Span){op->rowLayout->rstart / step, op->rows / step}, &pool, &window));
  PetscCall(WindowFetch(&window, &op->channel, own, &values));
  for (PetscInt j = 0; j < op->rows / step; j++) f->before[j * step] = values[j];
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgMatCreateFourier(MPI_Comm comm, AbpgShape image, Vec masks, Mat *A) {
  NEW_OPERATOR(op);
  PetscInt entries = 0;
  int rank = 0;
  int ranks = 0;
  Require(comm, ShapeIsValid(image), "a Fourier transform needs the shape of the image");
  if (masks) PetscCall(VecGetSize(masks, &entries));
  const double size = ShapeSize(image);
  const double count = masks ? (double)entries / VecWidth(masks) / size : 1;
  Require(comm, count >= 1 && count == floor(count),
          "the masks have %.0f entries, which is no multiple of the image's %.0f", count * size,
          size);
  PetscCall(RequireIndexable(comm, 2 * count * size, "twice the number of complex data"));
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  const int groups = (int)fmin(count, ranks);
  int group = 0;
  while (EvenStart(ranks, group + 1, groups) <= rank) group++;
  const int first = (int)EvenStart(ranks, group, groups);
  const Span part =
      TransformPart(image, rank - first, (int)EvenStart(ranks, group + 1, groups) - first);
  const PetscInt own = (PetscInt)(EvenStart((int64_t)count, group + 1, groups) -
                                  EvenStart((int64_t)count, group, groups));
  Span columns;
  PetscCall(EvenShare(comm, (int64_t)size, &columns));
  PetscCall(RequireSolverVectors(comm, 2 * (double)(own + 1) * (double)part.count,
                                 2 * (double)columns.count));
  PetscCall(OperatorCreate(comm, &fourierKind, sizeof(Masked), 2 * own * part.count,
                           2 * columns.count, (PetscInt)(2 * count * size), (PetscInt)(2 * size),
                           &op));
  op->traits.exactSquares = true;
  Masked *f = (Masked *)op;
  op->rowLayout->bs = op->columnLayout->bs = 2;
  op->entries = 16 * (double)op->rows;
  f->masks = own;
  f->length = 2 * part.count;
  f->size = size;
  PetscCall(OperatorNew(op, op->rows, &f->before));
  PetscCall(OperatorNew(op, f->length, &f->after));
  PetscCall(OperatorNew(op, 2 * (size_t)f->length, &f->coefficients));
  PetscCall(TransformCreate(comm, group, image, &op->pool, &f->transform));
  PetscCall(
      WindowCreate(op->columnLayout, (Span){2 * part.first, f->length}, &op->pool, &f->image));
  op->exchanged = f->image.remote;
  PetscCall(TakeMasks(f, masks));
  Centre(f, image, part.first);
  return OperatorToMat(&op, A);
}
#else
PetscErrorCode AbpgMatCreateFourier(MPI_Comm comm, AbpgShape image, Vec masks, Mat *A) {
  return Refuse(comm, "-fourier needs the library FFTW, which this abpg was built without");
}
#endif
