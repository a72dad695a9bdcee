#include "io/stream.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

enum { DEFLATE_RATIO = 1032, SKIP = 1 << 16 };

static PetscErrorCode FileRead(Stream *stream, void *to, size_t bytes, size_t *got) {
  int code = Z_OK;
  *got = gzfread(to, 1, bytes, stream->handle);
  if (*got < bytes) (void)gzerror(stream->handle, &code);
  RequireHere(code != Z_ERRNO, "%s: %s", stream->path, strerror(errno));
  RequireHere(code == Z_OK, "%s: the gzip data is %s", stream->path,
              code == Z_BUF_ERROR ? "truncated" : "damaged");
  return PETSC_SUCCESS;
}

static PetscErrorCode FileSeek(Stream *stream, int64_t position) {
  RequireHere(gzseek(stream->handle, position, SEEK_SET) == position,
              "%s: cannot seek to byte %" PRId64, stream->path, position);
  return PETSC_SUCCESS;
}

static void FileClose(Stream *stream) {
  (void)gzclose(stream->handle);
}

bool FileHasAt(const char *path, int64_t position, const char *signature) {
  char found[16];
  const size_t length = PetscMin(strlen(signature), sizeof found);
  const int file = open(path, O_RDONLY | O_CLOEXEC);
  if (file < 0) return false;
  const bool whole = pread(file, found, length, position) == (ssize_t)length;
  (void)close(file);
  return whole && !memcmp(found, signature, length);
}

PetscErrorCode StreamOpen(const char *path, Stream *stream) {
  struct stat about;
  RequireHere(!stat(path, &about), "%s: %s", path, strerror(errno));
  RequireHere(S_ISREG(about.st_mode), "%s is %s", path,
              S_ISDIR(about.st_mode) ? "a directory"
                                     : "not a regular file, which every rank must be able to read");
  if (FileHasAt(path, 0, "BZh") && FileHasAt(path, 4, "1AY&SY")) {
#ifdef ABPG_HAVE_BZIP2
    return Bzip2Open(path, about.st_size, stream);
#else
    return Refuse(PETSC_COMM_SELF,
                  "%s: bzip2 files need the library libbz2, which this abpg was built without",
                  path);
#endif
  }
  gzFile file = gzopen(path, "rbe");
  RequireHere(file, "%s: %s", path, strerror(errno));
  const bool compressed = !gzdirect(file);
  *stream = (Stream){.path = path,
                     .size = about.st_size * (compressed ? DEFLATE_RATIO : 1),
                     .compressed = compressed,
                     .handle = file,
                     .read = FileRead,
                     .seek = FileSeek,
                     .close = FileClose};
  return PETSC_SUCCESS;
}

void StreamClose(Stream *stream) {
  if (stream->handle) stream->close(stream);
  stream->handle = NULL;
}

PetscErrorCode StreamRead(Stream *stream, void *to, size_t bytes, size_t *got) {
  PetscCall(stream->read(stream, to, bytes, got));
  stream->position += (int64_t)*got;
  return PETSC_SUCCESS;
}

static PetscErrorCode SkipTo(Stream *stream, int64_t position) {
  char waste[SKIP];
  for (size_t got = 1; got && stream->position < position;) {
    PetscCall(StreamRead(stream, waste, (size_t)PetscMin(SKIP, position - stream->position), &got));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode StreamReadAt(Stream *stream, int64_t position, void *to, size_t bytes) {
  const bool near = position >= stream->position && position - stream->position < 4096;
  if (stream->seek && !near) {
    PetscCall(stream->seek(stream, position));
    stream->position = position;
  }
  if (stream->rewind && position < stream->position) {
    stream->rewind(stream);
    stream->position = 0;
  }
  PetscCall(SkipTo(stream, position));
  size_t got = 0;
  if (stream->position == position) PetscCall(StreamRead(stream, to, bytes, &got));
  RequireHere(got == bytes, "%s: the file is truncated: it ends before byte %" PRId64, stream->path,
              position + (int64_t)bytes);
  return PETSC_SUCCESS;
}

PetscErrorCode StreamVerify(Stream *stream) {
  return stream->compressed ? SkipTo(stream, INT64_MAX) : PETSC_SUCCESS;
}
