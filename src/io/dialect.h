/* How a table of numbers is written, and how that is found out. */
#pragma once

#include "io/cells.h"
#include "io/format.h"

typedef struct {
  char delimiter; /* ' ' stands for any run of blanks */
  char decimalMark;
  int64_t headerLines;  /* lines before the data, of any kind */
  int64_t labelColumns; /* columns before the data */
  bool headerGiven;     /* by the user */
} Dialect;

/* Follows the options -csv_delimiter, -csv_decimal, -csv_header and -csv_labels where they are
 * given, and refuses a file that could be read in two ways. */
PetscErrorCode DialectDetect(const Source *source, Dialect *dialect);
