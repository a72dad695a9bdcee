/* Numbers as text, whatever the locale. Each is read to the nearest double. */
#pragma once

#include "base/compat.h"

/* Passes a plus, a hyphen, or the minus or dash of typeset text, if there is one. */
const char *SkipSign(const char *at, bool *negative);

/* The whole word must be a number: decimal, with an exponent as C or Fortran write it, or nan or
 * inf. */
bool ParseNumber(const char *word, char decimalMark, double *value);
bool ParseIndex(const char *word, int64_t *value);

/* Reads a number that starts here, and returns its end. NULL if it takes ParseNumber to tell. */
const char *ScanNumber(const char *at, char decimalMark, double *value);

/* The shortest of 15 to 17 digits that reads back as the value. */
const char *NumberToText(double value, char text[32]);
