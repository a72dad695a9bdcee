/* Reading HDF5, and MATLAB's version 7.3, which stores each array transposed. Every rank opens the
 * file and reads the tiles of its own rows. A sparse matrix is a group: MATLAB's, or AnnData's with
 * data, indices, indptr and the attributes shape and encoding-type. */
#include "io/formats/hdf5_sources.h"
#include "io/numbers.h"

enum { TILE = 1 << 21, ROW_MAJOR = 0, COLUMN_MAJOR = 1 };

static PetscErrorCode OpenFile(const Source *source, hid_t *file) {
  HANDLE(access) = AccessWithoutLocks();
  *file = H5Fopen(source->path, H5F_ACC_RDONLY, access);
  RequireHere(*file >= 0, "%s: the HDF5 file is truncated or damaged", source->path);
  return PETSC_SUCCESS;
}

static bool HasAttribute(hid_t object, const char *name) {
  return H5Aexists(object, name) > 0;
}

static bool ReadIntegers(hid_t object, const char *name, int count, int64_t *values) {
  HANDLE(attribute) = H5Aopen(object, name, H5P_DEFAULT);
  HANDLE(space) = H5Aget_space(attribute);
  return H5Sget_simple_extent_npoints(space) == count &&
         H5Aread(attribute, H5T_NATIVE_INT64, values) >= 0;
}

/* The members of a complex number, as h5py and as MATLAB name them; or NULL. */
static const char *const *PartNames(hid_t type) {
  static const char *const names[][2] = {{"r", "i"}, {"real", "imag"}};
  for (int k = 0;
       k < COUNT(names) && H5Tget_class(type) == H5T_COMPOUND && H5Tget_nmembers(type) == 2; k++) {
    if (H5Tget_member_index(type, names[k][0]) >= 0 && H5Tget_member_index(type, names[k][1]) >= 0)
      return names[k];
  }
  return NULL;
}

/* Doubles, or that part of a complex dataset's numbers. */
static hid_t TypeInMemory(hid_t dataset, int part) {
  HANDLE(type) = H5Dget_type(dataset);
  const char *const *names = PartNames(type);
  return names ? CompoundOf(H5T_NATIVE_DOUBLE, 1, names + part) : H5Tcopy(H5T_NATIVE_DOUBLE);
}

static void Classify(hid_t dataset, Array *array) {
  HANDLE(whole) = H5Dget_type(dataset);
  array->pairs = PartNames(whole);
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

static PetscErrorCode ReadRange(Numbers *numbers, int64_t first, int64_t count, double *out) {
  const hid_t dataset = numbers->offset;
  const hsize_t start = (hsize_t)first;
  const hsize_t length = (hsize_t)count;
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(memory) = H5Screate_simple(1, &length, NULL);
  HANDLE(type) = TypeInMemory(dataset, numbers->part);
  RequireHere(H5Sget_simple_extent_ndims(space) == 1 &&
                  H5Sselect_hyperslab(space, H5S_SELECT_SET, &start, NULL, &length, NULL) >= 0 &&
                  H5Dread(dataset, type, memory, space, H5P_DEFAULT, out) >= 0,
              "%s: the sparse matrix is damaged", (const char *)numbers->handle);
  return PETSC_SUCCESS;
}

/* MATLAB leaves out the datasets of a matrix without entries. */
static Numbers DatasetNumbers(const Source *source, hid_t dataset) {
  HANDLE(space) = H5Dget_space(dataset);
  const int64_t count = PetscMax(H5Sget_simple_extent_npoints(space), 0);
  return (Numbers){
      .read = ReadRange, .count = count, .handle = (void *)source->path, .offset = dataset};
}

static PetscErrorCode AddSparse(Source *source, const char *name, hid_t group) {
  const bool matlab = HasAttribute(group, "MATLAB_sparse");
  HANDLE(values) = H5Dopen2(group, "data", H5P_DEFAULT);
  HANDLE(starts) = H5Dopen2(group, "jc", H5P_DEFAULT);
  int64_t extents[2] = {0, DatasetNumbers(source, starts).count - 1};
  Array *array = NULL;
  RequireHere(ReadIntegers(group, matlab ? "MATLAB_sparse" : "shape", matlab ? 1 : 2, extents),
              "%s: the sparse matrix %s has no shape", source->path, name);
  PetscCall(SourceAdd(source, name, 2, extents, &array));
  if (values >= 0) Classify(values, array);
  array->sparse = true;
  array->stored = DatasetNumbers(source, values).count;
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
  PetscCall(OpenFile(source, &file));
  const herr_t result = H5Lvisit(file, H5_INDEX_NAME, H5_ITER_INC, VisitLink, &visit);
  RequireHere(result >= 0, "%s: the HDF5 file is damaged", source->path);
  return visit.code;
}

static PetscErrorCode ScanSparse(const Source *source, const Array *array, hid_t group,
                                 Sink *sink) {
  const bool matlab = HasAttribute(group, "MATLAB_sparse");
  HANDLE(outer) = H5Dopen2(group, matlab ? "jc" : "indptr", H5P_DEFAULT);
  HANDLE(inner) = H5Dopen2(group, matlab ? "ir" : "indices", H5P_DEFAULT);
  HANDLE(values) = H5Dopen2(group, "data", H5P_DEFAULT);
  const hid_t datasets[] = {outer, inner, values};
  for (int k = 0; k < COUNT(datasets); k++)
    PetscCall(Hdf5RequireSources(source->path, datasets[k]));
  Compressed parts = {(Compression)array->place, DatasetNumbers(source, outer),
                      DatasetNumbers(source, inner), DatasetNumbers(source, values)};
  return ScanCompressed(source->path, array, &parts, sink);
}

/* Whole chunks, so that none is decompressed twice. */
static Tile TileSize(const Array *array, hid_t dataset, int64_t columns) {
  HANDLE(creation) = H5Dget_create_plist(dataset);
  hsize_t chunk[3] = {1, 1, 1};
  const bool chunked =
      H5Pget_layout(creation) == H5D_CHUNKED && H5Pget_chunk(creation, 3, chunk) > 0;
  const bool transposed = array->place == COLUMN_MAJOR;
  const int64_t height =
      chunked || !transposed ? (int64_t)chunk[transposed ? array->dimensions - 1 : 0] : 4096;
  const int64_t width = (int64_t)chunk[!transposed];
  Tile tile = {.columns = array->dimensions == 2
                              ? PetscMin(columns, PetscMax(1, TILE / height / width) * width)
                              : columns};
  tile.rows = PetscMax(1, TILE / tile.columns / height) * height;
  return tile;
}

static PetscErrorCode ReadTile(const Source *source, const Array *array, hid_t dataset, Tile tile,
                               int part, double *out) {
  HANDLE(type) = TypeInMemory(dataset, part);
  const int last = array->dimensions - 1;
  hsize_t start[3] = {0};
  hsize_t count[3] = {0};
  for (int k = 0; k <= last; k++) {
    const int stored = array->place == COLUMN_MAJOR ? last - k : k;
    start[stored] = (hsize_t)(k == 0 ? tile.row : last == 1 ? tile.column : 0);
    count[stored] = (hsize_t)(k == 0 ? tile.rows : last == 1 ? tile.columns : array->extents[k]);
  }
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(memory) = H5Screate_simple(array->dimensions, count, NULL);
  if (H5Sget_simple_extent_ndims(space) > 0)
    (void)H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL);
  RequireHere(H5Dread(dataset, type, memory, space, H5P_DEFAULT, out) >= 0,
              "%s: cannot read %s: it is damaged, or compressed by a filter that this HDF5 lacks "
              "(gzip always works)",
              source->path, array->name);
  return PETSC_SUCCESS;
}

PetscErrorCode Hdf5Scan(const Source *source, const Array *array, Sink *sink) {
  SILENCE;
  HANDLE(file) = -1;
  PetscCall(OpenFile(source, &file));
  HANDLE(object) = H5Oopen(file, array->name, H5P_DEFAULT);
  if (array->sparse) return ScanSparse(source, array, object, sink);
  PetscCall(Hdf5RequireSources(source->path, object));
  const Tile size = TileSize(array, object, sink->columns);
  SCRATCH(pool);
  double *values = NULL;
  PetscCall(
      PoolNew(&pool, PetscMin(size.rows, sink->endRow - sink->firstRow) * size.columns, &values));
  for (Tile tile = {.row = sink->firstRow}; tile.row < sink->endRow; tile.row += tile.rows) {
    tile.rows = PetscMin(size.rows - tile.row % size.rows, sink->endRow - tile.row);
    for (tile.column = 0; tile.column < sink->columns; tile.column += tile.columns) {
      tile.columns = PetscMin(size.columns, sink->columns - tile.column);
      PetscCall(ReadTile(source, array, object, tile, sink->part, values));
      SinkTile(sink, tile, array->place == COLUMN_MAJOR, values);
    }
  }
  return PETSC_SUCCESS;
}
