/* From a distributed Mat or Vec to a file. Rank 0 writes, a batch at a time. */
#include "base/shape.h"
#include "io/format.h"
#include "io/replace.h"

#include <errno.h>

static PetscErrorCode Write(const Format *format, Feed *feed) {
  REPLACEMENT(replacement);
  PetscCall(ReplacementBegin(feed->shown, false, &replacement));
  PetscCall(format->write(feed, replacement.draft));
  return ReplacementCommit(&replacement);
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

PetscErrorCode AbpgSaveMatrix(Mat A, const char path[]) {
  MPI_Comm comm = PetscObjectComm((PetscObject)A);
  __attribute__((cleanup(MatDestroy))) Mat byRows = NULL; /* a copy of a grid's matrix */
  ACQUIRED_OPERATOR(op);
  PetscCall(OperatorAcquire(A, &op));
  Require(comm, OperatorHasEntries(op), "%s: a matrix without stored entries cannot be saved",
          path);
  if (!op->kind->getRow) {
    PetscCall(AbpgMatCreateTuned(A, &byRows));
    PetscCall(OperatorOfMat(byRows, &op));
  }
  return Save(comm, &(Feed){.name = "A",
                            .shown = path,
                            .dimensions = 2,
                            .extents = {op->rowLayout->N, op->columnLayout->N, 1},
                            .sparse = op->sparse,
                            .single = op->single,
                            .layout = op->rowLayout,
                            .op = op});
}

PetscErrorCode AbpgSaveVector(Vec v, AbpgShape shape, const char path[]) {
  MPI_Comm comm = PetscObjectComm((PetscObject)v);
  Feed feed = {.name = "x", .shown = path, .extents = {1, 1, 1}};
  PetscCall(VecGetLayout(v, &feed.layout));
  if (!shape.dimensions) shape = (AbpgShape){1, {feed.layout->N}};
  Require(comm, ShapeIsValid(shape) && ShapeSize(shape) == (double)feed.layout->N,
          "%s: the shape does not match the vector's length", path);
  feed.dimensions = (int)shape.dimensions;
  for (int k = 0; k < feed.dimensions; k++) feed.extents[k] = shape.extents[k];
  PetscCall(VecGetArrayRead(v, &feed.local));
  const PetscErrorCode code = Save(comm, &feed);
  PetscCall(VecRestoreArrayRead(v, &feed.local));
  return code;
}

/* Without a text, only tries whether the file could be written. */
static PetscErrorCode WriteText(MPI_Comm comm, const char *text, const char *path) {
  int rank = 0;
  REPLACEMENT(replacement);
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  if (rank) return PETSC_SUCCESS;
  PetscCall(ReplacementBegin(path, false, &replacement));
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
