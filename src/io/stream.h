/* Bytes from a file, a gzip or bzip2 file, or a member of a zip archive. Nothing here is
 * collective. */
#pragma once

#include "base/fault.h"
#include "base/pool.h"

#include <zlib.h>

typedef struct Stream Stream;

struct Stream {
  const char *path;
  int64_t position;
  int64_t size; /* exact, or an upper bound if `compressed` */
  bool compressed;
  void *handle;
  /* Gives fewer bytes only at the end. */
  PetscErrorCode (*read)(Stream *stream, void *to, size_t bytes, size_t *got);
  PetscErrorCode (*seek)(Stream *stream, int64_t position); /* NULL: forward only, by reading */
  void (*rewind)(Stream *stream); /* without `seek`, the way back; may be NULL */
  void (*close)(Stream *stream);
};

/* Declares a stream that is closed on every way out of the block. */
#define STREAM(name) __attribute__((cleanup(StreamClose))) Stream name = {0}

/* Whether the file, as it is stored, has these bytes there; at most 16, and none of them 0. */
bool FileHasAt(const char *path, int64_t position, const char *signature);

PetscErrorCode StreamOpen(const char *path, Stream *stream);
void StreamClose(Stream *stream);
PetscErrorCode StreamRead(Stream *stream, void *to, size_t bytes, size_t *got);

/* Fails if the stream ends first. */
PetscErrorCode StreamReadAt(Stream *stream, int64_t position, void *to, size_t bytes);

/* Reads a compressed stream to its end, where its checksum is. */
PetscErrorCode StreamVerify(Stream *stream);

/* For StreamOpen, in a build with libbz2. The file has `bytes` bytes. */
PetscErrorCode Bzip2Open(const char *path, int64_t bytes, Stream *stream);
