/* From a distributed Mat or Vec to a file. Rank 0 writes, a batch at a time. */
#include "base/modulus.h"
#include "base/shape.h"
#include "io/file.h"
#include "io/replace.h"
#include "operator/vector.h"

#include <errno.h>

static PetscErrorCode WriteFiles(const Format *format, Feed *feed) {
  REPLACEMENT(replacement);
  PetscCall(ReplacementBegin(feed->shown, false, &replacement));
  PetscCall(format->write(feed, replacement.draft));
  return ReplacementCommit(&replacement);
}

/* A format may have two files, which change together. */
static PetscErrorCode Write(const Format *format, Feed *feed) {
  const bool amongOthers = ReplacementsHold();
  const PetscErrorCode code = WriteFiles(format, feed);
  if (!amongOthers) PetscCall(ReplacementsRelease(!code));
  return code;
}

static PetscErrorCode Pump(Feed *feed) {
  const Format *format = NULL;
  Fault fault = {0};
  int rank = 0;
  PetscCall(FormatForWriting(feed->comm, feed->shown, &format));
  PetscCall(FeedOpen(feed));
  PetscCallMPI(MPI_Comm_rank(feed->comm, &rank));
  if (rank == 0) Attempt(&fault, Write(format, feed));
  PetscCall(rank == 0 ? FeedRelease(feed) : FeedServe(feed));
  return FaultShare(feed->comm, &fault);
}

static PetscErrorCode Save(MPI_Comm comm, Feed *feed) {
  PetscCallMPI(MPI_Comm_dup(comm, &feed->comm));
  const PetscErrorCode code = Pump(feed);
  PoolFree(&feed->pool);
  PetscCallMPI(MPI_Comm_free(&feed->comm));
  return code;
}

PetscErrorCode AbpgCheckComplexFormat(MPI_Comm comm, const char path[], PetscBool *modulus) {
  const Format *format = NULL;
  PetscCall(FormatForWriting(comm, path, &format));
  Require(comm, format->ofComplex,
          "%s: that format has no complex numbers; use .npy, .h5, .mat, .mtx, .petsc or .cfl",
          path);
  *modulus = format->ofComplex == WRITES_MODULUS ? PETSC_TRUE : PETSC_FALSE;
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgSaveMatrix(Mat A, const char path[]) {
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  MAT(byRows); /* a copy of a grid's matrix */
  ACQUIRED_OPERATOR(given);
  PetscBool modulus = PETSC_FALSE;
  PetscCall(OperatorAcquire(A, &given));
  const bool pairs = given->stored && WidthOf(given->columnLayout) == 2 &&
                     given->columnLayout->N == given->stored->columnLayout->N;
  Operator *op = pairs ? given->stored : given;
  if (pairs) PetscCall(AbpgCheckComplexFormat(comm, path, &modulus));
  Require(comm, !modulus, "%s: a picture shows the modulus of a complex Vec, but not of a Mat",
          path);
  Require(comm, pairs ? op->kind->getRow != NULL : OperatorHasEntries(op),
          "%s: a matrix without stored entries, or a complex one on a grid, cannot be saved", path);
  if (!op->kind->getRow) {
    PetscCall(AbpgMatCreateTuned(A, &byRows));
    PetscCall(OperatorOfMat(byRows, &op));
  }
  return Save(comm, &(Feed){.name = "A",
                            .shown = path,
                            .dimensions = 2,
                            .extents = {op->rowLayout->N, op->columnLayout->N / (1 + pairs), 1},
                            .sparse = op->sparse,
                            .single = op->single,
                            .pairs = pairs,
                            .layout = op->rowLayout,
                            .op = op});
}

/* NaN becomes the level 0. */
static PetscErrorCode SaveLevels(MPI_Comm comm, Feed *feed, AbpgSamples *samples) {
  enum { TOP = 65535 };
  SCRATCH(pool);
  double *levels = NULL;
  double range[2] = {-DBL_MAX, -DBL_MAX};
  for (PetscInt k = 0; k < feed->layout->n; k++) {
    range[0] = fmax(range[0], -feed->local[k]);
    range[1] = fmax(range[1], feed->local[k]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, range, 2, MPI_DOUBLE, MPI_MAX, comm));
  if (isnan(samples->low) || isnan(samples->high))
    *samples = (AbpgSamples){ABPG_UINT16, -range[0],
                             range[1] > -range[0] ? range[1] : range[1] + fabs(range[1]) + 1};
  feed->levels = true;
  feed->low = samples->low;
  feed->step = (samples->high - samples->low) / TOP;
  Require(comm, feed->step > 0 && isfinite(feed->step),
          "%s: %g to %g is no range for 16-bit levels", feed->shown, samples->low, samples->high);
  PetscCall(PoolNewAll(comm, &pool, feed->layout->n, &levels));
  for (PetscInt k = 0; k < feed->layout->n; k++)
    levels[k] = round(fmin(fmax((feed->local[k] - feed->low) / feed->step, 0), TOP));
  feed->local = levels;
  return Save(comm, feed);
}

static PetscErrorCode ChooseWidth(MPI_Comm comm, Feed *feed, AbpgSamples *samples) {
  double largest = LargestMagnitude(feed->layout->n * (1 + feed->pairs), feed->local);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &largest, 1, MPI_DOUBLE, MPI_MAX, comm));
  feed->single = FitsSingle(largest);
  if (!feed->single) samples->type = ABPG_FLOAT64;
  return PETSC_SUCCESS;
}

static PetscErrorCode SaveValues(MPI_Comm comm, Feed *feed, AbpgSamples *samples) {
  SCRATCH(pool);
  PetscBool modulus = PETSC_FALSE;
  double *moduli = NULL;
  if (feed->pairs) PetscCall(AbpgCheckComplexFormat(comm, feed->shown, &modulus));
  if (modulus) {
    PetscCall(PoolNewAll(comm, &pool, feed->layout->n, &moduli));
    for (PetscInt k = 0; k < feed->layout->n; k++) moduli[k] = Modulus(feed->local + 2 * (size_t)k);
    feed->local = moduli;
    feed->pairs = false;
    feed->modulus = true;
  }
  Require(comm, !feed->pairs || samples->type != ABPG_UINT16,
          "%s: complex numbers cannot be uint16; a picture has their modulus", feed->shown);
  if (feed->single) PetscCall(ChooseWidth(comm, feed, samples));
  return samples->type == ABPG_UINT16 ? SaveLevels(comm, feed, samples) : Save(comm, feed);
}

static PetscErrorCode NoteOrigin(MPI_Comm comm, const AbpgOrigin *origin, const Format *format,
                                 Pool *pool, Feed *feed) {
  const Source *source = origin->data ? &origin->data->source : NULL;
  const Array *array = NULL;
  PetscCall(PoolCopyTextAll(comm, pool, origin->command, &feed->command));
  for (char *c = (char *)feed->command; c && *c; c++) {
    if (*c < ' ' || *c > '~') *c = '?';
  }
  if (!source || source->format != format) return PETSC_SUCCESS;
  Together(comm, SourceChoose(source, origin->data->name, ABPG_ARRAY_DATA, &array));
  feed->origin = source->path;
  feed->originPlace = array->place;
  feed->sameUnit = origin->sameUnit;
  return PETSC_SUCCESS;
}

static PetscErrorCode SaveImage(MPI_Comm comm, Vec v, AbpgShape shape, AbpgSamples *samples,
                                const AbpgOrigin *origin, const char path[]) {
  SCRATCH(pool);
  Feed feed = {
      .name = "x", .shown = path, .extents = {1, 1, 1}, .single = samples->type == ABPG_FLOAT32};
  const Format *format = NULL;
  const double *values = NULL;
  PetscCall(FormatForWriting(comm, path, &format));
  Require(comm,
          samples->type == ABPG_FLOAT64 ||
              (feed.single ? format->writesSingle : format->writesLevels),
          "%s: %s is for .npy, .h5, .tif and .fits%s", path, feed.single ? "float32" : "uint16",
          feed.single ? "" : ", and for .png");
  if (!v) return PETSC_SUCCESS;
  if (origin) PetscCall(NoteOrigin(comm, origin, format, &pool, &feed));
  __attribute__((cleanup(PetscLayoutDestroy))) PetscLayout entries = NULL;
  PetscCall(VecGetLayout(v, &feed.layout));
  PetscCall(PetscLayoutCreateFromSizes(comm, feed.layout->n / VecWidth(v),
                                       feed.layout->N / VecWidth(v), 1, &entries));
  feed.layout = entries;
  feed.pairs = VecWidth(v) == 2;
  if (!shape.dimensions) shape = (AbpgShape){1, {feed.layout->N}};
  Require(comm, ShapeIsValid(shape) && ShapeSize(shape) == (double)feed.layout->N,
          "%s: the shape does not match the vector's length", path);
  feed.dimensions = (int)shape.dimensions;
  for (int k = 0; k < feed.dimensions; k++) feed.extents[k] = shape.extents[k];
  PetscCall(VecGetArrayRead(v, &values));
  feed.local = values;
  feed.stack = samples->stack > 0 && feed.extents[0] % samples->stack == 0 ? samples->stack : 0;
  const PetscErrorCode code = SaveValues(comm, &feed, samples);
  PetscCall(VecRestoreArrayRead(v, &values));
  return code;
}

PetscErrorCode AbpgSaveImage(MPI_Comm comm, Vec v, AbpgShape shape, AbpgSamples *samples,
                             const char path[]) {
  return SaveImage(comm, v, shape, samples, NULL, path);
}

PetscErrorCode AbpgSaveImageWithOrigin(Vec v, AbpgShape shape, AbpgSamples *samples,
                                       const AbpgOrigin *origin, const char path[]) {
  return SaveImage(PetscObjectComm((PetscObject)v), v, shape, samples, origin, path);
}

PetscErrorCode AbpgSaveVector(Vec v, AbpgShape shape, const char path[]) {
  return AbpgSaveImage(PetscObjectComm((PetscObject)v), v, shape, &(AbpgSamples){ABPG_FLOAT64},
                       path);
}

/* Without a text, only tries whether the file could be written, and clears up after killed runs. */
static PetscErrorCode WriteText(MPI_Comm comm, const char *text, const char *path) {
  int rank = 0;
  REPLACEMENT(replacement);
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank) return PETSC_SUCCESS;
  PetscCall(ReplacementBegin(path, false, &replacement));
  if (!text && !replacement.direct) DraftsClearStale(replacement.target);
  if (!text) return PETSC_SUCCESS;
  FILE *file = fopen(replacement.draft, "ae");
  const bool written = file && fputs(text, file) >= 0;
  if (!file || fclose(file) || !written) {
    return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE, "%s: cannot write: %s", path,
                strerror(errno));
  }
  return ReplacementCommit(&replacement);
}

PetscErrorCode AbpgSaveText(MPI_Comm comm, const char text[], const char path[]) {
  Together(comm, WriteText(comm, text ? text : "", path));
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgCheckWritable(MPI_Comm comm, const char path[], PetscBool array) {
  const Format *format = NULL;
  Together(comm, WriteText(comm, NULL, path));
  return array ? FormatForWriting(comm, path, &format) : PETSC_SUCCESS;
}

PetscErrorCode AbpgBeginOutputs(MPI_Comm comm) {
  Require(comm, !ReplacementsHold(), "AbpgBeginOutputs was called twice without AbpgEndOutputs");
  return PETSC_SUCCESS;
}

PetscErrorCode AbpgEndOutputs(MPI_Comm comm, PetscBool keep) {
  Together(comm, ReplacementsRelease(keep));
  return PETSC_SUCCESS;
}
