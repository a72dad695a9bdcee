/* LIBSVM's text: a row a line, as "label index:value ...". Indices count from 1, or from 0 if the
 * file has a 0. */
#include "io/format.h"

typedef struct {
  int64_t rows, entries, lowest, highest;
} Survey;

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
static PetscErrorCode ReadFeatures(Text *text, char *cursor, Survey *survey, int64_t base,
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
    survey->lowest = PetscMin(survey->lowest, index);
    survey->highest = PetscMax(survey->highest, index);
    survey->entries++;
    if (!sink) continue;
    RequireLine(text, index >= base && index - base < sink->columns,
                "the file changed while it was being read");
    RequireLine(text, sink->kind == SINK_COUNT || ParseNumber(colon + 1, '.', &value),
                "'%.40s' is not a number", colon + 1);
    SinkEntry(sink, survey->rows, index - base, value);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadLines(const Source *source, const Array *array, Sink *sink,
                                Survey *survey) {
  TEXT(text);
  *survey = (Survey){.lowest = 1};
  PetscCall(TextOpen(source->path, &text));
  PetscCall(TextNextLine(&text));
  while (text.line) {
    char *cursor = text.line;
    cursor[strcspn(cursor, "#")] = 0;
    const char *word = NextWord(&cursor);
    double label = 0;
    RequireLine(&text, !word || ParseNumber(word, '.', &label), "the label '%.40s' is not a number",
                word);
    if (word && (!sink || (array->sparse && SinkWants(sink, survey->rows)))) {
      PetscCall(ReadFeatures(&text, cursor, survey, sink ? array->place : 0, sink));
    }
    if (word && sink && !array->sparse) SinkEntry(sink, survey->rows, 0, label);
    survey->rows += word != NULL;
    PetscCall(TextNextLine(&text));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode List(Source *source) {
  Survey survey;
  Array *array = NULL;
  PetscCall(ReadLines(source, NULL, NULL, &survey));
  PetscCall(SourceAdd(source, "A", 2, (int64_t[]){survey.rows, survey.highest + 1 - survey.lowest},
                      &array));
  array->sparse = true;
  array->stored = survey.entries;
  array->place = survey.lowest;
  return SourceAdd(source, "b", 1, &survey.rows, &array);
}

static PetscErrorCode Scan(const Source *source, const Array *array, Sink *sink) {
  Survey survey;
  return ReadLines(source, array, sink, &survey);
}

const Format libsvmFormat = {"LIBSVM", .recognise = Recognise, .list = List, .scan = Scan};
