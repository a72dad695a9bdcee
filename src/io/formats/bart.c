/* BART's pair of files: NAME.cfl has complex64 numbers in column-major order, and NAME.hdr their
 * extents. Those of length 1 are dropped. BART's fourth axis is the coils, which here come first,
 * as a stack's do. */
#include "io/output.h"
#include "io/replace.h"
#include "operator/vector.h"

enum { MOST_AXES = 16, COILS = 3, LINES = 32, WINDOW = 1 << 21 };

static const Scalar complex64 = {'f', 4, .pairs = true};

typedef struct {
  int64_t coils;
  int64_t extents[3]; /* of one coil's array */
} Layout;

static bool Recognise(Head head) {
  return HasExtension(head.source->path, ".cfl");
}

const char *BartHeaderOf(const char *path, char name[PATH_MAX]) {
  (void)snprintf(name, PATH_MAX, "%.*s.hdr", (int)strlen(path) - 4, path);
  return name;
}

static PetscErrorCode ReadExtents(const char *path, int64_t extents[MOST_AXES], int *count) {
  TEXT(text);
  char name[PATH_MAX];
  PetscCall(TextOpen(BartHeaderOf(path, name), &text));
  do PetscCall(TextNextLine(&text));
  while (text.line && strncmp(text.line, "# Dimensions", strlen("# Dimensions")) != 0);
  if (text.line) PetscCall(TextNextLine(&text));
  RequireHere(text.line, "%s has no line '# Dimensions' with the extents after it", name);
  char *cursor = text.line;
  for (const char *word; (word = NextWord(&cursor)); ++*count)
    RequireLine(&text, *count < MOST_AXES && ParseIndex(word, &extents[*count]),
                "'%.40s' is not one of up to 16 extents", word);
  return PETSC_SUCCESS;
}

static PetscErrorCode List(Source *source) {
  int64_t extents[MOST_AXES] = {1, 1, 1, 1};
  int count = 0;
  double bytes = 8;
  Layout *layout = NULL;
  Array *array = NULL;
  PetscCall(PoolNew(&source->pool, MOST_AXES, &source->stated));
  PetscCall(ReadExtents(source->path, source->stated, &count));
  const int64_t *stated = source->stated;
  source->statedAxes = count;
  PetscCall(PoolNew(&source->pool, 1, &layout));
  source->state = layout;
  layout->coils = extents[0] = count > COILS ? stated[COILS] : 1;
  const int first = layout->coils != 1;
  int dimensions = first;
  for (int k = 0; k < count; k++) {
    bytes *= (double)stated[k];
    if (k != COILS && stated[k] != 1) extents[dimensions++] = stated[k];
  }
  RequireHere(bytes == (double)source->size,
              "%s holds %" PRId64 " bytes, but its .hdr file declares %.0f", source->path,
              source->size, bytes);
  for (int k = COILS + 1; first && k < count; k++)
    RequireHere(stated[k] == 1, "%s has maps, echoes or frames beside its coils; save one of them",
                source->path);
  memcpy(layout->extents, extents + first, sizeof layout->extents);
  PetscCall(SourceAdd(source, "", dimensions, extents, &array));
  if (first && dimensions == 4) SourceStack(source, extents, array);
  array->single = array->pairs = true;
  return PETSC_SUCCESS;
}

/* Reads a few lines along the first axis that are neighbours along the last, and stores their
 * transpose. An image has one `middle`. */
static PetscErrorCode ScanCoil(const int64_t extents[3], int64_t origin, Numbers *values,
                               double *lines, Sink *sink) {
  const int64_t last = extents[extents[2] > 1 ? 2 : 1];
  const int64_t middle = extents[1] * extents[2] / last;
  for (int64_t left = 0; left < last; left += LINES) {
    const int64_t count = PetscMin(LINES, last - left);
    for (int64_t m = 0; m < middle; m++) {
      for (int64_t k = 0; k < count; k++) {
        PetscCall(values->read(values, origin + ((left + k) * middle + m) * extents[0], extents[0],
                               lines + k * extents[0]));
      }
      for (int64_t i = 0; i < extents[0]; i++) {
        double run[LINES];
        for (int64_t k = 0; k < count; k++) run[k] = lines[k * extents[0] + i];
        SinkRun(sink, origin + (i * middle + m) * last + left, count, run);
      }
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  const Layout *layout = source->state;
  const int64_t *extents = layout->extents;
  const int64_t size = extents[0] * extents[1] * extents[2];
  STREAM(stream);
  SCRATCH(pool);
  double *lines = NULL;
  PetscCall(StreamOpen(source->path, &stream));
  Numbers values = StreamNumbers(&stream, 0, layout->coils * size, complex64);
  if (layout->coils == 1) return ScanDense(array, &values, true, sink);
  values.part = sink->part;
  PetscCall(PoolNew(&pool, PetscMin(LINES * extents[0], size), &lines));
  for (int64_t origin = sink->first / size * size; origin < sink->end; origin += size)
    PetscCall(ScanCoil(extents, origin, &values, lines, sink));
  return PETSC_SUCCESS;
}

static PetscErrorCode WriteHeader(const Feed *feed, Replacement *header) {
  OUTPUT(output);
  PetscCall(OutputOpen(feed, header->draft, &output));
  (void)gzprintf(output.file, "# Dimensions\n%" PRId64 " %" PRId64 " %" PRId64 " %" PRId64 " 1\n",
                 feed->extents[0] / feed->stack, feed->extents[1], feed->extents[2], feed->stack);
  PetscCall(OutputFinish(&output));
  return ReplacementCommit(header);
}

/* A real array gets imaginary parts of 0. */
static PetscErrorCode Write(Feed *feed, const char *path) {
  REPLACEMENT(header);
  OUTPUT(output);
  SCRATCH(pool);
  char name[PATH_MAX];
  double *window = NULL;
  double largest = 0;
  PetscCall(ReplacementBegin(BartHeaderOf(feed->shown, name), false, &header));
  PetscCall(OutputOpen(feed, path, &output));
  PetscCall(PoolNew(&pool, 2 * WINDOW, &window));
  output.scalar = complex64;
  feed->stack = PetscMax(feed->stack, 1);
  feed->stackLast = true;
  for (int64_t first = 0; first < FeedSize(feed); first += WINDOW) {
    const int64_t count = PetscMin(WINDOW, FeedSize(feed) - first);
    FillReals(window + count, 0, (PetscInt)count);
    PetscCall(FeedColumnMajor(feed, first, count, window));
    OutputPairs(&output, window, count, count);
    largest = fmax(largest, LargestMagnitude((PetscInt)(2 * count), window));
  }
  if (!FitsSingle(largest)) {
    return Fail(PETSC_COMM_SELF, PETSC_ERR_FILE_WRITE,
                "%s: cannot write: its complex64 has no range for numbers up to %g", feed->shown,
                largest);
  }
  PetscCall(OutputFinish(&output));
  return WriteHeader(feed, &header);
}

const Format bartFormat = {
    "BART",       {".cfl"},       .recognise = Recognise, .list = List,
    .scan = Scan, .write = Write, .writesSingle = true,   .ofComplex = WRITES_PAIRS};
