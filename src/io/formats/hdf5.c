/* Reading HDF5, and MATLAB's version 7.3 and Octave's, which store each array transposed. Every
 * rank opens the file and reads the tiles of its own rows. A sparse matrix is a group: MATLAB's,
 * Octave's, or AnnData's with data, indices, indptr and the attributes shape and encoding-type. */
#include "io/formats/hdf5_faults.h"
#include "io/formats/hdf5_packing.h"
#include "io/formats/hdf5_read.h"
#include "io/formats/hdf5_sources.h"

enum { TILE = 1 << 21 };

PetscErrorCode Hdf5Open(const Source *source, hid_t *file) {
  HANDLE(access) = AccessWithoutLocks();
  char obstacle[OBSTACLE_LENGTH];
  *file = H5Fopen(source->path, H5F_ACC_RDONLY, access);
  RequireHere(*file >= 0, "%s: the HDF5 file %s", source->path,
              Hdf5Explain(-1, "is truncated or damaged", obstacle));
  return PETSC_SUCCESS;
}

hid_t Hdf5OpenArray(hid_t root, const char *name, bool *octave) {
  static const char mark[] = "OCTAVE_NEW_FORMAT";
  const char *slash = strrchr(name, '/');
  char parent[NAME_LENGTH];
  (void)snprintf(parent, sizeof parent, "%.*s", slash ? (int)(slash - name) : 0, name);
  *octave =
      slash && !strcmp(slash, "/value") && H5Aexists_by_name(root, parent, mark, H5P_DEFAULT) > 0;
  const hid_t object = H5Oopen(root, name, H5P_DEFAULT);
  if (object < 0 || !HasAttribute(object, mark)) return object;
  HANDLE(variable) = object;
  *octave = true;
  return H5Oopen(variable, "value", H5P_DEFAULT);
}

const char *const *Hdf5PartNames(hid_t type) {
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
  const char *const *names = Hdf5PartNames(type);
  return names ? CompoundOf(H5T_NATIVE_DOUBLE, 1, names + part) : H5Tcopy(H5T_NATIVE_DOUBLE);
}

static PetscErrorCode ReadRange(Numbers *numbers, int64_t first, int64_t count, double *out) {
  const hid_t dataset = numbers->offset;
  const hsize_t start[] = {(hsize_t)first, 0}; /* Octave's are columns */
  const hsize_t length[] = {(hsize_t)count, 1};
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(memory) = H5Screate_simple(1, length, NULL);
  HANDLE(type) = TypeInMemory(dataset, numbers->part);
  const int dimensions = H5Sget_simple_extent_ndims(space);
  char obstacle[OBSTACLE_LENGTH];
  RequireHere((dimensions == 1 || dimensions == 2) &&
                  H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, length, NULL) >= 0 &&
                  H5Dread(dataset, type, memory, space, H5P_DEFAULT, out) >= 0,
              "%s: the sparse matrix %s", (const char *)numbers->handle,
              Hdf5Explain(dataset, "is damaged", obstacle));
  return PETSC_SUCCESS;
}

/* MATLAB leaves out the datasets of a matrix without entries. */
Numbers Hdf5Numbers(const Source *source, hid_t dataset) {
  HANDLE(space) = H5Dget_space(dataset);
  const int64_t count = PetscMax(H5Sget_simple_extent_npoints(space), 0);
  return (Numbers){
      .read = ReadRange, .count = count, .handle = (void *)source->path, .offset = dataset};
}

static PetscErrorCode ScanSparse(const Source *source, const Array *array, hid_t group, bool octave,
                                 Sink *sink) {
  const bool matlab = HasAttribute(group, "MATLAB_sparse");
  HANDLE(outer) = H5Dopen2(group, matlab ? "jc" : octave ? "cidx" : "indptr", H5P_DEFAULT);
  HANDLE(inner) = H5Dopen2(group, matlab ? "ir" : octave ? "ridx" : "indices", H5P_DEFAULT);
  HANDLE(values) = H5Dopen2(group, "data", H5P_DEFAULT);
  const hid_t datasets[] = {outer, inner, values};
  for (int k = 0; k < COUNT(datasets); k++)
    PetscCall(Hdf5RequireSources(source->path, datasets[k]));
  Compressed parts = {(Compression)array->place, Hdf5Numbers(source, outer),
                      Hdf5Numbers(source, inner), Hdf5Numbers(source, values)};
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
  char obstacle[OBSTACLE_LENGTH];
  for (int k = 0; k <= last; k++) {
    const int stored = array->place == COLUMN_MAJOR ? last - k : k;
    start[stored] = (hsize_t)(k == 0 ? tile.row : last == 1 ? tile.column : 0);
    count[stored] = (hsize_t)(k == 0 ? tile.rows : last == 1 ? tile.columns : array->extents[k]);
  }
  HANDLE(space) = H5Dget_space(dataset);
  HANDLE(memory) = H5Screate_simple(array->dimensions, count, NULL);
  if (H5Sget_simple_extent_ndims(space) > 0)
    (void)H5Sselect_hyperslab(space, H5S_SELECT_SET, start, NULL, count, NULL);
  RequireHere(H5Dread(dataset, type, memory, space, H5P_DEFAULT, out) >= 0, "%s: the array %s %s",
              source->path, array->name, Hdf5Explain(dataset, "is damaged", obstacle));
  return PETSC_SUCCESS;
}

PetscErrorCode Hdf5Scan(const Source *source, const Array *array, Sink *sink) {
  SILENCE;
  HANDLE(file) = -1;
  PetscCall(Hdf5Open(source, &file));
  bool octave = false;
  HANDLE(object) = Hdf5OpenArray(file, array->name, &octave);
  if (array->sparse) return ScanSparse(source, array, object, octave, sink);
  PetscCall(Hdf5RequireSources(source->path, object));
  const Tile size = TileSize(array, object, sink->columns);
  SCRATCH(pool);
  double *values = NULL;
  Packing packing = {0};
  if (!array->pairs) (void)PackingRead(object, &packing);
  PetscCall(
      PoolNew(&pool, PetscMin(size.rows, sink->endRow - sink->firstRow) * size.columns, &values));
  for (Tile tile = {.row = sink->firstRow}; tile.row < sink->endRow; tile.row += tile.rows) {
    tile.rows = PetscMin(size.rows - tile.row % size.rows, sink->endRow - tile.row);
    for (tile.column = 0; tile.column < sink->columns; tile.column += tile.columns) {
      tile.columns = PetscMin(size.columns, sink->columns - tile.column);
      PetscCall(ReadTile(source, array, object, tile, sink->part, values));
      const bool missing = PackingUndo(&packing, tile.rows * tile.columns, values);
      RequireHere(!missing || source->options.missing != MISSING_REFUSE,
                  "%s: %s has missing values, marked by its _FillValue or missing_value; fill them "
                  "in, or mask them with -weights",
                  source->path, array->name);
      SinkTile(sink, tile, array->place == COLUMN_MAJOR, values);
    }
  }
  return PETSC_SUCCESS;
}
