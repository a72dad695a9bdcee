/* A writer's file, gzipped if the name asks for it. Errors are reported once, by OutputFinish. */
#pragma once

#include "io/numbers.h"

typedef struct {
  const Feed *feed;
  gzFile file;
  Scalar scalar; /* for OutputNumbers */
} Output;

#define OUTPUT(name) __attribute__((cleanup(OutputClose))) Output name = {0}

PetscErrorCode OutputOpen(const Feed *feed, const char *path, Output *output);
void OutputClose(Output *output);
PetscErrorCode OutputFinish(Output *output);

/* As output->scalar: a float of 4 or 8 bytes, or an integer. */
void OutputNumbers(Output *output, const double *values, int64_t count);
void OutputPairs(Output *output, const double *values, int64_t count, int64_t imaginaryAt);
void OutputInteger(Output *output, int64_t value);

/* Every entry, zeros too, in row-major order. */
PetscErrorCode OutputDense(Output *output, Feed *feed);

/* The values that the feed stores. */
PetscErrorCode OutputStored(Output *output, Feed *feed);
