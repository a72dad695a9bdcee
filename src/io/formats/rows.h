/* One pass over a table's rows: the survey, which finds its sizes and b's kind, or a scan into a
 * sink. */
#pragma once

#include "io/formats/columns.h"

typedef struct {
  Dialect dialect;
  Header header;
  Columns columns;
  NumberStyle style;
  int64_t labelCell;    /* the cell of a row that may hold b's words, or NOT_GIVEN */
  const char *words[2]; /* as the file has them */
  bool gapsAreRows;     /* an empty line is a missing value */
} Table;

/* Whether the first column may hold any text. */
static inline bool HasLabels(const Table *table) {
  return table->columns.places[0] == COLUMN_SKIPPED;
}

enum { WORD_LENGTH = 256 };

/* What the rows above a line have shown. */
typedef struct {
  TextMark mark;
  int64_t rows;
  int64_t width, narrowest; /* the most filled cells in a row, and the fewest cells */
  bool numbers;             /* b has some */
  char words[2][WORD_LENGTH];
  bool respelt; /* there are more than two spellings, so those of one word are one label */
  bool numbered, indexed; /* the first row is 0, 1, 2, ...; so is the first column */
  int64_t firstIndex;     /* but from this number on; NOT_GIVEN for any */
  bool fractions;         /* some later cell has a decimal mark */
  int64_t gaps, firstGap; /* the empty lines that may be missing values; the first one's number */
  int64_t rowsAfterGaps;
  int64_t blanks, firstBlank;  /* the empty lines since the last row */
  int64_t marked, firstMarked; /* the lines that may be comments or rows */
} TableTally;

/* Both read this rank's part. */
PetscErrorCode SurveyRows(const Source *source, TextMark *tally);
PetscErrorCode ScanRows(const Source *source, const Array *array, Sink *sink);

void GuessRows(TextMark *tally);
bool MergeRows(const Source *source, TextMark *sum, const TextMark *next);
