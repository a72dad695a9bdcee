/* Memory that stays allocated, but not resident. */
#pragma once

#include "base/compat.h"

#include <sys/mman.h>
#include <unistd.h>

/* Gives the system the whole pages of a long array on the heap. They then read as zeros, and take
 * memory again only when they are written. */
static inline void ReleaseReals(double *values, PetscInt count) {
  enum { LONG = 1 << 21 };
  const size_t page = (size_t)sysconf(_SC_PAGESIZE);
  const size_t lead = page - (uintptr_t)values % page;
  const size_t bytes = (size_t)count * sizeof *values;
  if (bytes >= LONG)
    (void)madvise((char *)values + lead, (bytes - lead) / page * page, MADV_DONTNEED);
}
