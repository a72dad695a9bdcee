/* Numbers as spreadsheets show them: with thousands marks, a currency, or in per cent. */
#pragma once

#include "io/format.h"

typedef struct {
  char decimalMark;
  bool grouped; /* a lone point or comma that is not the decimal mark marks thousands */
} NumberStyle;

bool ParseNumeral(const char *cell, NumberStyle style, double *value);

/* What a table's cells show of its marks. It begins as zeros. */
typedef struct {
  char decimalMark;  /* that some cell leaves no doubt of, or 0 */
  bool grouped;      /* that cell has thousands marks */
  char example[16];  /* the first cell such as 2,590, which has two readings */
  int64_t line;      /* of that cell */
  bool mixed, round; /* a column has such cells beside whole numbers; and one of them ends with 0 */
} MarkEvidence;

/* `column` is what the cells above have shown, and begins as 0. */
void MarkEvidenceAdd(MarkEvidence *evidence, const char *cell, int64_t line, unsigned char *column);

/* Follows -csv_decimal, or else the evidence. Refuses a file whose marks may be either. */
PetscErrorCode NumberStyleChoose(Source *source, const MarkEvidence *evidence, char delimiter,
                                 NumberStyle *style);
