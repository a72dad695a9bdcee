/* Matrix Market: real, complex, integer and pattern; array and coordinate; with any symmetry. */
#include "io/output.h"

#include <strings.h>

enum { WINDOW = 1 << 22 };

typedef enum { GENERAL, SYMMETRIC, SKEW, HERMITIAN } Symmetry;

typedef struct {
  bool vector, coordinate, pattern, integer, pairs;
  Symmetry symmetry;
  int64_t rows, columns, entries;
} Banner;

typedef struct {
  TextMark mark;
  int64_t entries;
  bool triangles[2]; /* with an entry; only for a symmetric file */
} Tally;

static bool Recognise(Head head) {
  if (!head.text) return false;
  const char *start = head.text + strspn(head.text, " \t\r\n");
  char line[128];
  (void)snprintf(line, sizeof line, "%.*s", (int)strcspn(start, "\r\n"), start);
  /* A damaged or displaced banner must not pass for the comment or title of a table. */
  if (strcasestr(start, "%%MatrixMarket")) return true;
  return line[0] == '%' &&
         (strcasestr(line, "MatrixMarket") || strcasestr(line, " matrix coordinate ") ||
          strcasestr(line, " matrix array "));
}

static PetscErrorCode NextContent(Text *text) {
  do PetscCall(TextNextLine(text));
  while (text->line && strchr("%", *SkipBlanks(text->line)));
  return PETSC_SUCCESS;
}

static PetscErrorCode Choose(Text *text, char **cursor, const char *what, const char *const names[],
                             int *index) {
  const char *word = NextWord(cursor);
  RequireLine(text, word, "the Matrix Market banner lacks the %s", what);
  for (*index = 0; names[*index]; ++*index) {
    if (!strcasecmp(word, names[*index])) return PETSC_SUCCESS;
  }
  RequireLine(text, false, "'%.40s' is not a Matrix Market %s", word, what);
}

static PetscErrorCode ReadKind(Text *text, Banner *banner) {
  int choices[5];
  do PetscCall(TextNextLine(text));
  while (text->line && !*SkipBlanks(text->line));
  RequireLine(text, text->line, "the Matrix Market banner is missing");
  char *cursor = text->line + strspn(text->line, "% \t");
  PetscCall(Choose(text, &cursor, "banner", (const char *[]){"MatrixMarket", NULL}, choices));
  PetscCall(
      Choose(text, &cursor, "object", (const char *[]){"matrix", "vector", NULL}, choices + 1));
  PetscCall(
      Choose(text, &cursor, "format", (const char *[]){"array", "coordinate", NULL}, choices + 2));
  PetscCall(Choose(
      text, &cursor, "field",
      (const char *[]){"pattern", "integer", "unsigned-integer", "real", "double", "complex", NULL},
      choices + 3));
  PetscCall(Choose(text, &cursor, "symmetry",
                   (const char *[]){"general", "symmetric", "skew-symmetric", "hermitian", NULL},
                   choices + 4));
  *banner = (Banner){.vector = choices[1],
                     .coordinate = choices[2],
                     .pattern = choices[3] == 0,
                     .integer = choices[3] == 1 || choices[3] == 2,
                     .pairs = choices[3] == 5,
                     .symmetry = (Symmetry)choices[4],
                     .columns = 1};
  RequireLine(text, !banner->vector || !banner->symmetry, "a vector cannot be symmetric");
  RequireLine(text, banner->coordinate || !banner->pattern, "an array cannot be a pattern");
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadIndex(Text *text, char **cursor, const char *what, int64_t *value) {
  const char *word = NextWord(cursor);
  RequireLine(text, word, "the %s is missing", what);
  RequireLine(text, ParseIndex(word, value), "'%.40s' is not a valid %s", word, what);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadBanner(Text *text, Banner *banner) {
  PetscCall(ReadKind(text, banner));
  PetscCall(NextContent(text));
  RequireLine(text, text->line, "the file is truncated before the sizes");
  char *cursor = text->line;
  PetscCall(ReadIndex(text, &cursor, "number of rows", &banner->rows));
  if (!banner->vector) PetscCall(ReadIndex(text, &cursor, "number of columns", &banner->columns));
  if (banner->coordinate)
    PetscCall(ReadIndex(text, &cursor, "number of entries", &banner->entries));
  RequireLine(text, !NextWord(&cursor), "too many sizes");
  RequireLine(text, !banner->symmetry || banner->rows == banner->columns,
              "a symmetric matrix must be square");
  const double rows = (double)banner->rows;
  const double triangle = rows * (rows + (banner->symmetry == SKEW ? -1 : 1)) / 2;
  const double dense = banner->symmetry ? triangle : rows * (double)banner->columns;
  const double entries = banner->coordinate ? (double)banner->entries : dense;
  RequireLine(text, 2 * entries <= (double)text->stream.size,
              "the file is truncated: %.0f entries are declared, more than it holds", entries);
  banner->entries = (int64_t)entries;
  return PETSC_SUCCESS;
}

static PetscErrorCode List(Source *source) {
  TEXT(text);
  Banner *banner = NULL;
  Array *array = NULL;
  PetscCall(PoolNew(&source->pool, 1, &banner));
  PetscCall(PoolAllocate(&source->pool, 1, sizeof(Tally), &source->tally));
  source->state = banner;
  PetscCall(TextOpen(source->path, &text));
  PetscCall(ReadBanner(&text, banner));
  PetscCall(SourceAdd(source, "", 2, (int64_t[]){banner->rows, banner->columns}, &array));
  array->sparse = banner->coordinate;
  array->pairs = banner->pairs;
  array->stored = banner->entries * (banner->symmetry ? 2 : 1);
  return TextGetMark(&text, source->tally);
}

/* The survey only tells later parts where they begin, and leaves all checks to the scan. */
static PetscErrorCode Read(const Source *source, TextMark *mark) {
  const Banner *banner = source->state;
  Tally *tally = (Tally *)mark;
  TEXT(text);
  if (source->end == INT64_MAX) return PETSC_SUCCESS;
  PetscCall(TextOpenPart(source->path, *mark, source->end, &text));
  PetscCall(NextContent(&text));
  for (; text.line; tally->entries++) {
    char *cursor = text.line;
    const long long row = banner->symmetry && banner->coordinate ? strtoll(cursor, &cursor, 10) : 0;
    const long long column = row ? strtoll(cursor, NULL, 10) : 0;
    if (row != column) tally->triangles[row > column] = true;
    PetscCall(NextContent(&text));
  }
  return TextGetMark(&text, mark);
}

static bool Merge(const Source *source, TextMark *sum, const TextMark *next) {
  Tally *a = (Tally *)sum;
  const Tally *b = (const Tally *)next;
  a->entries += b->entries;
  for (int k = 0; k < 2; k++) a->triangles[k] |= b->triangles[k];
  return true;
}

static PetscErrorCode ReadPosition(Text *text, char **cursor, const Banner *banner, int64_t at[2]) {
  at[1] = 1;
  PetscCall(ReadIndex(text, cursor, "row", &at[0]));
  if (!banner->vector) PetscCall(ReadIndex(text, cursor, "column", &at[1]));
  RequireLine(text, at[0] >= 1 && at[0] <= banner->rows && at[1] >= 1 && at[1] <= banner->columns,
              "row %" PRId64 ", column %" PRId64 " is outside the %" PRId64 " x %" PRId64 " matrix",
              at[0], at[1], banner->rows, banner->columns);
  at[0]--;
  at[1]--;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadEntry(Text *text, char *cursor, const Banner *banner, const int64_t at[2],
                                Sink *sink) {
  const bool mirrored = banner->symmetry && at[0] != at[1];
  double parts[2] = {1, 0};
  for (int k = 0; sink->kind != SINK_COUNT && k <= banner->pairs; k++) {
    const char *word = banner->pattern ? "1" : NextWord(&cursor);
    RequireLine(text, word, "the %s is missing", k ? "imaginary part of a complex value" : "value");
    RequireLine(text, ParseNumber(word, '.', &parts[k]), "'%.40s' is not a number", word);
    RequireLine(text, !banner->integer || parts[k] == floor(parts[k]), "'%.40s' is not an integer",
                word);
    RequireLine(text, k < banner->pairs || !NextWord(&cursor), "too many values");
    RequireLine(text, banner->symmetry != SKEW || mirrored || parts[k] == 0,
                "a skew-symmetric matrix has no diagonal");
    RequireLine(text, banner->symmetry != HERMITIAN || mirrored || parts[1] == 0,
                "a Hermitian matrix has a real diagonal");
  }
  const double value = parts[sink->part];
  const bool negated = banner->symmetry == SKEW || (banner->symmetry == HERMITIAN && sink->part);
  SinkEntry(sink, at[0], at[1], value);
  if (mirrored) SinkEntry(sink, at[1], at[0], negated ? -value : value);
  return PETSC_SUCCESS;
}

/* Down the columns, each from its diagonal on if the array is symmetric. */
static void Advance(const Banner *banner, int64_t steps, int64_t at[2]) {
  for (at[0] += steps; at[0] >= banner->rows && at[1] < banner->columns;) {
    at[1]++;
    at[0] += (banner->symmetry ? at[1] + (banner->symmetry == SKEW) : 0) - banner->rows;
  }
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  const Banner *banner = source->state;
  Tally tally = *(const Tally *)source->tally;
  TEXT(text);
  int64_t at[2] = {banner->symmetry == SKEW, 0};
  SinkTakeAll(sink);
  if (!banner->coordinate) Advance(banner, tally.entries, at);
  PetscCall(TextOpenPart(source->path, tally.mark, source->end, &text));
  PetscCall(NextContent(&text));
  for (; text.line; tally.entries++) {
    char *cursor = text.line;
    RequireLine(&text, tally.entries < banner->entries,
                "more than the %" PRId64 " entries that are declared", banner->entries);
    if (banner->coordinate) PetscCall(ReadPosition(&text, &cursor, banner, at));
    if (at[0] != at[1]) tally.triangles[at[0] > at[1]] = true;
    RequireLine(
        &text, !banner->symmetry || !tally.triangles[0] || !tally.triangles[1],
        "a symmetric file holds one triangle, but this has entries in both; declare it general");
    PetscCall(ReadEntry(&text, cursor, banner, at, sink));
    if (!banner->coordinate) Advance(banner, 1, at);
    PetscCall(NextContent(&text));
  }
  RequireHere(source->end < INT64_MAX || tally.entries == banner->entries,
              "%s: the file is truncated: it holds %" PRId64 " of %" PRId64 " entries",
              source->path, tally.entries, banner->entries);
  return PETSC_SUCCESS;
}

static void WriteValue(const Feed *feed, const Output *output, const double *values,
                       int64_t length) {
  char number[32];
  for (int part = 0; part <= feed->pairs; part++)
    (void)gzprintf(output->file, part < feed->pairs ? "%s " : "%s\n",
                   NumberToText(values[part * length], number));
}

static PetscErrorCode WriteCoordinates(const Feed *feed, void *context) {
  const Output *output = context;
  for (int64_t r = 0; r < feed->batch.rows; r++) {
    for (int64_t k = feed->starts[r]; k < feed->starts[r + 1]; k++) {
      (void)gzprintf(output->file, "%" PRId64 " %" PRId64 " ", feed->batch.first + r + 1,
                     feed->columns[k] + 1);
      WriteValue(feed, output, feed->values + k, feed->capacity);
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode WriteArray(Feed *feed, const Output *output) {
  SCRATCH(pool);
  double *window = NULL;
  PetscCall(PoolNew(&pool, WINDOW * (1 + feed->pairs), &window));
  for (int64_t first = 0; first < FeedSize(feed); first += WINDOW) {
    const int64_t count = PetscMin(WINDOW, FeedSize(feed) - first);
    PetscCall(FeedColumnMajor(feed, first, count, window));
    for (int64_t k = 0; k < count; k++) WriteValue(feed, output, window + k, count);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Write(Feed *feed, const char *path) {
  OUTPUT(output);
  FeedFlatten(feed);
  PetscCall(OutputOpen(feed, path, &output));
  (void)gzprintf(output.file, "%%%%MatrixMarket matrix %s %s general\n%" PRId64 " %" PRId64,
                 feed->sparse ? "coordinate" : "array", feed->pairs ? "complex" : "real",
                 feed->extents[0], feed->extents[1]);
  if (feed->sparse) (void)gzprintf(output.file, " %" PRId64, feed->stored);
  (void)gzputc(output.file, '\n');
  PetscCall(feed->sparse ? FeedBatches(feed, WriteCoordinates, &output)
                         : WriteArray(feed, &output));
  return OutputFinish(&output);
}

static const Survey survey = {sizeof(Tally), Read, .merge = Merge};

const Format marketFormat = {
    "Matrix Market", {".mtx", ".mtx.gz", ".mm"}, NULL, Recognise, List, Scan, Write,
    &survey,         .ofComplex = WRITES_PAIRS};
