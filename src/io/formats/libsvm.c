/* LIBSVM's text: a row a line, as "label index:value ...". Indices count from 1, or from 0 if the
 * file has a 0. */
#include "io/format.h"

typedef struct {
  TextMark mark;
  int64_t rows, entries, lowest, highest;
} Tally;

/* Some line is a number followed by index:value. */
static bool Recognise(Head head) {
  for (const char *line = head.text; line && *line; line += strcspn(line, "\r\n")) {
    line += strspn(line, " \t\r\n");
    const char *gap = line + strspn(line, "+-.0123456789eE");
    const char *index = SkipBlanks(gap);
    const size_t digits = strncmp(index, "qid:", 4) ? strspn(index, "0123456789") : 3;
    /* A date before a time, as in 2026-01-31 12:00, is no label. */
    const char *inner = gap > line ? memchr(line + 1, '-', (size_t)(gap - line - 1)) : NULL;
    const bool date = inner && !strchr("eE", inner[-1]);
    if (gap > line && !date && index > gap && digits && index[digits] == ':') return true;
  }
  return false;
}

/* Without a sink, only surveys. */
static PetscErrorCode ReadFeatures(Text *text, char *cursor, Tally *tally, int64_t base,
                                   Sink *sink) {
  int64_t previous = -1;
  for (char *word = NextWord(&cursor); word; word = NextWord(&cursor)) {
    char *colon = strchr(word, ':');
    int64_t index = 0;
    double value = 0;
    if (!strncmp(word, "qid:", 4)) continue;
    RequireLine(text, colon, "'%.40s' is not index:value", word);
    *colon = 0;
    RequireLine(text, ParseIndex(word, &index), "'%.40s' is not an index", word);
    RequireLine(text, index != previous, "the index %" PRId64 " is repeated", index);
    previous = index;
    tally->lowest = PetscMin(tally->lowest, index);
    tally->highest = PetscMax(tally->highest, index);
    tally->entries++;
    if (!sink) continue;
    RequireLine(text, index >= base && index - base < sink->columns,
                "the file changed while it was being read");
    RequireLine(text, sink->kind == SINK_COUNT || ParseNumber(colon + 1, '.', &value),
                "'%.40s' is not a number", colon + 1);
    SinkEntry(sink, tally->rows, index - base, value);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadLines(const Source *source, const Array *array, Sink *sink,
                                Tally *tally) {
  TEXT(text);
  PetscCall(TextOpenPart(source->path, tally->mark, source->end, &text));
  PetscCall(TextNextLine(&text));
  while (text.line) {
    char *cursor = text.line;
    cursor[strcspn(cursor, "#")] = 0;
    const char *word = NextWord(&cursor);
    double label = 0;
    RequireLine(&text, !word || ParseNumber(word, '.', &label), "the label '%.40s' is not a number",
                word);
    RequireLine(&text, !word || !sink || SinkWants(sink, tally->rows),
                "the file changed while it was being read");
    if (word && (!sink || array->sparse)) {
      PetscCall(ReadFeatures(&text, cursor, tally, sink ? array->place : 0, sink));
    }
    if (word && sink && !array->sparse) SinkEntry(sink, tally->rows, 0, label);
    tally->rows += word != NULL;
    PetscCall(TextNextLine(&text));
  }
  return TextGetMark(&text, &tally->mark);
}

static PetscErrorCode List(Source *source) {
  PetscCall(PoolAllocate(&source->pool, 1, sizeof(Tally), &source->tally));
  ((Tally *)source->tally)->lowest = source->options.firstIndex != '0';
  return PETSC_SUCCESS;
}

static PetscErrorCode Read(const Source *source, TextMark *tally) {
  return ReadLines(source, NULL, NULL, (Tally *)tally);
}

static bool Merge(const Source *source, TextMark *sum, const TextMark *next) {
  Tally *a = (Tally *)sum;
  const Tally *b = (const Tally *)next;
  *a = (Tally){a->mark, a->rows + b->rows, a->entries + b->entries, PetscMin(a->lowest, b->lowest),
               PetscMax(a->highest, b->highest)};
  return true;
}

static PetscErrorCode Finish(Source *source, TextMark *sum) {
  const Tally *all = (const Tally *)sum;
  Array *array = NULL;
  RequireHere(all->lowest || source->options.firstIndex != '1',
              "%s has the index 0, but -libsvm_base is 1", source->path);
  PetscCall(
      SourceAdd(source, "A", 2, (int64_t[]){all->rows, all->highest + 1 - all->lowest}, &array));
  array->sparse = true;
  array->stored = all->entries;
  array->place = all->lowest;
  return SourceAdd(source, "b", 1, &all->rows, &array);
}

PetscErrorCode LibsvmWiden(Source *source, int64_t columns) {
  Array *matrix = source->arrays;
  const int64_t highest = matrix->extents[1];
  if (columns <= highest) return PETSC_SUCCESS;
  matrix->extents[1] = columns;
  if (!matrix->place || source->options.firstIndex) return PETSC_SUCCESS;
  return SourceWarn(source,
                    "%s has no index 0 and none above %" PRId64 ", so its %" PRId64
                    " columns are taken to count from 1; -libsvm_base 0 or 1 says which is right",
                    source->path, highest, columns);
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  Tally tally = *(const Tally *)source->tally;
  SinkTakeAll(sink);
  return ReadLines(source, array, sink, &tally);
}

static const Survey survey = {sizeof(Tally), Read, .merge = Merge, .finish = Finish};

const Format libsvmFormat = {"LIBSVM", .recognise = Recognise, .list = List, .scan = Scan,
                             .survey = &survey};
