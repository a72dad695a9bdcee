#include "io/formats/rows.h"

#include "io/spelling.h"

#include <ctype.h>

typedef struct {
  const Source *source;
  const Table *table;
  Text *text;
  TableTally tally;
  Sink *sink;     /* NULL in the survey */
  bool target;    /* the sink is b's */
  double *values; /* of a row of the sink */
} Reading;

/* `line` and the column's number, with its name where there is one. */
static const char *Position(const Reading *reading, int64_t line, int64_t column,
                            char text[FAULT_LENGTH]) {
  const Header *header = &reading->table->header;
  const char *name = column < header->named ? header->names[column] : "";
  (void)snprintf(text, FAULT_LENGTH, "%s: line %" PRId64 ": column %" PRId64 "%s%.40s%s",
                 reading->source->path, line, column + 1, *name ? " (" : "", name,
                 *name ? ")" : "");
  return text;
}

static PetscErrorCode AllowMissing(const Reading *reading, int64_t line, int64_t column,
                                   const char *cell) {
  char at[FAULT_LENGTH];
  double value = 0;
  const char missing = reading->source->options.missing;
  if (missing == MISSING_KEEP || (missing != MISSING_REFUSE && ParseNumber(cell, '.', &value)))
    return PETSC_SUCCESS;
  const char *advice = missing ? "; fill it in, or mask it with -weights" : "";
  if (!reading->tally.rows && !column && !*cell && !reading->table->header.line)
    advice = "; if the file has a header and row labels, give -csv_header 1 -csv_labels 1";
  RequireHere(*cell, "%s is empty%s", Position(reading, line, column, at), advice);
  return Refuse(PETSC_COMM_SELF, "%s: '%.40s' is a missing value%s",
                Position(reading, line, column, at), cell, advice);
}

static PetscErrorCode RefuseWord(const Reading *reading, int64_t column, const char *cell) {
  char at[FAULT_LENGTH];
  const bool imaginary = strpbrk(cell, "ij") && strpbrk(cell, "0123456789") &&
                         !cell[strspn(cell, "0123456789+-.eEij() ")];
  const char *advice = imaginary ? "; give complex numbers as .npy, .mtx, .h5 or .mat" : "";
  if (!reading->tally.rows && (isalpha((unsigned char)*cell) || (unsigned char)*cell >= 0xc0))
    advice = "; if the column is a predictor, give each of its values but one a column of 0 and 1; "
             "if it only names or describes the rows, -csv_drop leaves it out";
  if (KindOfCell(cell) == CELL_NUMBER)
    advice = " with the decimal mark of the others; -csv_decimal names it, and the other mark then "
             "parts thousands";
  return Refuse(PETSC_COMM_SELF, "%s: '%.40s' is not a number%s",
                Position(reading, reading->text->number, column, at), cell, advice);
}

static bool IsWord(const char *word, const char *cell) {
  return !strncmp(word, cell, WORD_LENGTH - 1);
}

/* Which of the two words the cell is, or -1. Its exact spelling comes first. */
static int FindWord(const char *first, const char *second, const char *cell, bool anySpelling) {
  if (IsWord(first, cell) || IsWord(second, cell)) return !IsWord(first, cell);
  if (!anySpelling) return -1;
  return AreSameWord(first, cell) ? 0 : AreSameWord(second, cell) ? 1 : -1;
}

static void Respell(TableTally *tally) {
  tally->respelt = true;
  if (AreSameWord(tally->words[0], tally->words[1])) *tally->words[1] = 0;
}

/* False for a third. Two spellings alone, such as the alleles a and A, are two labels. */
static bool AddWord(TableTally *tally, const char *cell) {
  char(*words)[WORD_LENGTH] = tally->words;
  if (!tally->respelt && *words[1] && FindWord(words[0], words[1], cell, false) < 0) Respell(tally);
  if (FindWord(words[0], words[1], cell, tally->respelt) >= 0) return true;
  if (*words[1]) return false;
  (void)snprintf(words[*words[0] != 0], WORD_LENGTH, "%s", cell);
  return true;
}

/* b holds numbers, or two words. */
static PetscErrorCode SurveyLabel(Reading *reading, int64_t column, const char *cell) {
  char at[FAULT_LENGTH];
  char(*words)[WORD_LENGTH] = reading->tally.words;
  double value = 0;
  const CellKind kind = ParseCell(cell, reading->table->style, &value);
  if (kind == CELL_MISSING) return AllowMissing(reading, reading->text->number, column, cell);
  RequireHere(kind == CELL_WORD || !*words[0],
              "%s holds the number %.40s, below the word '%.40s'; if that is in a header, give "
              "-csv_header LINES",
              Position(reading, reading->text->number, column, at), cell, words[0]);
  reading->tally.numbers |= kind == CELL_NUMBER;
  if (kind == CELL_NUMBER) return PETSC_SUCCESS;
  if (reading->tally.numbers) return RefuseWord(reading, column, cell);
  if (AddWord(&reading->tally, cell)) return PETSC_SUCCESS;
  return Refuse(PETSC_COMM_SELF,
                "%s: '%.40s' is a third word, after '%.40s' and '%.40s'; b holds numbers, or two "
                "words as labels",
                Position(reading, reading->text->number, column, at), cell, words[0], words[1]);
}

static PetscErrorCode ReadValue(const Reading *reading, int64_t column, const char *cell,
                                double *value) {
  const Table *table = reading->table;
  const CellKind kind = ParseCell(cell, table->style, value);
  if (kind == CELL_NUMBER) return PETSC_SUCCESS;
  if (kind == CELL_MISSING) return AllowMissing(reading, reading->text->number, column, cell);
  const bool label = column == table->labelCell && table->words[1];
  *value = label ? FindWord(table->words[0], table->words[1], cell, true) : -1;
  return *value < 0 ? RefuseWord(reading, column, cell) : PETSC_SUCCESS;
}

static void NoteIndex(TableTally *tally, const char *cell) {
  int64_t index = 0;
  tally->indexed = tally->indexed && ParseIndex(cell, &index);
  if (tally->firstIndex == NOT_GIVEN) tally->firstIndex = PetscMax(index - tally->rows, 0);
  tally->indexed &= index == tally->firstIndex + tally->rows;
}

/* Parsing is slow, so the survey does it only for b and for the first rows. */
static PetscErrorCode SurveyCell(Reading *reading, int64_t column, int64_t place,
                                 const char *cell) {
  int64_t index = -1;
  double value = 0;
  if (column == reading->table->labelCell) return SurveyLabel(reading, column, cell);
  if (!reading->tally.rows) reading->tally.numbered &= ParseIndex(cell, &index) && index == place;
  if (!column) NoteIndex(&reading->tally, cell);
  if (reading->tally.rows && !reading->tally.fractions)
    reading->tally.fractions = strchr(cell, reading->table->style.decimalMark);
  return reading->tally.rows > 1 && *cell ? PETSC_SUCCESS
                                          : ReadValue(reading, column, cell, &value);
}

static PetscErrorCode ReadCell(Reading *reading, int64_t column, const char *cell) {
  const int64_t place = reading->table->columns.places[column];
  if (place == COLUMN_SKIPPED) return PETSC_SUCCESS;
  if (!reading->sink) return SurveyCell(reading, column, place, cell);
  if (reading->target != (place == COLUMN_TARGET)) return PETSC_SUCCESS;
  return ReadValue(reading, column, cell, &reading->values[PetscMax(place, 0)]);
}

/* A cell beyond the width shows that those above it were not spare, but missing. */
static PetscErrorCode Widen(Reading *reading, int64_t width) {
  const Table *table = reading->table;
  for (int64_t *column = &reading->tally.width; *column < width; ++*column) {
    if (table->columns.places[*column] == COLUMN_SKIPPED) continue;
    PetscCall(AllowMissing(reading, table->header.dataStart, *column, ""));
  }
  return PETSC_SUCCESS;
}

/* The usual cell: a number of the matrix, with nothing around it. */
static bool TakeNumber(const Reading *reading, int64_t column, char **cursor) {
  const Dialect *dialect = &reading->table->dialect;
  const int64_t place = reading->table->columns.places[column];
  const char decimalMark = reading->table->style.decimalMark;
  if (place < 0 || decimalMark == dialect->delimiter) return false;
  char *end = (char *)ScanNumber(*cursor, decimalMark, &reading->values[place]);
  if (!end || (*end && (*end != dialect->delimiter || (unsigned char)end[1] <= ' '))) return false;
  *cursor = *end ? end + 1 : NULL;
  return true;
}

static PetscErrorCode ReadCells(Reading *reading) {
  TableTally *tally = &reading->tally;
  const int64_t width = tally->width;
  const bool numbers = reading->sink && !reading->target;
  int64_t column = 0;
  int64_t filled = width;
  for (char *cursor = reading->text->line; cursor; column++) {
    if (numbers && column < width && TakeNumber(reading, column, &cursor)) continue;
    const char *cell = NextCell(&cursor, reading->table->dialect.delimiter);
    if (column < width) PetscCall(ReadCell(reading, column, cell));
    if (column >= width && *cell) filled = column + 1;
  }
  RequireLine(reading->text, column >= width && (filled == width || filled <= tally->narrowest),
              "the row is ragged: it has %" PRId64 " cells, and the first has %" PRId64,
              column < width ? column : filled, width);
  tally->narrowest = PetscMin(tally->narrowest, column);
  return Widen(reading, filled);
}

/* Of a row with the right count of plain cells, only the first and b's can tell anything. */
static PetscErrorCode SkimCells(Reading *reading) {
  const Table *table = reading->table;
  char *cursor = reading->text->line;
  int64_t column = 0;
  if (!reading->sink && reading->tally.indexed)
    PetscCall(ReadCell(reading, column++, NextCell(&cursor, table->dialect.delimiter)));
  reading->tally.narrowest = PetscMin(reading->tally.narrowest, reading->tally.width);
  if (table->labelCell < column || table->labelCell >= reading->tally.width) return PETSC_SUCCESS;
  cursor = table->labelCell + 1 == reading->tally.width && table->labelCell > column
               ? strrchr(cursor, table->dialect.delimiter) + 1
               : SkipPlainCells(cursor, table->dialect.delimiter, table->labelCell - column);
  return ReadCell(reading, table->labelCell, NextCell(&cursor, table->dialect.delimiter));
}

static PetscErrorCode ReadRow(Reading *reading) {
  const TableTally *tally = &reading->tally;
  const Dialect *dialect = &reading->table->dialect;
  const Text *text = reading->text;
  Sink *sink = reading->sink;
  const bool settled =
      tally->rows > 1 && (tally->fractions || !(tally->numbered || tally->indexed) ||
                          !strchr(text->line, reading->table->style.decimalMark));
  const bool skims = (sink ? reading->target : settled) &&
                     CountPlainCells(text->line, text->length, dialect->delimiter) == tally->width;
  RequireLine(text, !sink || SinkWants(sink, tally->rows),
              "the file changed while it was being read");
  PetscCall(skims ? SkimCells(reading) : ReadCells(reading));
  if (sink) SinkRun(sink, tally->rows * sink->columns, sink->columns, reading->values);
  return PETSC_SUCCESS;
}

/* In one column, an empty line between two rows may be a missing value. pandas marks one as "",
 * which counts at the ends too. */
static void ReadGaps(Reading *reading, int64_t count, int64_t firstLine) {
  TableTally *tally = &reading->tally;
  if (!tally->gaps) tally->firstGap = firstLine;
  tally->gaps += count;
  for (int64_t k = 0; reading->table->gapsAreRows && k < count; k++)
    SinkEntry(reading->sink, tally->rows++, 0, NAN);
}

/* Whether a line that starts like a comment has a row's cells: with a label such as #2, or as a row
 * that was commented out. */
static PetscErrorCode HasShapeOfRow(const Reading *reading, bool *shaped) {
  const Table *table = reading->table;
  const char delimiter = table->dialect.delimiter;
  const char *line = SkipBlanks(reading->text->line);
  SCRATCH(pool);
  const char *copy = NULL;
  int64_t kinds[CELL_WORD + 1] = {0};
  int64_t count = 0;
  int64_t filled = 0;
  if (!HasLabels(table)) line += strspn(line, "#% ");
  if (HasLabels(table) && delimiter == ' ' && strcspn(line, " \t") == strspn(line, "#%"))
    return PETSC_SUCCESS;
  PetscCall(PoolCopyText(&pool, line, &copy));
  for (char *cursor = (char *)copy; cursor; count++) {
    const char *cell = NextCell(&cursor, delimiter);
    if (*cell) filled = count + 1;
    if (count < table->header.first.count && table->columns.places[count] != COLUMN_SKIPPED &&
        (count || KindOfCell(cell) == CELL_NUMBER))
      kinds[KindOfCell(cell)]++;
  }
  *shaped = count >= table->header.first.filled && filled <= table->header.first.count &&
            kinds[CELL_NUMBER] && (HasLabels(table) || kinds[CELL_WORD] <= (table->labelCell > 0));
  return PETSC_SUCCESS;
}

/* For a line that is a comment unless its cells say otherwise. Above the first row of a table
 * without labels, it may itself be the header. */
static PetscErrorCode JudgeMarkedLine(Reading *reading, bool *row) {
  const Header *header = &reading->table->header;
  const FileOptions *options = &reading->source->options;
  const int64_t line = reading->text->number;
  const bool labels = HasLabels(reading->table);
  const int64_t last = PetscMax(header->line, options->headerLines);
  const int64_t above = labels || last > 0 ? last : header->dataStart;
  bool shaped = false;
  if (!options->comments && line > above) PetscCall(HasShapeOfRow(reading, &shaped));
  if (shaped && !reading->tally.marked++) reading->tally.firstMarked = line;
  *row = shaped && labels;
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRows(Reading *reading) {
  const Header *header = &reading->table->header;
  TableTally *tally = &reading->tally;
  const char comments = reading->table->dialect.comments;
  TEXT(text);
  reading->text = &text;
  PetscCall(TextOpenPart(reading->source->path, tally->mark, reading->source->end, &text));
  PetscCall(NextRow(&text, comments));
  while (text.line) {
    const char *start = SkipBlanks(text.line);
    const bool empty = IsEmptyRow(start, comments);
    bool row = text.number >= header->dataStart && !empty;
    if (empty && IsMarked(start)) PetscCall(JudgeMarkedLine(reading, &row));
    if (row) {
      if (tally->blanks) ReadGaps(reading, tally->blanks, tally->firstBlank);
      tally->rowsAfterGaps += tally->blanks > 0;
      tally->blanks = 0;
      PetscCall(ReadRow(reading));
      tally->rows++;
    } else if (text.number > header->line && !strcmp(start, "\"\"")) {
      ReadGaps(reading, 1, text.number);
    } else if (text.number > header->dataStart && *start != '#' && *start != '%' &&
               !tally->blanks++) {
      tally->firstBlank = text.number;
    }
    PetscCall(NextRow(&text, comments));
  }
  reading->text = NULL;
  return TextGetMark(&text, &tally->mark);
}

PetscErrorCode SurveyRows(const Source *source, TextMark *tally) {
  Reading reading = {source, source->state, .tally = *(TableTally *)tally};
  PetscCall(ReadRows(&reading));
  *(TableTally *)tally = reading.tally;
  return PETSC_SUCCESS;
}

PetscErrorCode ScanRows(const Source *source, const Array *array, Sink *sink) {
  const Table *table = source->state;
  SCRATCH(pool);
  Reading reading = {
      source, table, NULL, *(const TableTally *)source->tally, sink, array->dimensions == 1};
  reading.tally.width = table->columns.width;
  reading.tally.narrowest = 0;
  reading.tally.rows += table->gapsAreRows ? reading.tally.gaps : 0;
  PetscCall(PoolNew(&pool, sink->columns, &reading.values));
  SinkTakeAll(sink);
  return ReadRows(&reading);
}

/* A later part is taken to come after the header and the first rows. */
enum { FIRST_ROWS = 2 };

void GuessRows(TextMark *tally) {
  TableTally *guess = (TableTally *)tally;
  guess->rows = FIRST_ROWS;
  guess->numbered = false;
  guess->firstIndex = NOT_GIVEN;
}

bool MergeRows(const Source *source, TextMark *sum, const TextMark *next) {
  const int64_t width = ((const Table *)source->state)->columns.width;
  const TableTally *b = (const TableTally *)next;
  TableTally a = *(TableTally *)sum;
  /* Empty lines matter only in a single column. */
  if (a.rows < FIRST_ROWS || a.width != width || b->width != width ||
      (a.numbered && !a.fractions) || (width == 1 && (a.blanks || b->blanks || b->gaps)))
    return false;
  /* A later part does not know its lines' numbers. */
  if (b->marked && !a.marked) return false;
  a.marked += b->marked;
  if (b->respelt) Respell(&a);
  for (int k = 0; k < 2; k++) {
    if (*b->words[k] && !AddWord(&a, b->words[k])) return false;
  }
  a.numbers |= b->numbers;
  if (a.numbers && *a.words[0]) return false;
  a.indexed &= b->indexed && (b->firstIndex == NOT_GIVEN || b->firstIndex + FIRST_ROWS == a.rows);
  a.fractions |= b->fractions;
  a.narrowest = PetscMin(a.narrowest, b->narrowest);
  a.rows += b->rows - FIRST_ROWS;
  *(TableTally *)sum = a;
  return true;
}
