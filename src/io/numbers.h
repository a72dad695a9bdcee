/* Binary arrays: a flat run of numbers, and the dense and sparse layouts that are made of them. */
#pragma once

#include "io/format.h"

typedef struct {
  int kind; /* 'f', 'i' or 'u' */
  int size;
  bool big;   /* most significant byte first */
  bool pairs; /* a number is two of these */
} Scalar;

typedef struct Numbers Numbers;

/* Readers here only ever go forward. */
struct Numbers {
  PetscErrorCode (*read)(Numbers *numbers, int64_t first, int64_t count, double *out);
  int64_t count;
  void *handle;
  int64_t offset; /* in bytes */
  Scalar scalar;
  int part; /* of pairs; a scan sets it */
};

Numbers StreamNumbers(Stream *stream, int64_t offset, int64_t count, Scalar scalar);
Numbers MemoryNumbers(void *start, int64_t count, Scalar scalar);

static inline bool ScalarFitsFloat(Scalar scalar) {
  return scalar.size <= (scalar.kind == 'f' ? 4 : 2);
}

/* `bytes` may be the start of `out`. */
void DecodeScalars(Scalar scalar, const void *bytes, int64_t count, double *out);

PetscErrorCode ScanDense(const Array *array, Numbers *values, bool columnMajor, Sink *sink);

typedef enum { BY_ROWS, BY_COLUMNS, BY_ROW_LENGTHS, BY_COORDINATES } Compression;

/* `outer` holds the starts of the rows or columns, the rows' lengths, or each entry's row. */
typedef struct {
  Compression compression;
  Numbers outer, inner, values;
} Compressed;

PetscErrorCode ScanCompressed(const char *path, const Array *array, Compressed *parts, Sink *sink);
