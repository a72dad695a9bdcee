#include "io/formats/hdf5_sources.h"

#include <libgen.h>
#include <sys/stat.h>

/* Virtual datasets may map one another; deeper than this, they do so in a ring. */
enum { DEEPEST = 8 };

static hid_t OpenIn(const char *folder, const char *name) {
  HANDLE(access) = AccessWithoutLocks();
  char path[2 * PATH_MAX];
  (void)snprintf(path, sizeof path, "%s%s%s", folder, folder[0] ? "/" : "", name);
  return H5Fopen(path, H5F_ACC_RDONLY, access);
}

/* Searches as HDF5 does: an absolute name as it is, and then its last part; under the prefixes;
 * beside the object's file; in the working directory. */
hid_t Hdf5OpenReferred(hid_t object, const char *name, bool source) {
  if (!strcmp(name, ".")) return H5Iget_file_id(object);
  HANDLE(access) = source ? H5Dget_access_plist(object) : -1;
  const char *environment = getenv(source ? "HDF5_VDS_PREFIX" : "HDF5_EXT_PREFIX");
  char folders[PATH_MAX];
  char own[PATH_MAX] = "";
  char *rest = NULL;
  hid_t file = name[0] == '/' ? OpenIn("", name) : -1;
  if (name[0] == '/') name = strrchr(name, '/') + 1;
  (void)snprintf(folders, sizeof folders, "%s", environment ? environment : "");
  for (char *at = strtok_r(folders, ":", &rest); at && file < 0; at = strtok_r(NULL, ":", &rest))
    file = OpenIn(at, name);
  if (file < 0 && source && H5Pget_virtual_prefix(access, folders, sizeof folders) > 0)
    file = OpenIn(folders, name);
  (void)H5Fget_name(object, own, sizeof own);
  const bool resolved = realpath(own, folders) != NULL;
  if (file < 0) file = OpenIn(dirname(own), name);
  if (file < 0) file = OpenIn("", name);
  return file < 0 && resolved ? OpenIn(dirname(folders), name) : file;
}

void Hdf5ExpandPattern(const char *pattern, int number, char name[PATH_MAX]) {
  char *to = name;
  for (const char *at = pattern; *at && to + 16 < name + PATH_MAX; at++) {
    const bool escaped = at[0] == '%' && at[1];
    at += escaped;
    to += escaped && *at == 'b' ? snprintf(to, 16, "%d", number) : snprintf(to, 16, "%c", *at);
  }
  *to = 0;
}

void Hdf5LocateRaw(hid_t dataset, int k, char path[2 * PATH_MAX], off_t *offset, hsize_t *bytes) {
  HANDLE(access) = H5Dget_access_plist(dataset);
  HANDLE(creation) = H5Dget_create_plist(dataset);
  char prefix[PATH_MAX] = "";
  char name[PATH_MAX] = "";
  (void)H5Pget_efile_prefix(access, prefix, sizeof prefix);
  (void)H5Pget_external(creation, (unsigned)k, sizeof name - 1, name, offset, bytes);
  const bool prefixed = prefix[0] && name[0] != '/';
  (void)snprintf(path, 2 * (size_t)PATH_MAX, "%s%s%s", prefixed ? prefix : "", prefixed ? "/" : "",
                 name);
}

/* Whether the source has every entry that the mapping takes. A mapping without an end takes what
 * there is. */
static bool FillsMapping(hid_t creation, size_t mapping, hid_t source) {
  HANDLE(target) = H5Pget_virtual_vspace(creation, mapping);
  HANDLE(taken) = H5Pget_virtual_srcspace(creation, mapping);
  HANDLE(space) = H5Dget_space(source);
  hsize_t first[H5S_MAX_RANK] = {0};
  hsize_t last[H5S_MAX_RANK] = {0};
  hsize_t extents[H5S_MAX_RANK] = {0};
  const hssize_t wanted = H5Sget_select_npoints(target);
  if (wanted <= 0) return true;
  const int dimensions = H5Sget_simple_extent_dims(space, extents, NULL);
  bool fills = H5Sget_simple_extent_npoints(space) >= wanted;
  if (H5Sget_select_type(taken) == H5S_SEL_HYPERSLABS)
    (void)H5Sget_select_bounds(taken, first, last);
  for (int k = 0; k < dimensions; k++) fills = fills && last[k] < extents[k];
  return fills;
}

static PetscErrorCode RequireRawFiles(const char *path, hid_t dataset, hid_t creation) {
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(type) = H5Dget_type(dataset);
  double left = (double)H5Sget_simple_extent_npoints(space) * (double)H5Tget_size(type);
  for (int k = 0; k < H5Pget_external_count(creation) && left > 0; k++) {
    char raw[2 * PATH_MAX];
    off_t offset = 0;
    hsize_t bytes = 0;
    struct stat about;
    Hdf5LocateRaw(dataset, k, raw, &offset, &bytes);
    RequireHere(!stat(raw, &about),
                "%s keeps its values in %s, which is missing; HDF5_EXTFILE_PREFIX names its folder",
                path, raw);
    RequireHere((double)about.st_size >= (double)offset + fmin(left, (double)bytes),
                "%s keeps its values in %s, which is truncated", path, raw);
    left -= (double)bytes;
  }
  return PETSC_SUCCESS;
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static PetscErrorCode RequireSources(const char *path, hid_t dataset, int depth) {
  HANDLE(creation) = H5Dget_create_plist(dataset);
  size_t mappings = 0;
  RequireHere(depth < DEEPEST, "%s: the virtual dataset is its own source", path);
  if (H5Pget_layout(creation) != H5D_VIRTUAL) return RequireRawFiles(path, dataset, creation);
  (void)H5Pget_virtual_count(creation, &mappings);
  for (size_t k = 0; k < mappings; k++) {
    char fileName[PATH_MAX] = "";
    char name[PATH_MAX] = "";
    char pattern[PATH_MAX] = "";
    /* A series of sources must at least have its first. */
    (void)H5Pget_virtual_filename(creation, k, pattern, sizeof pattern - 1);
    Hdf5ExpandPattern(pattern, 0, fileName);
    (void)H5Pget_virtual_dsetname(creation, k, pattern, sizeof pattern - 1);
    Hdf5ExpandPattern(pattern, 0, name);
    HANDLE(file) = Hdf5OpenReferred(dataset, fileName, true);
    RequireHere(file >= 0, "%s: the virtual dataset's source %s is missing or damaged", path,
                fileName);
    HANDLE(source) = H5Dopen2(file, name, H5P_DEFAULT);
    RequireHere(source >= 0 && FillsMapping(creation, k, source),
                "%s: the virtual dataset's source %s:%s is %s", path, fileName, name,
                source >= 0 ? "too small" : "missing");
    PetscCall(RequireSources(path, source, depth + 1));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode Hdf5RequireSources(const char *path, hid_t dataset) {
  return RequireSources(path, dataset, 0);
}
