/* Where the columns are cells of some space, two rows that share one of them tend to share more.
 * Where the entries are scattered, such rows share no more than any two do. */
#include "base/random.h"
#include "operator/partition.h"

enum { MOST_PAIRS = 20000 };

/* Rows that meet must share so many times what others do, and more than chance explains. */
static const double leastFactor = 4, leastShared = 30;

static double CountShared(const Sparse *sparse, PetscInt first, PetscInt second) {
  size_t a = sparse->starts[first];
  size_t b = sparse->starts[second];
  double shared = 0;
  while (a < sparse->starts[first + 1] && b < sparse->starts[second + 1]) {
    const PetscInt left = SparseGlobalColumn(sparse, sparse->columns[a]);
    const PetscInt right = SparseGlobalColumn(sparse, sparse->columns[b]);
    shared += left == right;
    a += left <= right;
    b += right <= left;
  }
  return shared;
}

PetscErrorCode PatternIsLocal(Sparse *sparse, bool *local) {
  Operator *op = &sparse->base;
  const PetscInt stride = op->rows / MOST_PAIRS + 1;
  SCRATCH(pool);
  PetscInt *latest = NULL; /* row with an entry in each column, counted from 1 */
  double shared[2] = {0};  /* beyond that entry, and with any earlier row */
  PetscCall(PoolNewAll(op->channel.comm, &pool, SparseLocalColumns(sparse), &latest));
  for (PetscInt i = 0; i < op->rows; i++) {
    const size_t start = sparse->starts[i];
    const size_t length = sparse->starts[i + 1] - start;
    if (length && i % stride == 0) {
      const double draws[] = {RandomUniform((RandomStream){0}, i, 0),
                              RandomUniform((RandomStream){0}, i, 1)};
      const PetscInt met = latest[sparse->columns[start + (size_t)(draws[0] * (double)length)]];
      if (met) shared[0] += CountShared(sparse, i, met - 1) - 1;
      if (met) shared[1] += CountShared(sparse, i, (PetscInt)(draws[1] * (double)i));
    }
    for (size_t at = start; at < start + length; at++) latest[sparse->columns[at]] = i + 1;
  }
  PetscCall(ChannelSum(&op->channel, shared, 2));
  *local = shared[0] > leastFactor * shared[1] + leastShared;
  return PETSC_SUCCESS;
}
