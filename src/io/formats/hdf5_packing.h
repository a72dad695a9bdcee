/* netCDF's attributes, by which a stored number stands for another, or for none. */
#pragma once

#include "base/fault.h"
#include "io/formats/hdf5_handles.h"

enum { MOST_FILLS = 8 };

typedef struct {
  bool scaled;
  double scale, offset;
  double wrap; /* is added to a negative number, where the signed type holds unsigned ones */
  int fills;
  double fill[MOST_FILLS]; /* the stored numbers that mark a missing value */
} Packing;

/* Of a real dataset. False if an attribute is there, but is not what the convention says. */
bool PackingRead(hid_t dataset, Packing *packing);

/* A missing value becomes NaN. Returns whether there was one. */
bool PackingUndo(const Packing *packing, int64_t count, double *values);
