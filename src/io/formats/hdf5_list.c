/* Finding the arrays of an HDF5 file. */
#include "io/format.h"

#ifdef ABPG_HAVE_HDF5
#include "io/formats/hdf5_faults.h"
#include "io/formats/hdf5_packing.h"
#include "io/formats/hdf5_read.h"

static bool ReadIntegers(hid_t object, const char *name, int count, int64_t *values) {
  HANDLE(attribute) = H5Aopen(object, name, H5P_DEFAULT);
  HANDLE(space) = H5Aget_space(attribute);
  return H5Sget_simple_extent_npoints(space) == count &&
         H5Aread(attribute, H5T_NATIVE_INT64, values) >= 0;
}

static void Classify(hid_t dataset, Array *array) {
  HANDLE(whole) = H5Dget_type(dataset);
  array->pairs = Hdf5PartNames(whole);
  HANDLE(type) = array->pairs ? H5Tget_member_type(whole, 0) : H5Tcopy(whole);
  const H5T_class_t kind = H5Tget_class(type);
  array->single = ScalarFitsFloat(
      (Scalar){kind == H5T_FLOAT ? 'f' : 'i', (int)H5Tget_size(whole) / (1 + array->pairs), false});
  if ((kind != H5T_FLOAT && kind != H5T_INTEGER && kind != H5T_ENUM) ||
      AttributeStartsWith(dataset, "MATLAB_class", "char")) {
    array->obstacle = "does not hold plain numbers";
  }
  if (HasAttribute(dataset, "complex"))
    array->obstacle = "is complex in PETSc's HDF5 layout; save it as PETSc binary";
  if (HasAttribute(dataset, "MATLAB_empty")) array->obstacle = "is empty";
}

static PetscErrorCode AddDataset(Source *source, const char *name, hid_t dataset, bool octave) {
  HANDLE(space) = H5Dget_space(dataset);
  hsize_t stored[H5S_MAX_RANK] = {0};
  int64_t extents[H5S_MAX_RANK] = {0};
  const int dimensions = H5Sget_simple_extent_dims(space, stored, NULL);
  const bool transposed = octave || HasAttribute(dataset, "MATLAB_class");
  Array *array = NULL;
  for (int k = 0; k < dimensions; k++)
    extents[k] = (int64_t)stored[transposed ? dimensions - 1 - k : k];
  PetscCall(SourceAdd(source, name, dimensions, extents, &array));
  array->place = transposed ? COLUMN_MAJOR : ROW_MAJOR;
  if (H5Sget_simple_extent_npoints(space) <= 0) array->obstacle = "is empty";
  Classify(dataset, array);
  Packing packing;
  if (!PackingRead(dataset, &packing) || (packing.scaled && array->pairs))
    array->obstacle = "has a scale_factor or an add_offset that is not one number for real values";
  array->single &= !packing.scaled;
  return PETSC_SUCCESS;
}

static PetscErrorCode AddSparse(Source *source, const char *name, hid_t group) {
  const bool matlab = HasAttribute(group, "MATLAB_sparse");
  HANDLE(values) = H5Dopen2(group, "data", H5P_DEFAULT);
  HANDLE(starts) = H5Dopen2(group, "jc", H5P_DEFAULT);
  int64_t extents[2] = {0, Hdf5Numbers(source, starts).count - 1};
  Array *array = NULL;
  RequireHere(ReadIntegers(group, matlab ? "MATLAB_sparse" : "shape", matlab ? 1 : 2, extents),
              "%s: the sparse matrix %s has no shape", source->path, name);
  PetscCall(SourceAdd(source, name, 2, extents, &array));
  if (values >= 0) Classify(values, array);
  array->sparse = true;
  array->stored = Hdf5Numbers(source, values).count;
  array->place =
      matlab || AttributeStartsWith(group, "encoding-type", "csc") ? BY_COLUMNS : BY_ROWS;
  return PETSC_SUCCESS;
}

static bool ReadSize(hid_t group, const char *name, int64_t *size) {
  HANDLE(dataset) = H5Dopen2(group, name, H5P_DEFAULT);
  HANDLE(space) = H5Dget_space(dataset);
  return H5Sget_simple_extent_npoints(space) == 1 &&
         H5Dread(dataset, H5T_NATIVE_INT64, H5S_ALL, H5S_ALL, H5P_DEFAULT, size) >= 0;
}

/* A struct adds nothing, since its fields are variables within its value. */
static PetscErrorCode AddOctave(Source *source, hid_t root, const char *name, hid_t value) {
  int64_t extents[2] = {0, 0};
  Array *array = source->arrays + source->count;
  if (H5Iget_type(value) == H5I_DATASET) {
    PetscCall(AddDataset(source, name, value, true));
    if (H5Aexists_by_name(root, name, "OCTAVE_EMPTY_MATRIX", H5P_DEFAULT) > 0)
      array->obstacle = "is empty";
    if (HasAttribute(value, "OCTAVE_RANGE_NELEM"))
      array->obstacle = "is one of Octave's ranges; save full() of it";
    return PETSC_SUCCESS;
  }
  HANDLE(values) = H5Dopen2(value, "data", H5P_DEFAULT);
  if (values < 0 || !ReadSize(value, "nr", &extents[0]) || !ReadSize(value, "nc", &extents[1]))
    return PETSC_SUCCESS;
  PetscCall(SourceAdd(source, name, 2, extents, &array));
  Classify(values, array);
  array->sparse = true;
  array->stored = Hdf5Numbers(source, values).count;
  array->place = BY_COLUMNS;
  return PETSC_SUCCESS;
}

/* It is listed, so that no other array is taken in its place. */
static PetscErrorCode AddUnopened(Source *source, const char *name, const char *obstacle) {
  Array *array = NULL;
  PetscCall(SourceAdd(source, name, 1, (int64_t[]){0}, &array));
  return PoolCopyText(&source->pool, obstacle, &array->obstacle);
}

/* Adds nothing if the name is absent, or that of a plain group. */
static PetscErrorCode AddNamed(Source *source, hid_t root, const char *name) {
  char obstacle[OBSTACLE_LENGTH];
  bool octave = false;
  HANDLE(object) = Hdf5OpenArray(root, name, &octave);
  if (object < 0)
    return Hdf5FindObstacle(root, name, obstacle) ? AddUnopened(source, name, obstacle)
                                                  : PETSC_SUCCESS;
  if (octave) return AddOctave(source, root, name, object);
  if (H5Iget_type(object) == H5I_DATASET) return AddDataset(source, name, object, false);
  if (HasAttribute(object, "MATLAB_sparse") || AttributeStartsWith(object, "encoding-type", "cs"))
    return AddSparse(source, name, object);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddUnlisted(Source *source, hid_t root, const char *name) {
  for (int k = 0; k < source->count; k++) {
    if (!strcmp(source->arrays[k].name, name)) return PETSC_SUCCESS;
  }
  return AddNamed(source, root, name);
}

/* The arrays that a path without a name may mean. */
static const char *const usualNames[] = {"A", "b", "x"};

typedef struct {
  Source *source;
  PetscErrorCode code;
} Visit;

static bool IsInsideLast(const Source *source, const char *name) {
  const Array *last = source->count ? &source->arrays[source->count - 1] : NULL;
  return last && !strncmp(name, last->name, strlen(last->name)) && name[strlen(last->name)] == '/';
}

static herr_t VisitLink(hid_t root, const char *name, const H5L_info_t *link, void *context) {
  Visit *visit = context;
  Source *source = visit->source;
  if (name[0] == '#' || IsInsideLast(source, name)) return 0;
  source->hasMore = source->count == MOST_ARRAYS - COUNT(usualNames);
  if (!source->hasMore) visit->code = AddNamed(source, root, name);
  return source->hasMore || visit->code;
}

/* A name is opened as HDF5 opens it, through any links and whatever else the file holds. */
PetscErrorCode Hdf5List(Source *source) {
  SILENCE;
  HANDLE(file) = -1;
  Visit visit = {source, PETSC_SUCCESS};
  PetscCall(Hdf5Open(source, &file));
  if (source->name) PetscCall(AddNamed(source, file, source->name + (*source->name == '/')));
  source->hasMore = source->count > 0;
  if (source->hasMore) return source->wantsMatrix ? AddUnlisted(source, file, "b") : PETSC_SUCCESS;
  const herr_t result = H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, VisitLink, &visit);
  char obstacle[OBSTACLE_LENGTH];
  RequireHere(result >= 0, "%s: the HDF5 file %s", source->path,
              Hdf5Explain(-1, "is damaged", obstacle));
  PetscCall(visit.code);
  for (int k = 0; source->hasMore && k < COUNT(usualNames); k++)
    PetscCall(AddUnlisted(source, file, usualNames[k]));
  RequireHere(source->count,
              "%s holds no array, unless behind a link to a group; name it as %s:PATH",
              source->path, source->path);
  return PETSC_SUCCESS;
}
#endif
