/* Finding the arrays of an HDF5 file. */
#include "io/format.h"

#ifdef ABPG_HAVE_HDF5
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

static PetscErrorCode AddDataset(Source *source, const char *name, hid_t dataset) {
  HANDLE(space) = H5Dget_space(dataset);
  hsize_t stored[H5S_MAX_RANK] = {0};
  int64_t extents[H5S_MAX_RANK] = {0};
  const int dimensions = H5Sget_simple_extent_dims(space, stored, NULL);
  const bool transposed = HasAttribute(dataset, "MATLAB_class");
  Array *array = NULL;
  for (int k = 0; k < dimensions; k++)
    extents[k] = (int64_t)stored[transposed ? dimensions - 1 - k : k];
  PetscCall(SourceAdd(source, name, dimensions, extents, &array));
  array->place = transposed ? COLUMN_MAJOR : ROW_MAJOR;
  if (H5Sget_simple_extent_npoints(space) <= 0) array->obstacle = "is empty";
  Classify(dataset, array);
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

/* It is listed, so that no other array is taken in its place. */
static PetscErrorCode AddBrokenLink(Source *source, hid_t root, const char *name,
                                    const H5L_info_t *link) {
  char value[2 * NAME_LENGTH] = "";
  char obstacle[3 * NAME_LENGTH];
  const char *file = "";
  const char *object = value;
  Array *array = NULL;
  (void)H5Lget_val(root, name, value, sizeof value - 1, H5P_DEFAULT);
  if (link->type == H5L_TYPE_EXTERNAL)
    (void)H5Lunpack_elink_val(value, sizeof value, NULL, &file, &object);
  (void)snprintf(obstacle, sizeof obstacle, "is a link to %s%s%s, which is missing", file,
                 file[0] ? ":" : "", object);
  PetscCall(SourceAdd(source, name, 1, (int64_t[]){0}, &array));
  return PoolCopyText(&source->pool, link->type == H5L_TYPE_HARD ? "is damaged" : obstacle,
                      &array->obstacle);
}

typedef struct {
  Source *source;
  PetscErrorCode code;
} Visit;

static bool IsInsideSparse(const Source *source, const char *name) {
  const Array *last = source->count ? &source->arrays[source->count - 1] : NULL;
  return last && last->sparse && !strncmp(name, last->name, strlen(last->name)) &&
         name[strlen(last->name)] == '/';
}

static herr_t VisitLink(hid_t root, const char *name, const H5L_info_t *link, void *context) {
  Visit *visit = context;
  if (name[0] == '#' || IsInsideSparse(visit->source, name)) return 0;
  HANDLE(object) = H5Oopen(root, name, H5P_DEFAULT);
  if (object < 0) {
    visit->code = AddBrokenLink(visit->source, root, name, link);
  } else if (H5Iget_type(object) == H5I_DATASET) {
    visit->code = AddDataset(visit->source, name, object);
  } else if (HasAttribute(object, "MATLAB_sparse") ||
             AttributeStartsWith(object, "encoding-type", "cs")) {
    visit->code = AddSparse(visit->source, name, object);
  }
  return visit->code ? 1 : 0;
}

PetscErrorCode Hdf5List(Source *source) {
  SILENCE;
  HANDLE(file) = -1;
  Visit visit = {source, PETSC_SUCCESS};
  PetscCall(Hdf5Open(source, &file));
  const herr_t result = H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, VisitLink, &visit);
  RequireHere(result >= 0, "%s: the HDF5 file is damaged", source->path);
  return visit.code;
}
#endif
