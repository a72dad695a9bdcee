/* The inner loop of a dense sweep, built once an instruction set. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

enum { STRIP_GROUP = 4 };

/* Takes the dot products of some rows while it adds other rows, already in cache, into the
 * outputs. The first half keeps memory busy and so hides the second. */
typedef struct {
  size_t rows; /* a multiple of STRIP_GROUP */
  size_t columns;
  bool single;         /* the entries are float */
  const void *dotRows; /* NULL: no dot products */
  const double *x;
  double *dots;
  int outputs; /* 0, 1 or 3 */
  bool squared;
  const void *addRows;
  const double *coefficients[3];
  double *out[3];
  bool pairs; /* as in a Sweep */
} Strip;

typedef struct {
  const char *name;
  void (*run)(const Strip *strip);
} StripKernel;

void StripPortable(const Strip *strip);
void StripAvx2(const Strip *strip);
void StripAvx512(const Strip *strip);

/* The kernels that this processor can run, fastest first. Returns their number. */
int StripKernels(const StripKernel **kernels);
