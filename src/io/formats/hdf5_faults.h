/* Why HDF5 cannot open or read something. */
#pragma once

#include "io/formats/hdf5_handles.h"

enum { OBSTACLE_LENGTH = 700 };

/* Right after a call has failed: why, as in "is compressed by a filter ...". It is `otherwise`
 * unless HDF5 lacks a filter or a feature. `dataset` may be -1. */
const char *Hdf5Explain(hid_t dataset, const char *otherwise, char obstacle[OBSTACLE_LENGTH]);

/* Right after `name` has failed to open: why, as in "is damaged". False if it is only absent. */
bool Hdf5FindObstacle(hid_t root, const char *name, char obstacle[OBSTACLE_LENGTH]);
