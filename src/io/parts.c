/* The further files that an input or an output consists of. */
#include "io/format.h"

#include <dirent.h>
#include <sys/stat.h>

static void VisitFolder(const char *path, AbpgPartFn *visit, void *context) {
  DIR *folder = opendir(path);
  for (const struct dirent *entry; folder && (entry = readdir(folder));) {
    char file[2 * PATH_MAX];
    (void)snprintf(file, sizeof file, "%s/%s", path, entry->d_name);
    if (strcasestr(entry->d_name, ".tif")) visit(file, context);
  }
  if (folder) (void)closedir(folder);
}

PetscErrorCode AbpgVisitFileParts(const char path[], PetscBool reading, AbpgPartFn *visit,
                                  void *context) {
  char header[PATH_MAX];
  struct stat about;
  if (HasExtension(path, ".cfl")) visit(BartHeaderOf(path, header), context);
  if (!reading || stat(path, &about)) return PETSC_SUCCESS;
  if (S_ISDIR(about.st_mode)) VisitFolder(path, visit, context);
#ifdef ABPG_HAVE_HDF5
  if (S_ISREG(about.st_mode)) Hdf5VisitParts(path, visit, context);
#endif
  return PETSC_SUCCESS;
}
