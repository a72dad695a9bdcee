/* NumPy's archive of arrays, and SciPy's sparse matrix in one. */
#include "io/formats/npy.h"

#include <zip.h>

/* A larger member that is not compressed is read in parts, without its checksum. */
static const int64_t largestChecked = 64 << 20;

typedef struct {
  zip_t *archive;
  zip_file_t *file;
} Member;

static PetscErrorCode MemberRead(Stream *stream, void *to, size_t bytes, size_t *got) {
  zip_file_t *file = ((Member *)stream->handle)->file;
  const zip_int64_t count = zip_fread(file, to, bytes);
  RequireHere(count >= 0, "%s: the archive is damaged: %s", stream->path, zip_file_strerror(file));
  *got = (size_t)count;
  return PETSC_SUCCESS;
}

static PetscErrorCode MemberSeek(Stream *stream, int64_t position) {
  RequireHere(!zip_fseek(((Member *)stream->handle)->file, position, SEEK_SET),
              "%s: the archive is damaged", stream->path);
  return PETSC_SUCCESS;
}

static void MemberClose(Stream *stream) {
  Member *member = stream->handle;
  if (member->file) (void)zip_fclose(member->file);
  if (member->archive) zip_discard(member->archive);
  free(member);
}

static PetscErrorCode OpenArchive(const Source *source, Stream *stream) {
  Member *member = calloc(1, sizeof *member);
  *stream =
      (Stream){.path = source->path, .handle = member, .read = MemberRead, .close = MemberClose};
  if (member) member->archive = zip_open(source->path, ZIP_RDONLY, NULL);
  RequireHere(member && member->archive, "%s: the archive is truncated or damaged", source->path);
  return PETSC_SUCCESS;
}

static PetscErrorCode OpenMember(const Source *source, const char *name, Stream *stream) {
  char file[NAME_LENGTH + 8];
  zip_stat_t about;
  PetscCall(OpenArchive(source, stream));
  Member *member = stream->handle;
  (void)snprintf(file, sizeof file, "%s.npy", name);
  member->file = zip_fopen(member->archive, file, 0);
  RequireHere(member->file && !zip_stat(member->archive, file, 0, &about), "%s: cannot read %s: %s",
              source->path, file, zip_strerror(member->archive));
  RequireHere((double)about.size <= 1100 * (double)source->size,
              "%s: %s declares more than the file can hold", source->path, file);
  stream->size = (int64_t)about.size;
  stream->compressed = about.comp_method != ZIP_CM_STORE || stream->size <= largestChecked;
  stream->seek = stream->compressed ? NULL : MemberSeek;
  return PETSC_SUCCESS;
}

static PetscErrorCode OpenNumbers(const Source *source, const char *name, Stream *stream,
                                  Numbers *numbers) {
  NpyHeader header;
  PetscCall(OpenMember(source, name, stream));
  PetscCall(NpyReadHeader(stream, &header));
  RequireHere(!header.obstacle, "%s: the sparse matrix's %s %s", source->path, name,
              header.obstacle);
  *numbers = StreamNumbers(stream, header.offset, header.count, header.scalar);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReadCompression(const Source *source, int64_t *compression) {
  STREAM(stream);
  NpyHeader header;
  char bytes[12] = "";
  size_t got = 0;
  PetscCall(OpenMember(source, "format", &stream));
  PetscCall(NpyReadHeader(&stream, &header));
  PetscCall(StreamRead(&stream, bytes, sizeof bytes, &got));
  const size_t step = header.scalar.kind == 'U' ? 4 : 1;
  const char name[4] = {bytes[0], bytes[step], bytes[2 * step], 0};
  *compression = !strcmp(name, "csr")   ? BY_ROWS
                 : !strcmp(name, "csc") ? BY_COLUMNS
                                        : BY_COORDINATES;
  RequireHere(*compression != BY_COORDINATES || !strcmp(name, "coo"),
              "%s: the sparse format '%s' is not read; save the matrix after .tocsr()",
              source->path, name);
  return PETSC_SUCCESS;
}

static PetscErrorCode ListSparse(Source *source) {
  STREAM(shapeStream);
  STREAM(dataStream);
  Numbers shape;
  Numbers data;
  double extents[2];
  Array *array = NULL;
  PetscCall(OpenNumbers(source, "shape", &shapeStream, &shape));
  PetscCall(OpenNumbers(source, "data", &dataStream, &data));
  RequireHere(shape.count == 2, "%s: the sparse matrix does not have 2 dimensions", source->path);
  PetscCall(shape.read(&shape, 0, 2, extents));
  RequireHere(fabs(extents[0]) < 0x1p62 && fabs(extents[1]) < 0x1p62, "%s: the shape is damaged",
              source->path);
  PetscCall(
      SourceAdd(source, "A", 2, (int64_t[]){(int64_t)extents[0], (int64_t)extents[1]}, &array));
  array->sparse = true;
  array->single = data.scalar.kind == 'f' && ScalarFitsFloat(data.scalar);
  array->pairs = data.scalar.pairs;
  array->stored = data.count;
  array->serial = dataStream.compressed;
  return ReadCompression(source, &array->place);
}

PetscErrorCode NpzList(Source *source) {
  STREAM(whole);
  PetscCall(OpenArchive(source, &whole));
  // NOLINTNEXTLINE(clang-analyzer-unix.Malloc): the analyser does not see STREAM's clean-up.
  zip_t *archive = ((Member *)whole.handle)->archive;
  if (zip_name_locate(archive, "format.npy", 0) >= 0 &&
      zip_name_locate(archive, "shape.npy", 0) >= 0) {
    return ListSparse(source);
  }
  for (zip_int64_t k = 0; k < zip_get_num_entries(archive, 0); k++) {
    STREAM(stream);
    char name[NAME_LENGTH];
    const char *file = zip_get_name(archive, (zip_uint64_t)k, 0);
    if (!file || !HasExtension(file, ".npy")) continue;
    (void)snprintf(name, sizeof name, "%.*s", (int)strlen(file) - 4, file);
    PetscCall(OpenMember(source, name, &stream));
    PetscCall(NpyAdd(source, name, &stream));
  }
  RequireHere(source->count, "%s: a zip archive without .npy arrays; save a spreadsheet as CSV",
              source->path);
  return PETSC_SUCCESS;
}

PetscErrorCode NpzScan(const Source *source, const Array *array, Sink *sink) {
  STREAM(outer);
  STREAM(inner);
  STREAM(values);
  if (!array->sparse) {
    PetscCall(OpenMember(source, array->name, &values));
    return NpyScanStream(array, &values, sink);
  }
  Compressed parts = {.compression = (Compression)array->place};
  const bool coordinates = parts.compression == BY_COORDINATES;
  PetscCall(OpenNumbers(source, coordinates ? "row" : "indptr", &outer, &parts.outer));
  PetscCall(OpenNumbers(source, coordinates ? "col" : "indices", &inner, &parts.inner));
  PetscCall(OpenNumbers(source, "data", &values, &parts.values));
  PetscCall(ScanCompressed(source->path, array, &parts, sink));
  if (sink->kind == SINK_COUNT) return PETSC_SUCCESS;
  PetscCall(StreamVerify(&outer));
  PetscCall(StreamVerify(&inner));
  return StreamVerify(&values);
}
