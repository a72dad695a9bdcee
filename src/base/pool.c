#include "base/pool.h"

#include "base/fault.h"

#include <sys/mman.h>

enum { CACHE_LINE = 64, PAGE = 4096, HUGE_PAGE = 2 << 20 };

struct PoolBlock {
  struct PoolBlock *next;
};

/* Huge pages make the first touch of a matrix, and every sweep over it, cheaper. */
static void AskForHugePages(char *start, size_t bytes) {
#ifdef MADV_HUGEPAGE
  const size_t lead = PAGE - (uintptr_t)start % PAGE;
  if (bytes >= 2 * (size_t)HUGE_PAGE) (void)madvise(start + lead, bytes - lead, MADV_HUGEPAGE);
#endif
}

PetscErrorCode PoolAllocate(Pool *pool, size_t count, size_t size, void *result) {
  const bool representable = count < SIZE_MAX / 2 / size;
  struct PoolBlock *block = representable ? calloc(1, count * size + CACHE_LINE) : NULL;
  if (!block) {
    return Fail(PETSC_COMM_SELF, PETSC_ERR_MEM, "out of memory: %.3g GB more were needed",
                1e-9 * (double)count * (double)size);
  }
  AskForHugePages((char *)block, count * size);
  block->next = *pool;
  *pool = block;
  void *start = (char *)block + CACHE_LINE - (uintptr_t)block % CACHE_LINE;
  memcpy(result, &start, sizeof start);
  return PETSC_SUCCESS;
}

PetscErrorCode PoolCopyText(Pool *pool, const char *text, const char **copy) {
  char *space = NULL;
  if (text) {
    PetscCall(PoolNew(pool, strlen(text) + 1, &space));
    memcpy(space, text, strlen(text) + 1);
  }
  *copy = space;
  return PETSC_SUCCESS;
}

PetscErrorCode PoolAllocateAll(MPI_Comm comm, Pool *pool, size_t count, size_t size, void *result) {
  void *start = NULL;
  Together(comm, PoolAllocate(pool, count, size, &start));
  memcpy(result, &start, sizeof start);
  return PETSC_SUCCESS;
}

PetscErrorCode PoolCopyTextAll(MPI_Comm comm, Pool *pool, const char *text, const char **copy) {
  const char *made = NULL;
  Together(comm, PoolCopyText(pool, text, &made));
  *copy = made;
  return PETSC_SUCCESS;
}

void PoolFree(Pool *pool) {
  while (*pool) {
    struct PoolBlock *block = *pool;
    *pool = block->next;
    free(block);
  }
}

void CopyReals(double *to, const double *from, PetscInt count) {
  if (count > 0 && to != from) memcpy(to, from, (size_t)count * sizeof *to);
}

void FillReals(double *to, double value, PetscInt count) {
  for (PetscInt i = 0; i < count; i++) to[i] = value;
}
