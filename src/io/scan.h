/* The arrays of a raw scan, as its files offer them. No call is collective. */
#pragma once

#include "io/frames.h"

typedef enum { SCAN_DATA, SCAN_FLAT, SCAN_DARK, SCAN_ANGLES, SCAN_ARRAYS } ScanArray;

typedef struct {
  const char *path;
  const char *names[SCAN_ARRAYS]; /* in HDF5, or of the array's own file */
  int64_t handles[SCAN_ARRAYS + 1];
  AbpgShape shapes[SCAN_ARRAYS]; /* without dimensions where the array is absent */
  bool saysRowsFirst, radians;
  Pool pool;
  PetscInt *picks[SCAN_ARRAYS]; /* NULL, or the array's places among all frames of one stack */
  Frames frames[SCAN_ANGLES];   /* of an array that has a file of its own */
  double levels[SCAN_ANGLES];   /* 0, or the constant that the array is */
} ScanFile;

/* From scan_file.c. */
PetscErrorCode ScanFileOpen(const AbpgScanFiles *files, ScanFile *file);
void ScanFileClose(ScanFile *file);

/* A box of an array that is taken to have three dimensions, the added ones first. */
PetscErrorCode ScanFileRead(ScanFile *file, ScanArray array, const Span box[3], double *out);

/* The same for HDF5, from formats/hdf5_scan.c. */
PetscErrorCode Hdf5ScanOpen(ScanFile *file);
void Hdf5ScanClose(ScanFile *file);
PetscErrorCode Hdf5ScanRead(const ScanFile *file, ScanArray array, const Span box[3], double *out);

/* From formats/nxtomo.c. The first sets the names, if the file has such an entry. The second then
 * divides the stack by its keys, once the arrays are open. */
PetscErrorCode NxtomoFind(ScanFile *file, const char **keys);
PetscErrorCode NxtomoDivide(ScanFile *file, const char *keys);
