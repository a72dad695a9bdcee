/* HDF5 datasets whose values are in other files. Where those are missing or short, HDF5 gives zeros
 * without complaint. */
#pragma once

#include "base/fault.h"
#include "io/formats/hdf5_handles.h"

/* Refuses a virtual dataset, or one with external storage, unless all its values are there. */
PetscErrorCode Hdf5RequireSources(const char *path, hid_t dataset);
