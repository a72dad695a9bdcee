/* The files that an HDF5 file refers to, and those that they do: by external links, virtual
 * datasets and external storage. */
#include "io/format.h"

#ifdef ABPG_HAVE_HDF5
#include "io/formats/hdf5_sources.h"

#include <search.h>

enum { DEEPEST = 16 };

typedef struct {
  AbpgPartFn *visit;
  void *context;
  void *seen; /* the tree of the files' real paths, since files may refer to each other */
  int depth;
} Walk;

static int ComparePaths(const void *a, const void *b) {
  return strcmp(a, b);
}

static herr_t VisitLink(hid_t root, const char *name, const H5L_info_t *link, void *context);

/* Closes the file, which may be negative. Returns whether it was there. */
static bool VisitFile(Walk *walk, hid_t opened) {
  HANDLE(file) = opened;
  char name[PATH_MAX] = "";
  if (file < 0) return false;
  (void)H5Fget_name(file, name, sizeof name);
  char *path = realpath(name, NULL);
  if (!path || tfind(path, &walk->seen, ComparePaths) ||
      !tsearch(path, &walk->seen, ComparePaths)) {
    free(path);
    return true;
  }
  if (walk->depth) walk->visit(path, walk->context);
  if (++walk->depth < DEEPEST) (void)H5Lvisit(file, H5_INDEX_NAME, H5_ITER_NATIVE, VisitLink, walk);
  walk->depth--;
  return true;
}

static void VisitDataset(Walk *walk, hid_t dataset) {
  HANDLE(creation) = H5Dget_create_plist(dataset);
  char path[2 * PATH_MAX];
  size_t mappings = 0;
  for (int k = 0; k < H5Pget_external_count(creation); k++) {
    Hdf5LocateRaw(dataset, k, path, &(off_t){0}, &(hsize_t){0});
    walk->visit(path, walk->context);
  }
  if (H5Pget_layout(creation) == H5D_VIRTUAL) (void)H5Pget_virtual_count(creation, &mappings);
  for (size_t k = 0; k < mappings; k++) {
    char pattern[PATH_MAX] = "";
    char last[PATH_MAX] = "";
    (void)H5Pget_virtual_filename(creation, k, pattern, sizeof pattern - 1);
    for (int number = 0;; number++) {
      Hdf5ExpandPattern(pattern, number, path);
      if (!strcmp(path, last) || !VisitFile(walk, Hdf5OpenReferred(dataset, path, true))) break;
      memcpy(last, path, sizeof last);
    }
  }
}

static herr_t VisitLink(hid_t root, const char *name, const H5L_info_t *link, void *context) {
  char value[2 * PATH_MAX] = "";
  const char *file = NULL;
  HANDLE(dataset) = link->type == H5L_TYPE_HARD ? H5Dopen2(root, name, H5P_DEFAULT) : -1;
  if (dataset >= 0) VisitDataset(context, dataset);
  if (link->type == H5L_TYPE_EXTERNAL &&
      H5Lget_val(root, name, value, sizeof value - 1, H5P_DEFAULT) >= 0 &&
      H5Lunpack_elink_val(value, sizeof value, NULL, &file, NULL) >= 0)
    (void)VisitFile(context, Hdf5OpenReferred(root, file, false));
  return 0;
}

void Hdf5VisitParts(const char *path, AbpgPartFn *visit, void *context) {
  SILENCE;
  HANDLE(access) = AccessWithoutLocks();
  Walk walk = {visit, context};
  (void)VisitFile(&walk, H5Fopen(path, H5F_ACC_RDONLY, access));
  tdestroy(walk.seen, free);
}
#endif
