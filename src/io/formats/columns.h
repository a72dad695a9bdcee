/* What each column of a table is for. */
#pragma once

#include "io/formats/header.h"

enum { COLUMN_SKIPPED = -1, COLUMN_TARGET = -2 };

typedef struct {
  int64_t width; /* of a row, without the empty cells at its end */
  int64_t
      *places; /* for each cell of the first row: its column of the matrix, or one of the above */
  int64_t target; /* the cell that holds b, or NOT_GIVEN */
  bool byName;    /* the matrix has the columns that another file names */
} Columns;

/* Finds the columns that the options name. */
PetscErrorCode ColumnsAssign(Source *source, const Header *header, Columns *columns);

/* Once the width is known: the matrix's number of columns, and their names for the source. */
PetscErrorCode ColumnsFinish(Source *source, const Header *header, const Columns *columns,
                             int64_t *count);
