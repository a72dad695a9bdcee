/* One pass over a table's rows: the survey, which finds its sizes and b's kind, or a scan into a
 * sink. */
#pragma once

#include "io/formats/columns.h"

typedef struct {
  Dialect dialect;
  Header header;
  Columns columns;
  int64_t labelCell;    /* the cell of a row that may hold b's words, or NOT_GIVEN */
  const char *words[2]; /* as the file has them */
  bool gapsAreRows;     /* an empty line is a missing value */
} Table;

typedef struct {
  const Source *source;
  Table *table;
  Text *text;
  int64_t rows;

  Sink *sink;  /* NULL in the survey */
  bool target; /* the sink is b's */

  /* The survey's findings. */
  Pool *pool;
  int64_t narrowest;      /* the fewest cells in a row */
  bool numbers;           /* b has some */
  bool numbered, indexed; /* the first row is 0, 1, 2, ...; so is the first column */
  bool fractions;         /* some later cell has a decimal mark */
  int64_t gaps, firstGap; /* the empty lines that may be missing values; the first one's number */
  int64_t rowsAfterGaps;
} Reading;

PetscErrorCode ReadRows(Reading *reading);
