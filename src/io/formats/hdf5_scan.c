/* A raw scan in HDF5, under the names of Data Exchange or of NXtomo. */
#include "io/formats/hdf5_faults.h"
#include "io/formats/hdf5_packing.h"
#include "io/formats/hdf5_sources.h"
#include "io/scan.h"

#include <errno.h>
#include <sys/stat.h>

/* Frames that were never written take no room, and HDF5 gives as many of them as are declared. No
 * filter packs real ones so tightly, and no scan has a million flat or dark ones. */
static PetscErrorCode RequireWritten(const ScanFile *file, ScanArray array, double values) {
  static const double mostFrames = 1e6;
  static const double tightest = 1e5;
  static const double harmless = 1e8;
  const hid_t dataset = file->handles[array];
  HANDLE(creation) = H5Dget_create_plist(dataset);
  const PetscInt *extents = file->shapes[array].extents;
  const bool calibrates = array == SCAN_FLAT || array == SCAN_DARK;
  const bool hollow = H5Pget_layout(creation) != H5D_VIRTUAL &&
                      values > fmax(harmless, tightest * (double)H5Dget_storage_size(dataset));
  RequireHere(!hollow && (!calibrates || (double)PetscMax(extents[0], extents[1]) < mostFrames),
              "%s: %s declares %.3g values, far more frames than %s", file->path,
              file->names[array], values, hollow ? "the file holds" : "a scan has");
  return PETSC_SUCCESS;
}

static PetscErrorCode Describe(ScanFile *file, ScanArray array) {
  const hid_t dataset = file->handles[array];
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(type) = H5Dget_type(dataset);
  hsize_t extents[H5S_MAX_RANK] = {0};
  const int dimensions = H5Sget_simple_extent_dims(space, extents, NULL);
  if (H5Sget_simple_extent_npoints(space) <= 0) return PETSC_SUCCESS;
  RequireHere(H5Tget_class(type) == H5T_FLOAT || H5Tget_class(type) == H5T_INTEGER,
              "%s: %s does not hold plain numbers", file->path, file->names[array]);
  RequireHere(dimensions >= 1 && dimensions <= 3, "%s: %s has %d dimensions", file->path,
              file->names[array], dimensions);
  file->shapes[array].dimensions = dimensions;
  for (int k = 0; k < dimensions; k++) {
    RequireHere(extents[k] < INT_MAX, "%s: %s is too large to index", file->path,
                file->names[array]);
    file->shapes[array].extents[k] = (PetscInt)extents[k];
  }
  PetscCall(RequireWritten(file, array, (double)H5Sget_simple_extent_npoints(space)));
  return Hdf5RequireSources(file->path, dataset);
}

PetscErrorCode Hdf5ScanOpen(ScanFile *file) {
  static const char *const exchange[] = {"exchange/data", "exchange/data_white",
                                         "exchange/data_dark", "exchange/theta"};
  SILENCE;
  const char *path = file->path;
  const char *keys = NULL;
  struct stat about;
  char obstacle[OBSTACLE_LENGTH];
  HANDLE(access) = AccessWithoutLocks();
  RequireHere(!stat(path, &about), "%s: %s", path, strerror(errno));
  RequireHere(S_ISREG(about.st_mode), "%s is not a regular file", path);
  const hid_t root = H5Fopen(path, H5F_ACC_RDONLY, access);
  file->handles[SCAN_ARRAYS] = root;
  RequireHere(
      root >= 0, "%s %s", path,
      Hdf5Explain(
          -1,
          "is not an HDF5 file, or is truncated or damaged; counts in another format need -flat",
          obstacle));
  memcpy((void *)file->names, (const void *)exchange, sizeof exchange);
  if (H5Lexists(root, "exchange", H5P_DEFAULT) <= 0) PetscCall(NxtomoFind(file, &keys));
  for (int array = 0; array < SCAN_ARRAYS; array++) {
    H5L_info_t link;
    file->handles[array] = H5Dopen2(root, file->names[array], H5P_DEFAULT);
    if (file->handles[array] >= 0) PetscCall(Describe(file, (ScanArray)array));
    RequireHere(file->handles[array] >= 0 || !Hdf5FindObstacle(root, file->names[array], obstacle),
                "%s: %s %s", path, file->names[array], obstacle);
    RequireHere(file->handles[array] >= 0 ||
                    H5Lget_info(root, file->names[array], &link, H5P_DEFAULT) < 0,
                "%s: %s is no array", path, file->names[array]);
  }
  file->saysRowsFirst = AttributeStartsWith(file->handles[SCAN_DATA], "axes", "y:");
  file->radians = AttributeStartsWith(file->handles[SCAN_ANGLES], "units", "rad");
  return keys ? NxtomoDivide(file, keys) : PETSC_SUCCESS;
}

void Hdf5ScanClose(ScanFile *file) {
  for (int k = 0; k <= SCAN_ARRAYS; k++) HandleClose(&(hid_t){file->handles[k]});
}

PetscErrorCode Hdf5ScanRead(const ScanFile *file, ScanArray array, const Span box[3], double *out) {
  SILENCE;
  const int dimensions = (int)file->shapes[array].dimensions;
  hsize_t start[3];
  hsize_t count[3];
  char obstacle[OBSTACLE_LENGTH];
  for (int k = 0; k < dimensions; k++) {
    start[k] = (hsize_t)box[3 - dimensions + k].first;
    count[k] = (hsize_t)box[3 - dimensions + k].count;
  }
  HANDLE(space) = H5Dget_space(file->handles[array]);
  HANDLE(memory) = H5Screate_simple(dimensions, count, NULL);
  RequireHere(
      H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL) >= 0 &&
          H5Dread(file->handles[array], H5T_NATIVE_DOUBLE, memory, space, H5P_DEFAULT, out) >= 0,
      "%s: %s %s", file->path, file->names[array],
      Hdf5Explain(file->handles[array], "is damaged", obstacle));
  Packing packing;
  RequireHere(PackingRead(file->handles[array], &packing),
              "%s: the scale_factor or add_offset of %s is not a number", file->path,
              file->names[array]);
  (void)PackingUndo(&packing, H5Sget_simple_extent_npoints(memory), out);
  return PETSC_SUCCESS;
}
