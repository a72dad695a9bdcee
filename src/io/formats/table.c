/* CSV, TSV and plain text: a row a line. With a target, the table holds the arrays A and b. */
#include "io/formats/rows.h"

#include <strings.h>

static bool Recognise(Head head) {
  return head.text != NULL;
}

/* Empty lines are no rows if the size is right without them, or if the file is double-spaced. */
static PetscErrorCode SettleGaps(const Source *source, Table *table, TableTally *survey) {
  const bool spaced = survey->rows > 2 && survey->rowsAfterGaps == survey->rows - 1 &&
                      survey->gaps % survey->rowsAfterGaps == 0 &&
                      survey->rows + survey->gaps != source->expected;
  if (table->columns.width > 1 || !survey->gaps || spaced || source->options.skipsGaps ||
      survey->rows == source->expected)
    return PETSC_SUCCESS;
  RequireHere(
      source->options.missing == MISSING_KEEP,
      "%s: line %" PRId64 " is empty, so a value is missing there; fill it in%s or remove the line",
      source->path, survey->firstGap, source->options.missing ? ", mask it with -weights," : "");
  table->gapsAreRows = true;
  survey->rows += survey->gaps;
  return PETSC_SUCCESS;
}

/* In one column, nothing but its look tells a first value with a fault from a header. */
static PetscErrorCode CheckFirstValue(Source *source, const Table *table,
                                      const TableTally *survey) {
  const Header *header = &table->header;
  if (table->columns.width > 1 || survey->rows == source->expected ||
      source->options.headerLines != NOT_GIVEN || header->line + 1 < header->dataStart)
    return PETSC_SUCCESS;
  RequireHere(!header->doubtful,
              "%s: line %" PRId64 " is not a number; if it is a header, give -csv_header %" PRId64,
              source->path, header->line, header->line);
  if (!header->endsInNumber) return PETSC_SUCCESS;
  return SourceWarn(source,
                    "%s: line %" PRId64 " ends in a number, but is taken for a header; "
                    "-csv_header %" PRId64 " says that this is meant",
                    source->path, header->line, header->line);
}

/* The later word in the alphabet is 1. */
static PetscErrorCode SettleWords(Source *source, Table *table, const TableTally *survey) {
  for (int k = 0; k < 2 && *survey->words[k]; k++)
    PetscCall(PoolCopyText(&source->pool, survey->words[k], &table->words[k]));
  const char *first = table->words[0];
  const char *second = table->words[1];
  if (!first) return PETSC_SUCCESS;
  RequireHere(second, "%s: b holds only the word '%.40s'; it needs numbers, or two words as labels",
              source->path, first);
  const int order = strcasecmp(first, second);
  if ((order ? order : strcmp(first, second)) > 0) {
    table->words[0] = second;
    table->words[1] = first;
  }
  for (int k = 0; k < 2; k++)
    PetscCall(CopyAsUtf8(&source->pool, table->words[k], &source->words[k]));
  return PETSC_SUCCESS;
}

/* pandas writes the numbers of the columns and rows, unless it is told not to. */
static PetscErrorCode CheckNumbering(const Source *source, const Table *table,
                                     const TableTally *survey, int64_t columns) {
  const bool sizeAgrees = source->expected == survey->rows * columns;
  if (source->options.headerLines != NOT_GIVEN || columns < 2 || !survey->fractions || sizeAgrees ||
      table->columns.byName)
    return PETSC_SUCCESS;
  RequireHere(
      !survey->numbered || table->header.dataStart > 1,
      "%s: line 1 is 0, 1, ..., which may be a header or data; give -csv_header 1 or -csv_header 0",
      source->path);
  RequireHere(!survey->indexed || table->header.dataStart == 1 || survey->rows < 3 ||
                  table->columns.places[0] < 0 || source->options.labelColumns != NOT_GIVEN,
              "%s: column 1 is 0, 1, 2, ..., which may number the rows or be data; give "
              "-csv_labels 1 or -csv_labels 0",
              source->path);
  return PETSC_SUCCESS;
}

static PetscErrorCode WarnOfMarkedRows(Source *source, const Table *table,
                                       const TableTally *survey) {
  char more[64] = "";
  if (!survey->marked) return PETSC_SUCCESS;
  if (survey->marked > 1)
    (void)snprintf(more, sizeof more, ", as are %" PRId64 " more", survey->marked - 1);
  return SourceWarn(
      source,
      "%s: line %" PRId64 " starts like a comment and has the cells of a row, and is %s%s; "
      "-csv_comments yes leaves such lines out, and -csv_comments no reads them",
      source->path, survey->firstMarked, HasLabels(table) ? "read as a row" : "left out", more);
}

/* The target, or b's only column. */
static int64_t LabelCell(const Source *source, const Columns *columns) {
  int64_t cell = columns->target;
  if (cell != NOT_GIVEN || !source->takesWords) return cell;
  for (int64_t k = 0; k < columns->width; k++) {
    if (columns->places[k] > 0) return NOT_GIVEN;
    if (columns->places[k] == 0) cell = k;
  }
  return cell;
}

/* From the cells that are read, since the points and commas of names and dates say nothing. The
 * first number nearly always settles it. */
static PetscErrorCode FindNumberStyle(Source *source, Table *table) {
  enum { SAMPLED_ROWS = 2000, SAMPLED_BYTES = 1 << 22 };
  TEXT(text);
  SCRATCH(pool);
  MarkEvidence evidence = {0};
  unsigned char *seen = NULL;
  const int64_t width = table->header.first.count;
  const char comments = table->dialect.comments;
  size_t bytes = 0;
  PetscCall(PoolNew(&pool, width, &seen));
  PetscCall(TextOpen(source->path, &text));
  if (table->dialect.hasMarks) PetscCall(NextRow(&text, comments));
  for (int rows = 0; text.line && !evidence.decimalMark && rows < SAMPLED_ROWS &&
                     (bytes < SAMPLED_BYTES || !evidence.line);) {
    char *cursor = text.number >= table->header.dataStart && !IsEmptyRow(text.line, comments)
                       ? text.line
                       : NULL;
    rows += cursor != NULL;
    bytes += text.length;
    for (int64_t k = 0; cursor && k < width; k++) {
      const char *cell = NextCell(&cursor, table->dialect.delimiter);
      if (table->columns.places[k] != COLUMN_SKIPPED)
        MarkEvidenceAdd(&evidence, cell, text.number, &seen[k]);
    }
    PetscCall(NextRow(&text, comments));
  }
  return NumberStyleChoose(source, &evidence, table->dialect.delimiter, &table->style);
}

static PetscErrorCode List(Source *source) {
  Table *table = NULL;
  if (source->options.fromDatabase)
    PetscCall(FileOptionsFromDatabase(&source->options, &source->pool));
  PetscCall(PoolNew(&source->pool, 1, &table));
  source->state = table;
  PetscCall(DialectDetect(source, &table->dialect));
  PetscCall(HeaderDetect(source, &table->dialect, &table->header));
  PetscCall(ColumnsAssign(source, &table->header, &table->columns));
  PetscCall(FindNumberStyle(source, table));
  table->labelCell = LabelCell(source, &table->columns);
  PetscCall(PoolAllocate(&source->pool, 1, sizeof(TableTally), &source->tally));
  *(TableTally *)source->tally = (TableTally){.width = table->columns.width,
                                              .narrowest = table->header.first.count,
                                              .numbered = true,
                                              .indexed = true};
  return PETSC_SUCCESS;
}

static PetscErrorCode Finish(Source *source, TextMark *sum) {
  Table *table = source->state;
  TableTally *survey = (TableTally *)sum;
  Array *array = NULL;
  int64_t columns = 0;
  table->columns.width = survey->width;
  PetscCall(SettleGaps(source, table, survey));
  PetscCall(CheckFirstValue(source, table, survey));
  PetscCall(SettleWords(source, table, survey));
  PetscCall(ColumnsFinish(source, &table->header, &table->columns, &columns));
  PetscCall(CheckNumbering(source, table, survey, columns));
  PetscCall(WarnOfMarkedRows(source, table, survey));
  const bool both = table->columns.target != NOT_GIVEN;
  PetscCall(SourceAdd(source, source->options.target ? "A" : "", 2,
                      (int64_t[]){survey->rows, columns}, &array));
  return both ? SourceAdd(source, "b", 1, &survey->rows, &array) : PETSC_SUCCESS;
}

static const Survey inParts = {sizeof(TableTally), SurveyRows, GuessRows, MergeRows, Finish};

const Format tableFormat = {
    "text table", {".csv", ".tsv", ".txt"}, NULL, Recognise, List, ScanRows, TableWrite, &inParts};
