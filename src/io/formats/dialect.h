/* How a table's cells are parted, and how that is found out. */
#pragma once

#include "io/format.h"
#include "io/formats/cells.h"

enum { MOST_HEADER_ROWS = 100 };

typedef struct {
  char delimiter;    /* ' ' stands for any run of blanks */
  char comments;     /* as the option, but COMMENTS_SPACED if every row starts like a comment */
  bool hasMarks;     /* the first rows have points or commas that may be in numbers */
  int64_t dataStart; /* the first line that starts like data; 0 if the rows start with text */
} Dialect;

/* Follows the options where they are given, and refuses a file that could be read in two ways. */
PetscErrorCode DialectDetect(const Source *source, Dialect *dialect);
