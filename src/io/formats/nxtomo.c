/* NeXus's NXtomo: one stack holds all frames, and a key says what each is. */
#include "io/formats/hdf5_handles.h"
#include "io/scan.h"

static const char stack[] = "instrument/detector/data";

static PetscErrorCode Join(ScanFile *file, const char *entry, const char *name, const char **path) {
  char joined[2 * NAME_LENGTH];
  (void)snprintf(joined, sizeof joined, "%s/%s", entry, name);
  return PoolCopyText(&file->pool, joined, path);
}

static bool Has(const ScanFile *file, const char *path) {
  HANDLE(dataset) = H5Dopen2(file->handles[SCAN_ARRAYS], path, H5P_DEFAULT);
  return dataset >= 0;
}

/* ESRF's image_key_control also marks the frames that only serve alignment, with -1. */
PetscErrorCode NxtomoFind(ScanFile *file, const char **keys) {
  char entry[NAME_LENGTH];
  for (hsize_t k = 0;
       k < MOST_ARRAYS && H5Lget_name_by_idx(file->handles[SCAN_ARRAYS], ".", H5_INDEX_NAME,
                                             H5_ITER_INC, k, entry, sizeof entry, H5P_DEFAULT) > 0;
       k++) {
    const char *own = NULL;
    PetscCall(Join(file, entry, "instrument/detector/image_key_control", &own));
    if (!Has(file, own)) PetscCall(Join(file, entry, "instrument/detector/image_key", &own));
    if (!Has(file, own)) continue;
    RequireHere(!*keys, "%s holds several NXtomo entries; copy one to a file of its own",
                file->path);
    *keys = own;
    PetscCall(Join(file, entry, stack, &file->names[SCAN_DATA]));
    PetscCall(Join(file, entry, "sample/rotation_angle", &file->names[SCAN_ANGLES]));
    file->names[SCAN_FLAT] = file->names[SCAN_DARK] = file->names[SCAN_DATA];
  }
  return PETSC_SUCCESS;
}

/* The keys 0, 1 and 2 are a projection, a flat field and a dark one, as in ScanArray. */
PetscErrorCode NxtomoDivide(ScanFile *file, const char *keys) {
  const AbpgShape all = file->shapes[SCAN_DATA];
  const AbpgShape angles = file->shapes[SCAN_ANGLES];
  HANDLE(dataset) = H5Dopen2(file->handles[SCAN_ARRAYS], keys, H5P_DEFAULT);
  HANDLE(space) = H5Dget_space(dataset);
  int *kinds = NULL;
  RequireHere(all.dimensions == 3 && H5Sget_simple_extent_npoints(space) == all.extents[0],
              "%s: %s must be a stack with a frame for each entry of %s", file->path,
              file->names[SCAN_DATA], keys);
  RequireHere(!angles.dimensions || (angles.dimensions == 1 && angles.extents[0] == all.extents[0]),
              "%s: %s must have an angle for each frame", file->path, file->names[SCAN_ANGLES]);
  PetscCall(PoolNew(&file->pool, all.extents[0], &kinds));
  RequireHere(H5Dread(dataset, H5T_NATIVE_INT, H5S_ALL, H5S_ALL, H5P_DEFAULT, kinds) >= 0,
              "%s: %s is damaged, or holds no integers", file->path, keys);
  for (int array = SCAN_DATA; array <= SCAN_DARK; array++) {
    PetscInt count = 0;
    PetscCall(PoolNew(&file->pool, all.extents[0], &file->picks[array]));
    for (PetscInt k = 0; k < all.extents[0]; k++) {
      if (kinds[k] == array) file->picks[array][count++] = k;
    }
    file->shapes[array] =
        count ? (AbpgShape){3, {count, all.extents[1], all.extents[2]}} : (AbpgShape){0};
  }
  file->picks[SCAN_ANGLES] = file->picks[SCAN_DATA];
  file->shapes[SCAN_ANGLES].extents[0] = file->shapes[SCAN_DATA].extents[0];
  return PETSC_SUCCESS;
}
