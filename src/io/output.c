#include "io/output.h"

enum { PIECE = 4096 };

PetscErrorCode OutputOpen(const Feed *feed, const char *path, Output *output) {
  *output = (Output){.feed = feed,
                     .file = gzopen(path, HasExtension(feed->shown, ".gz") ? "wb4e" : "wbTe")};
  if (!output->file) return FeedFail(feed, NULL);
  (void)gzbuffer(output->file, 1U << 18U);
  return PETSC_SUCCESS;
}

void OutputClose(Output *output) {
  if (output->file) (void)gzclose(output->file);
  output->file = NULL;
}

static PetscErrorCode Check(const Output *output) {
  int code = Z_OK;
  (void)gzerror(output->file, &code);
  return code == Z_OK ? PETSC_SUCCESS : FeedFail(output->feed, NULL);
}

PetscErrorCode OutputFinish(Output *output) {
  PetscCall(Check(output));
  const int code = gzclose(output->file);
  output->file = NULL;
  return code == Z_OK ? PETSC_SUCCESS : FeedFail(output->feed, NULL);
}

static uint64_t Encode(Scalar scalar, double value) {
  const float narrow = (float)value;
  uint64_t bits = 0;
  if (scalar.kind != 'f') {
    bits = (uint64_t)(int64_t)value;
  } else {
    memcpy(&bits, scalar.size == 4 ? (const void *)&narrow : &value, scalar.size == 4 ? 4 : 8);
  }
  return scalar.big ? __builtin_bswap64(bits) >> (64 - 8 * (unsigned)scalar.size) : bits;
}

void OutputNumbers(Output *output, const double *values, int64_t count) {
  const size_t size = (size_t)output->scalar.size;
  char bytes[(PIECE + 1) * sizeof(double)];
  for (int64_t first = 0; first < count; first += PIECE) {
    const size_t length = (size_t)PetscMin(PIECE, count - first);
    for (size_t k = 0; k < length; k++) {
      const uint64_t bits = Encode(output->scalar, values[(size_t)first + k]);
      memcpy(bytes + k * size, &bits, sizeof bits);
    }
    (void)gzfwrite(bytes, size, length, output->file);
  }
}

void OutputPairs(Output *output, const double *values, int64_t count, int64_t imaginaryAt) {
  double pairs[PIECE];
  for (int64_t first = 0; first < count; first += PIECE / 2) {
    const int64_t length = PetscMin(PIECE, 2 * (count - first));
    for (int64_t k = 0; k < length; k++) pairs[k] = values[first + k / 2 + k % 2 * imaginaryAt];
    OutputNumbers(output, pairs, length);
  }
}

void OutputInteger(Output *output, int64_t value) {
  const uint64_t bits = Encode(output->scalar, (double)value);
  (void)gzfwrite(&bits, (size_t)output->scalar.size, 1, output->file);
}

static PetscErrorCode WriteBatch(const Feed *feed, void *output) {
  if (feed->pairs) OutputPairs(output, feed->values, feed->batch.count, feed->capacity);
  if (!feed->pairs) OutputNumbers(output, feed->values, feed->batch.count);
  return Check(output);
}

static PetscErrorCode WriteRow(const Feed *feed, int64_t row, const double *values, void *output) {
  if (feed->pairs) OutputPairs(output, values, feed->extents[1], feed->extents[1]);
  if (!feed->pairs) OutputNumbers(output, values, feed->extents[1]);
  return Check(output);
}

PetscErrorCode OutputStored(Output *output, Feed *feed) {
  return FeedBatches(feed, WriteBatch, output);
}

PetscErrorCode OutputDense(Output *output, Feed *feed) {
  return feed->sparse ? FeedRuns(feed, feed->extents[1], WriteRow, output)
                      : OutputStored(output, feed);
}
