/* The cells of a table's line. */
#pragma once

#include "io/formats/numerals.h"

/* What spreadsheets and R write in place of a number. */
bool StartsWithMissingValue(const char *text);

typedef enum { CELL_NUMBER, CELL_MISSING, CELL_WORD } CellKind;

/* True and false are the numbers 1 and 0. Any other kind has the value NaN. */
CellKind ParseCell(const char *cell, NumberStyle style, double *value);

/* With either decimal mark, for as long as the table's is not known. */
CellKind KindOfCell(const char *cell);

/* Whether a line starts with # or %, and not as #N/A does. */
bool IsMarked(const char *line);

/* Whether a line has nothing but delimiters, or is a comment by the rule `comments`. */
bool IsEmptyRow(const char *line, char comments);

/* As TextNextLine, but a line break within a quoted cell becomes a blank. */
PetscErrorCode NextRow(Text *text, char comments);

/* NULL if there is none. */
char *ClosingQuote(const char *opening);

/* The count of a line's cells, if none is empty or has a blank or a quote; else 0. */
int64_t CountPlainCells(const char *line, size_t length, char delimiter);
char *SkipPlainCells(char *cursor, char delimiter, int64_t count);

/* Ends the next cell with a 0, without its quotes and blanks. `*cursor` is NULL after the last. */
char *NextCell(char **cursor, char delimiter);

typedef struct {
  int64_t count;  /* of the cells */
  int64_t filled; /* without the empty ones at the end */
  const char **cells;
  bool quoted; /* the first cell */
} Cells;

/* Splits a copy of the line, in UTF-8. */
PetscErrorCode SplitLine(Pool *pool, const char *line, char delimiter, Cells *cells);
