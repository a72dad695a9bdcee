#include "io/formats/rows.h"

#include <ctype.h>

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
  if (missing == MISSING_KEEP || (!missing && ParseNumber(cell, '.', &value))) return PETSC_SUCCESS;
  const char *advice = missing ? "; fill it in, or mask it with -weights" : "";
  if (!reading->rows && !column && !*cell && !reading->table->header.line)
    advice = "; if the file has a header and row labels, give -csv_header 1 -csv_labels 1";
  RequireHere(*cell, "%s is empty%s", Position(reading, line, column, at), advice);
  return Refuse(PETSC_COMM_SELF, "%s: '%.40s' is a missing value%s",
                Position(reading, line, column, at), cell, advice);
}

static PetscErrorCode RefuseWord(const Reading *reading, int64_t column, const char *cell) {
  char at[FAULT_LENGTH];
  const bool imaginary = strpbrk(cell, "ij") && strpbrk(cell, "0123456789") &&
                         !cell[strspn(cell, "0123456789+-.eEij() ")];
  const char *advice = imaginary ? "; complex data is not supported" : "";
  if (!reading->rows && isalpha((unsigned char)*cell))
    advice = "; -csv_drop leaves out a column of text";
  if (strchr(cell, ',') && !cell[strspn(cell, "0123456789+-.,' \xc2\xa0")])
    advice = "; save the file without thousands marks, or give -csv_decimal";
  return Refuse(PETSC_COMM_SELF, "%s: '%.40s' is not a number%s",
                Position(reading, reading->text->number, column, at), cell, advice);
}

/* b holds numbers, or two words. */
static PetscErrorCode SurveyLabel(Reading *reading, int64_t column, const char *cell) {
  char at[FAULT_LENGTH];
  const char **words = reading->table->words;
  double value = 0;
  const CellKind kind = ParseCell(cell, reading->table->dialect.decimalMark, &value);
  if (kind == CELL_MISSING) return AllowMissing(reading, reading->text->number, column, cell);
  RequireHere(kind == CELL_WORD || !words[0],
              "%s holds the number %.40s, below the word '%.40s'; if that is in a header, give "
              "-csv_header LINES",
              Position(reading, reading->text->number, column, at), cell, words[0]);
  reading->numbers |= kind == CELL_NUMBER;
  if (kind == CELL_NUMBER) return PETSC_SUCCESS;
  if (reading->numbers) return RefuseWord(reading, column, cell);
  for (int k = 0; k < 2; k++) {
    if (!words[k]) return PoolCopyText(reading->pool, cell, &words[k]);
    if (!strcmp(words[k], cell)) return PETSC_SUCCESS;
  }
  return Refuse(PETSC_COMM_SELF,
                "%s: '%.40s' is a third word, after '%.40s' and '%.40s'; b holds numbers, or two "
                "words as labels",
                Position(reading, reading->text->number, column, at), cell, words[0], words[1]);
}

static PetscErrorCode ReadValue(const Reading *reading, int64_t column, const char *cell,
                                double *value) {
  const Table *table = reading->table;
  const CellKind kind = ParseCell(cell, table->dialect.decimalMark, value);
  if (kind == CELL_NUMBER) return PETSC_SUCCESS;
  if (kind == CELL_MISSING) return AllowMissing(reading, reading->text->number, column, cell);
  for (int k = 0; column == table->labelCell && k < 2; k++) {
    *value = k;
    if (table->words[k] && !strcmp(table->words[k], cell)) return PETSC_SUCCESS;
  }
  return RefuseWord(reading, column, cell);
}

/* Parsing is slow, so the survey does it only for b and for the first rows. */
static PetscErrorCode SurveyCell(Reading *reading, int64_t column, int64_t place,
                                 const char *cell) {
  int64_t index = -1;
  double value = 0;
  if (column == reading->table->labelCell) return SurveyLabel(reading, column, cell);
  if (!reading->rows) reading->numbered &= ParseIndex(cell, &index) && index == place;
  if (!column) reading->indexed &= ParseIndex(cell, &index) && index == reading->rows;
  if (reading->rows && !reading->fractions)
    reading->fractions = strchr(cell, reading->table->dialect.decimalMark);
  return reading->rows > 1 && *cell ? PETSC_SUCCESS : ReadValue(reading, column, cell, &value);
}

static PetscErrorCode ReadCell(Reading *reading, int64_t column, const char *cell) {
  const int64_t place = reading->table->columns.places[column];
  double value = 0;
  if (place == COLUMN_SKIPPED) return PETSC_SUCCESS;
  if (!reading->sink) return SurveyCell(reading, column, place, cell);
  if (reading->target != (place == COLUMN_TARGET)) return PETSC_SUCCESS;
  PetscCall(ReadValue(reading, column, cell, &value));
  SinkEntry(reading->sink, reading->rows, PetscMax(place, 0), value);
  return PETSC_SUCCESS;
}

/* A cell beyond the width shows that those above it were not spare, but missing. */
static PetscErrorCode Widen(Reading *reading, int64_t width) {
  Table *table = reading->table;
  for (; table->columns.width < width; table->columns.width++) {
    if (table->columns.places[table->columns.width] == COLUMN_SKIPPED) continue;
    PetscCall(AllowMissing(reading, table->header.dataStart, table->columns.width, ""));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadRow(Reading *reading) {
  const Table *table = reading->table;
  const int64_t width = table->columns.width;
  int64_t column = 0;
  int64_t filled = width;
  for (char *cursor = reading->text->line; cursor; column++) {
    const char *cell = NextCell(&cursor, table->dialect.delimiter);
    if (column < width) PetscCall(ReadCell(reading, column, cell));
    if (column >= width && *cell) filled = column + 1;
  }
  RequireLine(reading->text, column >= width && (filled == width || filled <= reading->narrowest),
              "the row is ragged: it has %" PRId64 " cells, and the first has %" PRId64,
              column < width ? column : filled, width);
  reading->narrowest = PetscMin(reading->narrowest, column);
  return Widen(reading, filled);
}

/* In one column, an empty line between two rows may be a missing value. pandas marks one as "",
 * which counts at the ends too. */
static void ReadGaps(Reading *reading, int64_t count, int64_t firstLine) {
  if (!reading->gaps) reading->firstGap = firstLine;
  reading->gaps += count;
  for (int64_t k = 0; reading->table->gapsAreRows && k < count; k++)
    SinkEntry(reading->sink, reading->rows++, 0, NAN);
}

PetscErrorCode ReadRows(Reading *reading) {
  const Header *header = &reading->table->header;
  TEXT(text);
  int64_t blanks = 0; /* since the last row */
  int64_t firstBlank = 0;
  reading->text = &text;
  PetscCall(TextOpen(reading->source->path, &text));
  PetscCall(NextRow(&text));
  while (text.line) {
    const char *start = SkipBlanks(text.line);
    if (text.number >= header->dataStart && !IsEmptyRow(start)) {
      if (blanks) ReadGaps(reading, blanks, firstBlank);
      reading->rowsAfterGaps += blanks > 0;
      blanks = 0;
      if (!reading->sink || SinkWants(reading->sink, reading->rows)) PetscCall(ReadRow(reading));
      reading->rows++;
    } else if (text.number > header->line && !strcmp(start, "\"\"")) {
      ReadGaps(reading, 1, text.number);
    } else if (text.number > header->dataStart && *start != '#' && *start != '%' && !blanks++) {
      firstBlank = text.number;
    }
    PetscCall(NextRow(&text));
  }
  reading->text = NULL;
  return PETSC_SUCCESS;
}
