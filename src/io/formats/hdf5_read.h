/* What the listing and the reading of an HDF5 file share. */
#pragma once

#include "io/formats/hdf5_handles.h"
#include "io/numbers.h"

/* The `place` of a dense array. That of a sparse one is its Compression. */
enum { ROW_MAJOR, COLUMN_MAJOR };

PetscErrorCode Hdf5Open(const Source *source, hid_t *file);

/* Octave keeps a variable as a group with its `type` and its `value`. This opens the value of such
 * a name, and any other object as it is. */
hid_t Hdf5OpenArray(hid_t root, const char *name, bool *octave);

/* The members of a complex number, as h5py and as MATLAB name them; or NULL. */
const char *const *Hdf5PartNames(hid_t type);

Numbers Hdf5Numbers(const Source *source, hid_t dataset);
