/* Memory with one owner: all that a pool handed out is freed with it. */
#pragma once

#include "base/compat.h"

typedef struct PoolBlock *Pool; /* NULL is the empty pool */

/* `count` zeroed items of `size` bytes, aligned to a cache line. `result` is a pointer's address.
 */
PetscErrorCode PoolAllocate(Pool *pool, size_t count, size_t size, void *result);
PetscErrorCode PoolCopyText(Pool *pool, const char *text, const char **copy);
void PoolFree(Pool *pool);

#define PoolNew(pool, count, result) \
  PoolAllocate(pool, (size_t)(count), sizeof(__typeof__(**(result))), result)

/* Collective, and fails on all ranks if it does on one. Outside Together(), memory comes from
 * these: a rank that returned alone would leave the others waiting. */
PetscErrorCode PoolAllocateAll(MPI_Comm comm, Pool *pool, size_t count, size_t size, void *result);
PetscErrorCode PoolCopyTextAll(MPI_Comm comm, Pool *pool, const char *text, const char **copy);

#define PoolNewAll(comm, pool, count, result) \
  PoolAllocateAll(comm, pool, (size_t)(count), sizeof(__typeof__(**(result))), result)

/* Declares a pool that is freed on every way out of the block. */
#define SCRATCH(name) __attribute__((cleanup(PoolFree))) Pool name = NULL

/* Copying or clearing nothing is allowed with any pointer. */
void CopyReals(double *to, const double *from, PetscInt count);
void FillReals(double *to, double value, PetscInt count);
