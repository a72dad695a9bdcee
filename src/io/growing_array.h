/* A .npy file that gets one row after the other, and is whole after each. All calls are collective.
 */
#pragma once

#include "io/shared_file.h"

typedef struct {
  /* The caller sets these. */
  Channel *channel;
  const char *path;
  PetscLayout layout; /* of a row */
  bool pairs;         /* it holds complex numbers */

  bool isOpen;
  int file, cause; /* the second is that of the first failure */
  int64_t rows;
} GrowingArray;

#define GROWING_ARRAY(name) __attribute__((cleanup(GrowingArrayClose))) GrowingArray name

/* Refuses a path that cannot hold such a file. */
PetscErrorCode GrowingArrayCheck(MPI_Comm comm, const char *path);
/* Keeps the first `rows` rows if the file has them, and else none. */
PetscErrorCode GrowingArrayOpen(GrowingArray *array, int64_t rows);
PetscErrorCode GrowingArrayAppend(GrowingArray *array, const double *local);
/* Makes the rows last, and raises a failure of any write. */
PetscErrorCode GrowingArrayFlush(GrowingArray *array);
void GrowingArrayClose(GrowingArray *array);
