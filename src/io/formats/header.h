/* Where a table's data start, and what the lines above them say. */
#pragma once

#include "io/formats/dialect.h"

typedef struct {
  int64_t line;      /* the last that is no comment before the data, or 0 */
  int64_t dataStart; /* the line of the first row */
  Cells first;       /* that row */
  /* UTF-8, one for each cell of a row up to `named`; NULL if no line has the rows' width. */
  const char **names;
  int64_t named;
  int64_t labelColumns;
  bool doubtful;     /* `line` may be a value with a fault */
  bool endsInNumber; /* as in "about 5", and another line above it could be the header */
  bool rowNames;     /* the header has no cell for the first column, as R writes it */
} Header;

/* Refuses a file that could be read in two ways. The texts are in the source's pool. */
PetscErrorCode HeaderDetect(Source *source, const Dialect *dialect, Header *header);
