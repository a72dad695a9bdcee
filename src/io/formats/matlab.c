/* MATLAB's version 4 to 7 files, through matio. A variable has at most 2 GB and is often compressed
 * as a whole, so a rank reads all of one; version 7.3 is read in parts, as HDF5. */
#include "io/formats/matlab_handles.h"
#include "io/numbers.h"

/* Moves `at` past a variable of version 4, in whose type the tens give the kind of number. */
static PetscErrorCode SkipVersion4(Stream *stream, bool big, double *at) {
  static const double sizes[10] = {8, 4, 4, 2, 2, 1};
  double words[5];
  Numbers header = StreamNumbers(stream, (int64_t)*at, COUNT(words), (Scalar){'u', 4, big});
  PetscCall(header.read(&header, 0, COUNT(words), words));
  *at += 20 + words[4] + words[1] * words[2] * (1 + words[3]) * sizes[(int64_t)words[0] / 10 % 10];
  return PETSC_SUCCESS;
}

static PetscErrorCode SkipVersion5(Stream *stream, bool big, double *at) {
  double tag[2];
  Numbers words = StreamNumbers(stream, (int64_t)*at, COUNT(tag), (Scalar){'u', 4, big});
  PetscCall(words.read(&words, 0, COUNT(tag), tag));
  *at += 8 + tag[1];
  return PETSC_SUCCESS;
}

/* matio reads a truncated file without complaint, as zeros. */
static PetscErrorCode CheckLengths(const Source *source) {
  STREAM(stream);
  char start[4];
  PetscCall(StreamOpen(source->path, &stream));
  RequireHere(!stream.compressed, "%s: unpack this compressed MATLAB file first", source->path);
  PetscCall(StreamReadAt(&stream, 0, start, sizeof start));
  const bool version4 = memchr(start, 0, sizeof start); /* later versions open with text */
  const bool big = version4 ? start[2] != 0 : FileHasAt(source->path, FILE_HEADER - 2, "MI");
  double at = version4 ? 0 : FILE_HEADER;
  while (at < (double)stream.size)
    PetscCall(version4 ? SkipVersion4(&stream, big, &at) : SkipVersion5(&stream, big, &at));
  RequireHere(at == (double)stream.size, "%s: the MATLAB file is truncated", source->path);
  return PETSC_SUCCESS;
}

static bool IsNumeric(const matvar_t *variable) {
  return variable->class_type >= MAT_C_SPARSE && variable->class_type <= MAT_C_UINT64;
}

static bool IsOneStruct(const matvar_t *variable) {
  return variable->class_type == MAT_C_STRUCT && variable->rank == 2 && variable->dims[0] == 1 &&
         variable->dims[1] == 1 && variable->data;
}

/* Reads the variable that `name` starts with, and follows the rest of the name to a field. */
static PetscErrorCode ReadVariable(const Source *source, const char *name, matvar_t **owner,
                                   matvar_t **variable) {
  FILE_HANDLE(file) = Mat_Open(source->path, MAT_ACC_RDONLY);
  char parts[NAME_LENGTH];
  char *rest = parts;
  (void)snprintf(parts, sizeof parts, "%s", name);
  *variable = *owner = file ? Mat_VarRead(file, strsep(&rest, "/")) : NULL;
  while (rest && *variable && IsOneStruct(*variable))
    *variable = Mat_VarGetStructFieldByName(*variable, strsep(&rest, "/"), 0);
  RequireHere(!rest && *variable && (*variable)->data, "%s: the variable %s is damaged",
              source->path, name);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddVariable(Source *source, const char *name, const matvar_t *variable) {
  int64_t extents[3] = {0};
  Array *array = NULL;
  for (int k = 0; k < PetscMin(variable->rank, 3); k++) extents[k] = (int64_t)variable->dims[k];
  PetscCall(SourceAdd(source, name, variable->rank, extents, &array));
  array->sparse = variable->class_type == MAT_C_SPARSE;
  array->single = variable->class_type == MAT_C_SINGLE;
  if (!IsNumeric(variable)) array->obstacle = "does not hold plain numbers";
  if (variable->class_type == MAT_C_STRUCT)
    array->obstacle = ArraySize(array) == 1 ? "is a struct; name a field, as in FILE:run/A"
                                            : "is an array of structs; save one of them";
  array->pairs = variable->isComplex;
  if (!array->sparse && ArraySize(array) > 1100 * (double)source->size)
    array->obstacle = "declares more than the file holds";
  if (!array->sparse || array->obstacle) return PETSC_SUCCESS;
  VARIABLE(owner) = NULL;
  matvar_t *whole = NULL;
  PetscCall(ReadVariable(source, name, &owner, &whole));
  array->stored = ((const mat_sparse_t *)whole->data)->ndata;
  /* Version 4 has these among the values, not in the header. */
  for (int k = 0; k < 2; k++) array->extents[k] = (int64_t)whole->dims[k];
  array->pairs = whole->isComplex;
  if (ArraySize(array) == 0) array->obstacle = "is empty";
  return PETSC_SUCCESS;
}

/* Lists the numeric fields as parent/field, as far as there is room. The length of a name limits
 * the depth. NOLINTNEXTLINE(misc-no-recursion) */
static PetscErrorCode AddFields(Source *source, const char *parent, matvar_t *variable) {
  if (!IsOneStruct(variable)) return PETSC_SUCCESS;
  char *const *names = Mat_VarGetStructFieldnames(variable);
  for (size_t k = 0; names && k < Mat_VarGetNumberOfFields(variable); k++) {
    char name[NAME_LENGTH];
    matvar_t *field = Mat_VarGetStructFieldByIndex(variable, k, 0);
    if (!field || !field->dims || !names[k] || source->count == MOST_ARRAYS) continue;
    if (snprintf(name, sizeof name, "%s/%s", parent, names[k]) >= NAME_LENGTH) continue;
    PetscCall(IsNumeric(field) ? AddVariable(source, name, field) : AddFields(source, name, field));
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode AddAll(Source *source, bool fields) {
  FILE_HANDLE(file) = Mat_Open(source->path, MAT_ACC_RDONLY);
  RequireHere(file, "%s: the MATLAB file is damaged", source->path);
  for (;;) {
    VARIABLE(variable) = Mat_VarReadNextInfo(file);
    if (!variable) return PETSC_SUCCESS;
    if (!variable->name || !variable->name[0] || !variable->dims) continue;
    PetscCall(fields ? AddFields(source, variable->name, variable)
                     : AddVariable(source, variable->name, variable));
  }
}

/* The variables come first, so that FILE:3 is the third of them. */
PetscErrorCode MatlabList(Source *source) {
  source->serial = true; /* matio reads a variable whole */
  PetscCall(CheckLengths(source));
  PetscCall(AddAll(source, false));
  for (int k = 0; k < source->count; k++) {
    /* Only a variable that cannot be read as it is may be a struct. */
    if (source->arrays[k].obstacle) return AddAll(source, true);
  }
  return PETSC_SUCCESS;
}

static Scalar ScalarOf(enum matio_types type) {
  const bool real = type == MAT_T_DOUBLE || type == MAT_T_SINGLE;
  const bool isSigned =
      type == MAT_T_INT8 || type == MAT_T_INT16 || type == MAT_T_INT32 || type == MAT_T_INT64;
  return (Scalar){real ? 'f' : isSigned ? 'i' : 'u', (int)Mat_SizeOf(type), false};
}

static void *PartOf(const matvar_t *variable, void *data, int part) {
  const mat_complex_split_t *split = data;
  return !variable->isComplex || !data ? data : part ? split->Im : split->Re;
}

PetscErrorCode MatlabScan(const Source *source, const Array *array, Sink *sink) {
  VARIABLE(owner) = NULL;
  matvar_t *variable = NULL;
  PetscCall(ReadVariable(source, array->name, &owner, &variable));
  const Scalar scalar = ScalarOf(variable->data_type);
  RequireHere(!variable->isComplex == !array->pairs, "%s: the variable %s is damaged", source->path,
              array->name);
  if (!array->sparse) {
    RequireHere(scalar.size && (double)variable->nbytes >= ArraySize(array) * scalar.size,
                "%s: the variable %s is damaged", source->path, array->name);
    Numbers values = MemoryNumbers(PartOf(variable, variable->data, sink->part),
                                   (int64_t)ArraySize(array), scalar);
    return ScanDense(array, &values, true, sink);
  }
  const mat_sparse_t *sparse = variable->data;
  const Scalar index = {'u', sizeof *sparse->ir, false};
  const int64_t count = PetscMin(sparse->ndata, sparse->nir);
  Compressed parts = {BY_COLUMNS, MemoryNumbers(sparse->jc, sparse->njc, index),
                      MemoryNumbers(sparse->ir, count, index),
                      MemoryNumbers(PartOf(variable, sparse->data, sink->part), count, scalar)};
  return ScanCompressed(source->path, array, &parts, sink);
}
