/* A detector's frames from a file in any format, read a few at a time. No call is collective. */
#pragma once

#include "io/file.h"

typedef struct {
  AbpgFile file; /* NULL where there is none */
  const Array *array;
  Pool pool;
  Span held; /* along the first axis */
  double *values;
} Frames;

PetscErrorCode FramesOpen(const char *path, Frames *frames);
void FramesClose(Frames *frames);

/* A box of the array, taken to have these three extents. */
PetscErrorCode FramesRead(Frames *frames, const PetscInt extents[3], const Span box[3],
                          double *out);
