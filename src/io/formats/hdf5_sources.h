/* HDF5 datasets whose values are in other files. Where those are missing or short, HDF5 gives zeros
 * without complaint. */
#pragma once

#include "base/fault.h"
#include "io/formats/hdf5_handles.h"

#include <limits.h>

/* Finds a file as HDF5 does for `object`, which names it: as a virtual dataset's source, or else in
 * an external link. Negative if it is missing. */
hid_t Hdf5OpenReferred(hid_t object, const char *name, bool source);

/* The name of a virtual dataset's source, with `number` for the %b of a series. */
void Hdf5ExpandPattern(const char *pattern, int number, char name[PATH_MAX]);

/* Where the k-th piece of a dataset's external storage is. */
void Hdf5LocateRaw(hid_t dataset, int k, char path[2 * PATH_MAX], off_t *offset, hsize_t *bytes);

/* Refuses a virtual dataset, or one with external storage, unless all its values are there. */
PetscErrorCode Hdf5RequireSources(const char *path, hid_t dataset);
