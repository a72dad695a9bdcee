/* A file that all ranks write and read at once.
 *
 * Linux's NFS client sends whole pages, so two nodes that write parts of one page overwrite each
 * other's bytes. Here every page has one writer, and no locks are needed. */
#pragma once

#include "base/channel.h"
#include "base/fault.h"

/* The largest page of any processor that Linux runs on. */
enum { SHARED_PAGE = 1 << 16 };

void DescriptorClose(const int *file);
#define DESCRIPTOR(name) __attribute__((cleanup(DescriptorClose))) int name

/* Not collective. False if not all bytes could be moved; errno then says why. */
bool WriteAt(int file, const void *data, size_t bytes, int64_t offset);
bool ReadAt(int file, void *data, size_t bytes, int64_t offset);

/* Collective. Writes a distributed vector in global order. Rank 0 writes the pages that it fills
 * only in part, and so may write whatever lies around it. A failed write sets `cause` to errno. */
PetscErrorCode SharedWrite(Channel *channel, int file, int64_t offset, PetscLayout layout,
                           const double *local, int *cause);

/* A CRC is linear, so that of bytes up to `end` is the exclusive or of these for their pieces. */
uint64_t PieceChecksum(const void *data, size_t bytes, int64_t offset, int64_t end);

/* Collective. The CRC-32 of a range, as the file system holds it and not as it is cached here. */
PetscErrorCode SharedChecksum(Channel *channel, const char *path, int64_t first, int64_t end,
                              uint64_t *checksum);
