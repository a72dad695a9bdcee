/* NumPy's array format, on its own or as a member of an archive. */
#pragma once

#include "io/numbers.h"

typedef struct {
  Scalar scalar;
  bool columnMajor;
  int dimensions;
  int64_t extents[4];
  int64_t offset, count;
  const char *obstacle;
} NpyHeader;

/* Checks the size that the header declares against the stream's. */
PetscErrorCode NpyReadHeader(Stream *stream, NpyHeader *header);
PetscErrorCode NpyAdd(Source *source, const char *name, Stream *stream);
PetscErrorCode NpyScanStream(const Array *array, Stream *stream, Sink *sink);
