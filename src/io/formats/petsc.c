/* PETSc's binary format: matrices and vectors one after another, big-endian. The first word tells
 * the width of an index. Nothing tells the width of a value, so the one counts under which the
 * objects fill the file exactly. */
#include "io/output.h"

enum { VEC_ID = 1211214, MAT_ID = 1211216, IS_ID = 1211218, DENSE = -1, SAMPLE = 256 };

typedef struct {
  Scalar index, value;
} Widths;

static int IndexWidth(const char *bytes) {
  for (int size = 4; size <= 8; size += 4) {
    double id = 0;
    DecodeScalars((Scalar){'i', size, true}, bytes, 1, &id);
    if (id == VEC_ID || id == MAT_ID || id == IS_ID) return size;
  }
  return 0;
}

static bool Recognise(Head head) {
  return IndexWidth(head.bytes) > 0;
}

static PetscErrorCode AddObject(Source *source, const double words[4], int64_t place) {
  const bool matrix = words[0] == MAT_ID;
  char name[16];
  bool first = true;
  Array *array = NULL;
  for (int k = 0; k < source->count; k++)
    first = first && (source->arrays[k].dimensions == 2) != matrix;
  (void)snprintf(name, sizeof name, "%d", source->count + 1);
  const int64_t extents[2] = {(int64_t)words[1], (int64_t)words[2]};
  PetscCall(SourceAdd(source, first ? (matrix ? "A" : "b") : name, 1 + matrix, extents, &array));
  array->sparse = matrix && words[3] != DENSE;
  array->stored = (int64_t)words[3];
  array->place = place;
  return PETSC_SUCCESS;
}

/* With more nonzeros than 32 bits count, PETSc writes the largest count, and only the rows' lengths
 * tell the true one. */
static PetscErrorCode SumLengths(Numbers lengths, double *sum) {
  double piece[SAMPLE];
  *sum = 0;
  for (int64_t first = 0; first < lengths.count; first += SAMPLE) {
    const int64_t count = PetscMin(SAMPLE, lengths.count - first);
    PetscCall(lengths.read(&lengths, first, count, piece));
    for (int64_t k = 0; k < count; k++) *sum += piece[k];
  }
  return PETSC_SUCCESS;
}

/* Lists the objects under these widths, and says whether they fill the file. */
static PetscErrorCode Walk(Source *source, Stream *stream, Widths widths, bool *fits) {
  const int64_t word = widths.index.size;
  *fits = false;
  source->count = 0;
  for (int64_t at = 0; at < source->size;) {
    double words[4] = {0};
    Numbers header = StreamNumbers(stream, at, 4, widths.index);
    if (at + 2 * word > source->size) return PETSC_SUCCESS;
    PetscCall(header.read(&header, 0, 2, words));
    const bool matrix = words[0] == MAT_ID;
    at += (matrix ? 4 : 2) * word;
    if ((!matrix && words[0] != VEC_ID && words[0] != IS_ID) || at > source->size)
      return PETSC_SUCCESS;
    if (matrix) PetscCall(header.read(&header, 2, 2, words + 2));
    if (word == 4 && words[3] == INT32_MAX)
      PetscCall(SumLengths(StreamNumbers(stream, at, (int64_t)words[1], widths.index), &words[3]));
    const double values = !matrix ? words[1] : words[3] == DENSE ? words[1] * words[2] : words[3];
    const double indices = matrix && words[3] != DENSE ? words[1] + words[3] : 0;
    const double bytes =
        indices * (double)word +
        values * (words[0] == IS_ID ? (double)word : widths.value.size * (1 + widths.value.pairs));
    const bool sane = words[1] >= 0 && words[2] >= 0 && words[1] + words[2] < 0x1p62 && values >= 0;
    if (!sane || (double)at + bytes > (double)source->size) return PETSC_SUCCESS;
    if (words[0] != IS_ID) PetscCall(AddObject(source, words, at));
    at += (int64_t)bytes;
  }
  *fits = true;
  return PETSC_SUCCESS;
}

/* Half a file of doubles fits as floats too, but every second one is then 0 or of any size. */
static PetscErrorCode LooksLikeFloats(const Source *source, Stream *stream, bool *plausible) {
  const Array *last = &source->arrays[source->count - 1];
  const int64_t count = PetscMin(SAMPLE, last->sparse ? last->stored : (int64_t)ArraySize(last));
  Numbers tail = StreamNumbers(stream, source->size - 4 * count, count, (Scalar){'f', 4, true});
  double values[SAMPLE];
  double nonzeros[2] = {0};
  PetscCall(tail.read(&tail, 0, count, values));
  *plausible = true;
  for (int64_t k = 0; k < count; k++) {
    if (values[k] == 0) continue;
    nonzeros[k % 2]++;
    *plausible = *plausible && fabs(values[k]) > 1e-12 && fabs(values[k]) < 1e12;
  }
  *plausible = source->count > 1 || (*plausible && nonzeros[0] > 0 && nonzeros[1] > 0);
  return PETSC_SUCCESS;
}

static PetscErrorCode List(Source *source) {
  STREAM(stream);
  char start[8] = "";
  Widths *widths = NULL;
  bool fits = false;
  PetscCall(StreamOpen(source->path, &stream));
  PetscCall(StreamReadAt(&stream, 0, start, sizeof start));
  PetscCall(StreamVerify(&stream));
  if (stream.compressed) source->size = stream.position;
  PetscCall(PoolNew(&source->pool, 1, &widths));
  source->state = widths;
  *widths = (Widths){{'i', IndexWidth(start), true}, {'f', 8, true}};
  PetscCall(Walk(source, &stream, *widths, &fits));
  if (fits) return PETSC_SUCCESS;
  /* A complex program may also write real arrays, so its file need not fill up under one width. */
  const int asReal = source->count;
  widths->value.pairs = true;
  PetscCall(Walk(source, &stream, *widths, &fits));
  for (int k = 0; k < source->count; k++) source->arrays[k].pairs = true;
  if (fits) return PETSC_SUCCESS;
  RequireHere(source->count <= asReal,
              "%s: the values are complex at first, and then real or cut short; save each array in "
              "a file of its own",
              source->path);
  widths->value = (Scalar){'f', 4, true};
  PetscCall(Walk(source, &stream, *widths, &fits));
  if (fits && source->count) PetscCall(LooksLikeFloats(source, &stream, &fits));
  RequireHere(fits, "%s: the PETSc file is truncated or damaged: its headers do not match its size",
              source->path);
  for (int k = 0; k < source->count; k++) source->arrays[k].single = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  const Widths *widths = source->state;
  STREAM(lengths);
  STREAM(columns);
  STREAM(values);
  PetscCall(StreamOpen(source->path, &values));
  if (!array->sparse) {
    Numbers numbers =
        StreamNumbers(&values, array->place, (int64_t)ArraySize(array), widths->value);
    return ScanDense(array, &numbers, false, sink);
  }
  PetscCall(StreamOpen(source->path, &lengths));
  PetscCall(StreamOpen(source->path, &columns));
  const int64_t columnsAt = array->place + array->extents[0] * widths->index.size;
  const int64_t valuesAt = columnsAt + array->stored * widths->index.size;
  Compressed parts = {BY_ROW_LENGTHS,
                      StreamNumbers(&lengths, array->place, array->extents[0], widths->index),
                      StreamNumbers(&columns, columnsAt, array->stored, widths->index),
                      StreamNumbers(&values, valuesAt, array->stored, widths->value)};
  return ScanCompressed(source->path, array, &parts, sink);
}

static PetscErrorCode WriteLengths(const Feed *feed, void *output) {
  for (int64_t r = 0; r < feed->batch.rows; r++)
    OutputInteger(output, feed->starts[r + 1] - feed->starts[r]);
  return PETSC_SUCCESS;
}

static PetscErrorCode WriteColumns(const Feed *feed, void *output) {
  for (int64_t k = 0; k < feed->batch.count; k++) OutputInteger(output, feed->columns[k]);
  return PETSC_SUCCESS;
}

static PetscErrorCode Write(Feed *feed, const char *path) {
  OUTPUT(output);
  PetscCall(OutputOpen(feed, path, &output));
  output.scalar = (Scalar){'i', feed->stored > INT32_MAX ? 8 : (int)sizeof(PetscInt), true};
  const int64_t matrix[] = {MAT_ID, feed->extents[0], feed->extents[1],
                            feed->sparse ? feed->stored : DENSE};
  const int64_t vector[] = {VEC_ID, FeedSize(feed)};
  for (int k = 0; k < (feed->op ? COUNT(matrix) : COUNT(vector)); k++) {
    OutputInteger(&output, (feed->op ? matrix : vector)[k]);
  }
  if (feed->sparse) {
    PetscCall(FeedBatches(feed, WriteLengths, &output));
    PetscCall(FeedBatches(feed, WriteColumns, &output));
  }
  output.scalar = (Scalar){'f', 8, true};
  PetscCall(OutputStored(&output, feed));
  return OutputFinish(&output);
}

const Format petscFormat = {
    "PETSc binary", {".petsc", ".bin", ".dat"}, .recognise = Recognise, .list = List, .scan = Scan,
    .write = Write, .ofComplex = WRITES_PAIRS};
