#include "io/shared_file.h"

#include "operator/exchange.h"
#include "operator/operator.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>
#include <zlib.h>

enum { PIECE = 1 << 20, WORD = sizeof(double) };

void DescriptorClose(const int *file) {
  if (*file >= 0) (void)close(*file);
}

static bool Transfer(int file, bool writing, char *data, size_t bytes, int64_t offset) {
  for (size_t done = 0; done < bytes;) {
    const ssize_t count = writing ? pwrite(file, data + done, bytes - done, offset + (int64_t)done)
                                  : pread(file, data + done, bytes - done, offset + (int64_t)done);
    if (count == 0) errno = EIO;
    if (count <= 0 && errno != EINTR) return false;
    done += (size_t)PetscMax(count, 0);
  }
  return true;
}

bool WriteAt(int file, const void *data, size_t bytes, int64_t offset) {
  return Transfer(file, true, (char *)data, bytes, offset);
}

bool ReadAt(int file, void *data, size_t bytes, int64_t offset) {
  return Transfer(file, false, data, bytes, offset);
}

/* The first entry from `index` on that begins a page. */
static int64_t NextPage(int64_t offset, int64_t index) {
  return index + (SHARED_PAGE - (offset + index * WORD) % SHARED_PAGE) % SHARED_PAGE / WORD;
}

static Span Between(int64_t first, int64_t end) {
  return (Span){(PetscInt)first, (PetscInt)PetscMax(end - first, 0)};
}

static void WriteSpan(int file, int64_t offset, Span span, const double *values, int *cause) {
  if (!*cause &&
      !WriteAt(file, values, (size_t)span.count * WORD, offset + (int64_t)span.first * WORD))
    *cause = errno;
}

/* A whole page goes to the owner of its first entry, who fetches the rest of it. */
PetscErrorCode SharedWrite(Channel *channel, int file, int64_t offset, PetscLayout layout,
                           const double *local, int *cause) {
  if (channel->size == 1) {
    WriteSpan(file, offset, (Span){0, layout->n}, local, cause);
    return PETSC_SUCCESS;
  }
  const int64_t head = PetscMin(NextPage(offset, 0), layout->N);
  const int64_t tail = PetscMax(head, NextPage(offset, layout->N + 1L) - SHARED_PAGE / WORD);
  const int64_t first = NextPage(offset, layout->rstart);
  const int64_t end = PetscMin(NextPage(offset, layout->rend), tail);
  const Span own = Between(first, PetscMin(layout->rend, end));
  const Span fetched[] = {Between(PetscMax(first, layout->rend), end),
                          Between(0, channel->rank ? 0 : head),
                          Between(tail, channel->rank ? 0 : layout->N)};
  SCRATCH(pool);
  __attribute__((cleanup(ExchangeDestroy))) Exchange exchange = {0};
  PetscInt *indices = NULL;
  PetscInt count = 0;
  PetscCall(PoolNewAll(channel->comm, &pool, COUNT(fetched) * SHARED_PAGE / WORD, &indices));
  for (int k = 0; k < COUNT(fetched); k++) {
    for (PetscInt j = 0; j < fetched[k].count; j++) indices[count++] = fetched[k].first + j;
  }
  PetscCall(ExchangeCreate(layout, count, indices, &pool, &exchange));
  PetscCall(ExchangeFetch(&exchange, channel, local));
  if (own.count) WriteSpan(file, offset, own, local + (first - layout->rstart), cause);
  const double *values = exchange.copies;
  for (int k = 0; k < COUNT(fetched); values += fetched[k++].count)
    WriteSpan(file, offset, fetched[k], values, cause);
  return PETSC_SUCCESS;
}

uint64_t PieceChecksum(const void *data, size_t bytes, int64_t offset, int64_t end) {
  return crc32_combine(crc32_z(0, data, bytes), 0, end - offset - (int64_t)bytes);
}

static PetscErrorCode ChecksumShare(const char *path, int64_t from, int64_t to, int64_t end,
                                    uint64_t *checksum) {
  DESCRIPTOR(file) = open(path, O_RDONLY | O_CLOEXEC);
  SCRATCH(pool);
  char *piece = NULL;
  PetscCall(PoolNew(&pool, PIECE, &piece));
  (void)posix_fadvise(file, 0, 0, POSIX_FADV_DONTNEED);
  for (int64_t at = from; at < to; at += PIECE) {
    const size_t bytes = (size_t)PetscMin(PIECE, to - at);
    RequireHere(ReadAt(file, piece, bytes, at), "%s: cannot read: %s", path, strerror(errno));
    *checksum ^= PieceChecksum(piece, bytes, at, end);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SharedChecksum(Channel *channel, const char *path, int64_t first, int64_t end,
                              uint64_t *checksum) {
  const int64_t from = first + EvenStart(end - first, channel->rank, channel->size);
  const int64_t to = first + EvenStart(end - first, channel->rank + 1, channel->size);
  *checksum = 0;
  Together(channel->comm, ChecksumShare(path, from, to, end, checksum));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, checksum, 1, MPI_UINT64_T, MPI_BXOR, channel->comm));
  return PETSC_SUCCESS;
}
