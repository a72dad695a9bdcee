/* Why HDF5 cannot open or read something. */
#pragma once

#include "io/formats/hdf5_handles.h"

enum { OBSTACLE_LENGTH = 700 };

/* Right after `name` has failed to open: why, as in "is damaged". False if it is only absent. */
bool Hdf5FindObstacle(hid_t root, const char *name, char obstacle[OBSTACLE_LENGTH]);
