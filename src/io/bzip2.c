/* The bytes of a bzip2 file. Parallel compressors write several streams, one after another. */
#include "io/stream.h"

#include <bzlib.h>
#include <errno.h>

enum { INPUT = 1 << 16, MOST_OUTPUT = 1 << 30 };

/* A block of 46 MB of one byte shrinks to some 30 bytes. */
static const double greatestRatio = 2e6;

typedef struct {
  Pool pool; /* holds this */
  FILE *file;
  bz_stream decoder;
  bool decoding; /* within a stream */
  char input[INPUT];
} Bzip2;

static void EndDecoding(Bzip2 *bzip2) {
  if (bzip2->decoding) (void)BZ2_bzDecompressEnd(&bzip2->decoder);
  bzip2->decoding = false;
}

static PetscErrorCode Read(Stream *stream, void *to, size_t bytes, size_t *got) {
  Bzip2 *bzip2 = stream->handle;
  bz_stream *decoder = &bzip2->decoder;
  for (*got = 0; *got < bytes;) {
    if (!decoder->avail_in) {
      decoder->next_in = bzip2->input;
      decoder->avail_in = (unsigned)fread(bzip2->input, 1, INPUT, bzip2->file);
      RequireHere(!ferror(bzip2->file), "%s: %s", stream->path, strerror(errno));
    }
    const bool drained = !decoder->avail_in;
    if (drained && !bzip2->decoding) break;
    if (!bzip2->decoding) bzip2->decoding = BZ2_bzDecompressInit(decoder, 0, 0) == BZ_OK;
    const unsigned room = (unsigned)PetscMin(bytes - *got, (size_t)MOST_OUTPUT);
    decoder->next_out = (char *)to + *got;
    decoder->avail_out = room;
    const int code = bzip2->decoding ? BZ2_bzDecompress(decoder) : BZ_MEM_ERROR;
    if (code == BZ_MEM_ERROR) return Fail(PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory");
    *got += room - decoder->avail_out;
    RequireHere(code == BZ_OK || code == BZ_STREAM_END, "%s: the bzip2 data is damaged",
                stream->path);
    RequireHere(code == BZ_STREAM_END || !drained || decoder->avail_out < room,
                "%s: the bzip2 data is truncated", stream->path);
    if (code == BZ_STREAM_END) EndDecoding(bzip2);
  }
  return PETSC_SUCCESS;
}

static void Rewind(Stream *stream) {
  Bzip2 *bzip2 = stream->handle;
  EndDecoding(bzip2);
  bzip2->decoder.avail_in = 0;
  rewind(bzip2->file);
}

static void Close(Stream *stream) {
  Bzip2 *bzip2 = stream->handle;
  Pool pool = bzip2->pool;
  EndDecoding(bzip2);
  if (bzip2->file) (void)fclose(bzip2->file);
  PoolFree(&pool);
}

PetscErrorCode Bzip2Open(const char *path, int64_t bytes, Stream *stream) {
  Pool pool = NULL;
  Bzip2 *bzip2 = NULL;
  PetscCall(PoolNew(&pool, 1, &bzip2));
  bzip2->pool = pool;
  bzip2->file = fopen(path, "rbe");
  *stream = (Stream){.path = path,
                     .size = (int64_t)fmin((double)bytes * greatestRatio, 0x1p62),
                     .compressed = true,
                     .handle = bzip2,
                     .read = Read,
                     .rewind = Rewind,
                     .close = Close};
  RequireHere(bzip2->file, "%s: %s", path, strerror(errno));
  return PETSC_SUCCESS;
}
