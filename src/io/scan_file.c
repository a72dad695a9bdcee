/* Where each array of a scan comes from: the container, a file of its own, or a constant. */
#include "base/shape.h"
#include "io/scan.h"

/* Beside a single sinogram, an array of two dimensions is a series of lines and not one frame. */
static PetscErrorCode OpenOwn(ScanFile *file, ScanArray array, const char *path) {
  PetscCall(FramesOpen(path, &file->frames[array]));
  const Array *found = file->frames[array].array;
  const PetscInt extents[3] = {(PetscInt)found->extents[0], (PetscInt)found->extents[1],
                               (PetscInt)found->extents[2]};
  const Array *counts = file->frames[SCAN_DATA].array;
  file->names[array] = path;
  file->picks[array] = NULL;
  if (found->dimensions == 3) {
    file->shapes[array] = (AbpgShape){3, {extents[0], extents[1], extents[2]}};
  } else if (extents[1] == 1) {
    file->shapes[array] = (AbpgShape){2, {1, extents[0]}};
  } else {
    file->shapes[array] = counts && counts->dimensions == 2
                              ? (AbpgShape){3, {extents[0], 1, extents[1]}}
                              : (AbpgShape){2, {extents[0], extents[1]}};
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode OpenCounts(ScanFile *file, bool hasFlat) {
  SOURCE(source);
  const char *name = NULL;
  if (hasFlat) PetscCall(SourceLocate(file->path, &source, &name));
  if (hasFlat && (name || !source.format->recognise || strcmp(source.format->name, "HDF5") != 0))
    return OpenOwn(file, SCAN_DATA, file->path);
#ifdef ABPG_HAVE_HDF5
  return Hdf5ScanOpen(file);
#else
  return Refuse(
      PETSC_COMM_SELF,
      "%s: a scan without -flat needs the library HDF5, which this abpg was built without",
      file->path);
#endif
}

PetscErrorCode ScanFileOpen(const AbpgScanFiles *files, ScanFile *file) {
  const char *paths[] = {[SCAN_FLAT] = files->flat, [SCAN_DARK] = files->dark};
  *file = (ScanFile){files->counts, .levels = {0, files->flatLevel, files->darkLevel}};
  RequireHere(isfinite(files->flatLevel + files->darkLevel), "-flat and -dark must be finite");
  PetscCall(OpenCounts(file, files->flat || files->flatLevel != 0));
  for (ScanArray array = SCAN_FLAT; array <= SCAN_DARK; array++) {
    if (paths[array]) PetscCall(OpenOwn(file, array, paths[array]));
  }
  return PETSC_SUCCESS;
}

void ScanFileClose(ScanFile *file) {
#ifdef ABPG_HAVE_HDF5
  Hdf5ScanClose(file);
#endif
  for (int k = 0; k < COUNT(file->frames); k++) FramesClose(&file->frames[k]);
  PoolFree(&file->pool);
}

PetscErrorCode ScanFileRead(ScanFile *file, ScanArray array, const Span box[3], double *out) {
  if (array != SCAN_ANGLES && file->frames[array].file)
    return FramesRead(&file->frames[array], ShapeAsVolume(file->shapes[array]).extents, box, out);
#ifdef ABPG_HAVE_HDF5
  const PetscInt *picks = file->picks[array];
  const int axis = array == SCAN_ANGLES ? 2 : 0;
  if (!picks) return Hdf5ScanRead(file, array, box, out);
  for (PetscInt k = 0; k < box[axis].count; k++) {
    Span one[3] = {box[0], box[1], box[2]};
    one[axis] = (Span){picks[box[axis].first + k], 1};
    PetscCall(Hdf5ScanRead(file, array, one,
                           out + (size_t)k * (size_t)one[1].count * (size_t)one[2].count));
  }
#endif
  return PETSC_SUCCESS;
}
