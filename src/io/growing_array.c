#include "io/growing_array.h"

#include "io/format.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { HEADER = 128, LEAD = 10 };

PetscErrorCode GrowingArrayCheck(MPI_Comm comm, const char *path) {
  Require(
      comm, HasExtension(path, ".npy"),
      "%s is written row by row, which only .npy allows; 'abpg convert' can change it afterwards",
      path);
  return AbpgCheckWritable(comm, path, PETSC_TRUE);
}

static int64_t EndOf(const GrowingArray *array, int64_t rows) {
  return HEADER + rows * array->layout->N * (int64_t)sizeof(double);
}

static void WriteHeader(GrowingArray *array) {
  char header[HEADER + 1] = "\x93NUMPY\x01";
  char dictionary[HEADER];
  (void)snprintf(dictionary, sizeof dictionary,
                 "{'descr': '<%s', 'fortran_order': False, 'shape': (%" PRId64 ", %" PetscInt_FMT
                 "), }",
                 array->pairs ? "c16" : "f8", array->rows, array->layout->N / (1 + array->pairs));
  header[LEAD - 2] = HEADER - LEAD;
  (void)snprintf(header + LEAD, sizeof header - LEAD, "%-*.*s\n", HEADER - LEAD - 1,
                 HEADER - LEAD - 1, dictionary);
  if (!array->cause && !WriteAt(array->file, header, HEADER, 0)) array->cause = errno;
}

static void Open(GrowingArray *array, int flags) {
  array->file = open(array->path, O_WRONLY | O_CLOEXEC | flags, 0666);
  array->isOpen = array->file >= 0;
  if (!array->isOpen) array->cause = errno;
}

PetscErrorCode GrowingArrayOpen(GrowingArray *array, int64_t rows) {
  struct stat about;
  if (array->channel->rank == 0) {
    Open(array, O_CREAT);
    const bool has =
        array->isOpen && !fstat(array->file, &about) && about.st_size >= EndOf(array, rows);
    array->rows = has ? rows : 0;
    if (array->isOpen && ftruncate(array->file, EndOf(array, array->rows))) array->cause = errno;
    WriteHeader(array);
  }
  PetscCall(ChannelBroadcast(array->channel, &array->rows, sizeof array->rows));
  if (array->channel->rank) Open(array, 0);
  return PETSC_SUCCESS;
}

PetscErrorCode GrowingArrayAppend(GrowingArray *array, const double *local) {
  PetscCall(SharedWrite(array->channel, array->file, EndOf(array, array->rows), array->layout,
                        local, &array->cause));
  double cause = array->cause;
  PetscCall(ChannelMax(array->channel, &cause, 1));
  array->cause = (int)cause;
  array->rows += !array->cause;
  if (array->channel->rank == 0) WriteHeader(array);
  return PETSC_SUCCESS;
}

PetscErrorCode GrowingArrayFlush(GrowingArray *array) {
  if (!array->cause && fsync(array->file) && errno != EINVAL) array->cause = errno;
  double cause = array->cause;
  PetscCall(ChannelMax(array->channel, &cause, 1));
  if (cause == 0) return PETSC_SUCCESS;
  if (array->isOpen && array->channel->rank == 0)
    (void)!ftruncate(array->file, EndOf(array, array->rows));
  return Fail(array->channel->comm, PETSC_ERR_FILE_WRITE, "%s: cannot write: %s", array->path,
              strerror((int)cause));
}

void GrowingArrayClose(GrowingArray *array) {
  if (array->isOpen) (void)close(array->file);
  array->isOpen = false;
}
