#pragma once

#include "base/compat.h"

#include <abpg.h>

/* The number of entries; a double, so that it cannot overflow. */
static inline double ShapeSize(AbpgShape shape) {
  double size = 1;
  for (PetscInt k = 0; k < shape.dimensions; k++) size *= (double)shape.extents[k];
  return size;
}

/* The same shape with three dimensions, the added ones first. */
static inline AbpgShape ShapeAsVolume(AbpgShape shape) {
  AbpgShape volume = {3, {1, 1, 1}};
  for (PetscInt k = 0; k < shape.dimensions; k++) {
    volume.extents[3 - shape.dimensions + k] = shape.extents[k];
  }
  return volume;
}

static inline bool ShapeIsValid(AbpgShape shape) {
  bool valid = shape.dimensions >= 1 && shape.dimensions <= 3;
  for (PetscInt k = 0; valid && k < shape.dimensions; k++) valid = shape.extents[k] > 0;
  return valid;
}
