/* The cells of a table's line. */
#pragma once

#include "io/text.h"

/* What spreadsheets and R write in place of a number. */
bool StartsWithMissingValue(const char *text);

typedef enum { CELL_NUMBER, CELL_MISSING, CELL_WORD } CellKind;

/* True and false are the numbers 1 and 0. Any other kind has the value NaN. */
CellKind ParseCell(const char *cell, char decimalMark, double *value);

/* Whether a line is a comment or has nothing but delimiters. */
bool IsEmptyRow(const char *line);

/* As TextNextLine, but a line break within a quoted cell becomes a blank. */
PetscErrorCode NextRow(Text *text);

/* NULL if there is none. */
char *ClosingQuote(const char *opening);

/* Ends the next cell with a 0, without its quotes and blanks. `*cursor` is NULL after the last. */
char *NextCell(char **cursor, char delimiter);
