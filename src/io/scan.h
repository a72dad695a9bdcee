/* The arrays of a raw scan, as a file offers them. No call is collective. */
#pragma once

#include "base/fault.h"

#include <abpg.h>

typedef enum { SCAN_DATA, SCAN_FLAT, SCAN_DARK, SCAN_ANGLES, SCAN_ARRAYS } ScanArray;

typedef struct {
  const char *path;
  int64_t handles[SCAN_ARRAYS + 1];
  AbpgShape shapes[SCAN_ARRAYS]; /* without dimensions where the array is absent */
  bool saysRowsFirst, radians;
} ScanFile;

extern const char *const scanArrayNames[SCAN_ARRAYS];

PetscErrorCode ScanFileOpen(const char *path, ScanFile *file);
void ScanFileClose(ScanFile *file);

/* A box of an array that is taken to have three dimensions, the added ones first. */
PetscErrorCode ScanFileRead(const ScanFile *file, ScanArray array, const Span box[3], double *out);
