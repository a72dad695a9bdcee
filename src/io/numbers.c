#include "io/numbers.h"

enum { PIECE = 1 << 14, PANEL = 1 << 21 };

static double FromHalf(uint64_t bits) {
  const int exponent = (int)(bits >> 10U & 31U);
  const double fraction = (double)(bits & 1023U);
  const double special = fraction > 0 ? NAN : INFINITY;
  const double size = exponent == 31
                          ? special
                          : ldexp(fraction + (exponent ? 1024 : 0), PetscMax(exponent, 1) - 25);
  return bits >> 15U ? -size : size;
}

/* The project assumes a little-endian processor, which the build checks. */
static inline __attribute__((always_inline)) double Decode(Scalar scalar, const char *bytes) {
  const unsigned unused = 64 - 8 * (unsigned)scalar.size;
  uint64_t bits = 0;
  memcpy(&bits, bytes, (size_t)scalar.size);
  if (scalar.big) bits = __builtin_bswap64(bits) >> unused;
  if (scalar.kind == 'u') return (double)bits;
  if (scalar.kind == 'i')
    return (double)((int64_t)(bits << unused) >> unused); /* NOLINT(hicpp-signed-bitwise) */
  if (scalar.size == 2) return FromHalf(bits);
  float narrow = 0;
  double wide = 0;
  memcpy(&narrow, &bits, sizeof narrow);
  memcpy(&wide, &bits, sizeof wide);
  return scalar.size == 4 ? narrow : wide;
}

static inline __attribute__((always_inline)) void
DecodeSized(Scalar scalar, int size, const char *bytes, int64_t count, double *out) {
  scalar.size = size;
  for (int64_t k = count - 1; k >= 0; k--) out[k] = Decode(scalar, bytes + k * size);
}

void DecodeScalars(Scalar scalar, const void *bytes, int64_t count, double *out) {
  if (scalar.kind == 'f' && scalar.size == 8 && !scalar.big && bytes == out) return;
  if (scalar.size == 1) DecodeSized(scalar, 1, bytes, count, out);
  if (scalar.size == 2) DecodeSized(scalar, 2, bytes, count, out);
  if (scalar.size == 4) DecodeSized(scalar, 4, bytes, count, out);
  if (scalar.size == 8) DecodeSized(scalar, 8, bytes, count, out);
}

/* NumPy's longdouble is the processor's own. */
static PetscErrorCode ReadExtended(Numbers *numbers, int64_t at, int64_t count, double *out) {
  for (int64_t k = 0; k < count; k++) {
    char bytes[sizeof(long double)];
    char ordered[sizeof bytes];
    long double value = 0;
    PetscCall(StreamReadAt(numbers->handle, at + k * (int64_t)sizeof bytes, bytes, sizeof bytes));
    for (size_t b = 0; b < sizeof bytes; b++)
      ordered[b] = bytes[numbers->scalar.big ? sizeof bytes - 1 - b : b];
    memcpy(&value, ordered, sizeof value);
    out[k] = (double)value;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadStream(Numbers *numbers, int64_t first, int64_t count, double *out) {
  const int size = numbers->scalar.size;
  const int64_t at = numbers->offset + first * size;
  if (size > 8) return ReadExtended(numbers, at, count, out);
  PetscCall(StreamReadAt(numbers->handle, at, out, (size_t)(count * size)));
  DecodeScalars(numbers->scalar, out, count, out);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadPart(Numbers *numbers, int64_t first, int64_t count, double *out) {
  double pairs[PIECE];
  for (int64_t done = 0; done < count; done += PIECE / 2) {
    const int64_t length = PetscMin(PIECE / 2, count - done);
    PetscCall(ReadStream(numbers, 2 * (first + done), 2 * length, pairs));
    for (int64_t k = 0; k < length; k++) out[done + k] = pairs[2 * k + numbers->part];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadMemory(Numbers *numbers, int64_t first, int64_t count, double *out) {
  DecodeScalars(numbers->scalar, (char *)numbers->handle + first * numbers->scalar.size, count,
                out);
  return PETSC_SUCCESS;
}

Numbers StreamNumbers(Stream *stream, int64_t offset, int64_t count, Scalar scalar) {
  return (Numbers){scalar.pairs ? ReadPart : ReadStream, count, stream, offset, scalar};
}

Numbers MemoryNumbers(void *start, int64_t count, Scalar scalar) {
  return (Numbers){ReadMemory, count, start, 0, scalar};
}

static PetscErrorCode ScanRowMajor(Numbers *values, Sink *sink) {
  double piece[PIECE];
  const bool direct = !sink->single && !sink->routed && !sink->pairs;
  const int64_t stride = direct ? PANEL : PIECE;
  for (int64_t first = sink->first; first < sink->end; first += stride) {
    const int64_t count = PetscMin(stride, sink->end - first);
    double *to = direct ? (double *)sink->values + (first - sink->first) : piece;
    PetscCall(values->read(values, first, count, to));
    if (!direct) SinkRun(sink, first, count, piece);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ScanDense(const Array *array, Numbers *values, bool columnMajor, Sink *sink) {
  const int64_t rows = sink->endRow - sink->firstRow;
  values->part = sink->part;
  if (!columnMajor || sink->columns == 1) return ScanRowMajor(values, sink);
  if (!rows) return PETSC_SUCCESS;
  const int64_t width = PetscMax(1, PetscMin(PANEL / rows, 256));
  SCRATCH(pool);
  double *panel = NULL;
  PetscCall(PoolNew(&pool, width * rows, &panel));
  for (int64_t left = 0; left < sink->columns; left += width) {
    const Tile tile = {sink->firstRow, rows, left, PetscMin(width, sink->columns - left)};
    for (int64_t k = 0; k < tile.columns; k++) {
      PetscCall(
          values->read(values, (left + k) * array->extents[0] + tile.row, rows, panel + k * rows));
    }
    SinkTile(sink, tile, true, panel);
  }
  return PETSC_SUCCESS;
}

typedef struct {
  Numbers *numbers;
  int64_t first, end;
  double values[PIECE];
} Cursor;

static inline PetscErrorCode CursorAt(Cursor *cursor, int64_t at, double *value) {
  if (at >= cursor->end) {
    cursor->first = at;
    cursor->end = PetscMin(at + PIECE, cursor->numbers->count);
    PetscCall(cursor->numbers->read(cursor->numbers, at, cursor->end - at, cursor->values));
  }
  *value = cursor->values[at - cursor->first];
  return PETSC_SUCCESS;
}

typedef struct {
  const char *path;
  const Array *array;
  Sink *sink;
  Cursor outer, inner, values;
} Walk;

static PetscErrorCode Visit(Walk *walk, int64_t at, double major, bool byColumns) {
  double minor = 0;
  double value = 0;
  PetscCall(CursorAt(&walk->inner, at, &minor));
  const double row = byColumns ? minor : major;
  const double column = byColumns ? major : minor;
  RequireHere(row >= 0 && row < (double)walk->array->extents[0] && column >= 0 &&
                  column < (double)walk->array->extents[1],
              "%s: stored entry %" PRId64
              " is at row %.0f, column %.0f (counting from 1), outside the matrix",
              walk->path, at + 1, row + 1, column + 1);
  if (!SinkWants(walk->sink, (int64_t)row)) return PETSC_SUCCESS;
  if (walk->sink->kind != SINK_COUNT) PetscCall(CursorAt(&walk->values, at, &value));
  SinkEntry(walk->sink, (int64_t)row, (int64_t)column, value);
  return PETSC_SUCCESS;
}

/* Rows without their starts must be added up from the first. */
static PetscErrorCode WalkLines(Walk *walk, Compression compression, int64_t first, int64_t last) {
  const bool lengths = compression == BY_ROW_LENGTHS;
  const double total = (double)walk->values.numbers->count;
  double start = 0;
  if (!lengths) PetscCall(CursorAt(&walk->outer, first, &start));
  RequireHere(first || start == 0, "%s: the sparse matrix's index does not start at 0", walk->path);
  for (int64_t line = first; line < last; line++) {
    double end = 0;
    PetscCall(CursorAt(&walk->outer, line + !lengths, &end));
    if (lengths) end += start;
    RequireHere(start >= 0 && end >= start && end <= total,
                "%s: the sparse matrix's index is damaged at %s %" PRId64, walk->path,
                compression == BY_COLUMNS ? "column" : "row", line + 1);
    const bool wanted = compression == BY_COLUMNS || SinkWants(walk->sink, line);
    for (int64_t at = (int64_t)start; wanted && at < (int64_t)end; at++) {
      PetscCall(Visit(walk, at, (double)line, compression == BY_COLUMNS));
    }
    start = end;
  }
  RequireHere(!lengths || start == total, "%s: the rows' lengths do not add up to the nonzeros",
              walk->path);
  return PETSC_SUCCESS;
}

PetscErrorCode ScanCompressed(const char *path, const Array *array, Compressed *parts, Sink *sink) {
  const Compression compression = parts->compression;
  const int64_t total = parts->values.count;
  const int64_t lines =
      compression == BY_COORDINATES ? total : array->extents[compression == BY_COLUMNS];
  RequireHere(parts->inner.count == total &&
                  parts->outer.count ==
                      lines + (compression == BY_ROWS || compression == BY_COLUMNS),
              "%s: the parts of the sparse matrix do not match in length", path);
  SCRATCH(pool);
  Walk *walk = NULL;
  PetscCall(PoolNew(&pool, 1, &walk));
  parts->values.part = sink->part;
  walk->path = path;
  walk->array = array;
  walk->sink = sink;
  walk->outer.numbers = &parts->outer;
  walk->inner.numbers = &parts->inner;
  walk->values.numbers = &parts->values;
  if (compression == BY_ROWS) return WalkLines(walk, compression, sink->firstRow, sink->endRow);
  if (compression == BY_ROW_LENGTHS) return WalkLines(walk, compression, 0, lines);
  const int64_t first = EvenStart(lines, sink->reader, sink->readers);
  const int64_t last = EvenStart(lines, sink->reader + 1, sink->readers);
  SinkTakeAll(sink);
  if (compression == BY_COLUMNS) return WalkLines(walk, compression, first, last);
  for (int64_t at = first; at < last; at++) {
    double row = 0;
    PetscCall(CursorAt(&walk->outer, at, &row));
    PetscCall(Visit(walk, at, row, false));
  }
  return PETSC_SUCCESS;
}
