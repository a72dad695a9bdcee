/* Building a sparse matrix and reading its rows back. */
#include "operator/stored/sparse.h"

#include "base/capacity.h"
#include "base/simd.h"

Row SparseLocalRow(Sparse *sparse, PetscInt local) {
  const size_t start = sparse->starts[local];
  const PetscInt count = (PetscInt)(sparse->starts[local + 1] - start);
  if (!sparse->base.single)
    return (Row){count, sparse->columns + start, (const double *)sparse->values + start};
  for (PetscInt k = 0; k < count; k++)
    sparse->rowValues[k] = SparseValue(sparse, start + (size_t)k);
  return (Row){count, sparse->columns + start, sparse->rowValues};
}

PetscInt SparseLocalColumn(const Sparse *sparse, PetscInt global) {
  PetscLayout own = sparse->base.columnLayout;
  PetscInt ghost = -1;
  if (global >= own->rstart && global < own->rend) return global - own->rstart;
  (void)PetscFindInt(global, sparse->exchange.count, sparse->ghosts, &ghost);
  return ghost < 0 ? -1 : own->n + ghost;
}

/* On one rank the columns are global already. */
static PetscErrorCode SparseGetRow(Operator *op, PetscInt local, Row *row) {
  Sparse *sparse = (Sparse *)op;
  *row = SparseLocalRow(sparse, local);
  if (op->channel.size == 1) return PETSC_SUCCESS;
  for (PetscInt k = 0; k < row->count; k++)
    sparse->rowColumns[k] = SparseGlobalColumn(sparse, row->columns[k]);
  row->columns = sparse->rowColumns;
  return PETSC_SUCCESS;
}

static PetscErrorCode SparseDestroy(Operator *op) {
  PetscCall(SparseGridDestroy(&((Sparse *)op)->grid));
  return ExchangeDestroy(&((Sparse *)op)->exchange);
}

static const OperatorKind sparseKind = {.name = "sparse",
                                        .fused = true,
                                        .sweep = SparseSweep,
                                        .getRow = SparseGetRow,
                                        .destroy = SparseDestroy,
                                        .sweepMany = SparseSweepMany};

Sparse *SparseOf(Operator *op) {
  return op->kind == &sparseKind ? (Sparse *)op : NULL;
}

double SparseBytes(double rows, double nonzeros, double globalColumns, bool single) {
  const double entryBytes = (double)(sizeof(PetscInt) + (single ? sizeof(float) : sizeof(double)));
  const double touchedColumnBytes = 4 * sizeof(double);
  return nonzeros * entryBytes + rows * sizeof(size_t) +
         fmin(nonzeros, globalColumns) * touchedColumnBytes;
}

static PetscErrorCode Allocate(Sparse *sparse, const int64_t *lengths) {
  Operator *op = &sparse->base;
  int64_t longest = 0;
  PetscCall(PoolNew(&op->pool, op->rows + 1, &sparse->starts));
  for (PetscInt i = 0; i < op->rows; i++) {
    sparse->starts[i + 1] = sparse->starts[i] + (size_t)lengths[i];
    longest = PetscMax(longest, lengths[i]);
  }
  const size_t total = sparse->starts[op->rows];
  PetscCall(PoolNew(&op->pool, total + SPARSE_LOOKAHEAD, &sparse->columns));
  PetscCall(
      PoolAllocate(&op->pool, total, op->single ? sizeof(float) : sizeof(double), &sparse->values));
  PetscCall(PoolNew(&op->pool, longest, &sparse->rowColumns));
  return PoolNew(&op->pool, longest, &sparse->rowValues);
}

PetscErrorCode SparseCreate(MPI_Comm comm, PetscInt rows, PetscInt columns, PetscInt globalColumns,
                            const int64_t *lengths, bool single, Operator **op) {
  PetscCall(OperatorCreate(comm, &sparseKind, sizeof(Sparse), rows, columns, PETSC_DETERMINE,
                           globalColumns, op));
  (*op)->sparse = true;
  (*op)->traits.exactSquares = true;
  (*op)->single = single;
  double nonzeros = 0;
  for (PetscInt i = 0; i < rows; i++) nonzeros += (double)lengths[i];
  const double bytes = SparseBytes((double)rows, nonzeros, (double)globalColumns, single);
  PetscCall(RequireMemory(comm, bytes, "the sparse matrix"));
  Together(comm, Allocate((Sparse *)*op, lengths));
  return PETSC_SUCCESS;
}

static void CopyRow(Sparse *sparse, size_t place, PetscInt count) {
  for (PetscInt k = 0; k < count; k++) {
    sparse->rowColumns[k] = sparse->columns[place + (size_t)k];
    sparse->rowValues[k] = SparseValue(sparse, place + (size_t)k);
  }
}

/* The end of the ascending run that starts here. */
static PetscInt RunEnd(const PetscInt *columns, PetscInt at, PetscInt count) {
  for (at += at < count; at < count && columns[at - 1] <= columns[at];) at++;
  return at;
}

/* Merges the runs in which a row arrives from its readers, back and forth between the copy of the
 * row and its own place. That is stable, and faster on such rows than PETSc's quicksort. */
static void SortRow(Sparse *sparse, size_t place, PetscInt count) {
  PetscInt *columns = sparse->rowColumns;
  double *values = sparse->rowValues;
  while (RunEnd(columns, 0, count) < count) {
    for (PetscInt to = 0; to < count;) {
      const PetscInt middle = RunEnd(columns, to, count);
      const PetscInt end = RunEnd(columns, middle, count);
      for (PetscInt left = to, right = middle; to < end; to++) {
        const PetscInt k =
            right == end || (left < middle && columns[left] <= columns[right]) ? left++ : right++;
        SparsePut(sparse, place + (size_t)to, columns[k], values[k]);
      }
    }
    CopyRow(sparse, place, count);
  }
}

/* Sorts row i, whose entries start at `from`, and moves it down to starts[i]. */
static PetscErrorCode TidyRow(Sparse *sparse, PetscInt i, size_t from, const char *origin) {
  const PetscInt count = (PetscInt)(sparse->starts[i + 1] - from);
  PetscInt *columns = sparse->rowColumns;
  double *values = sparse->rowValues;
  CopyRow(sparse, from, count);
  SortRow(sparse, from, count);
  size_t to = sparse->starts[i];
  for (PetscInt k = 0; k < count; k++) {
    Entry entry = {true, sparse->base.rowLayout->rstart + i, columns[k], values[k]};
    while (k + 1 < count && columns[k + 1] == entry.column) entry.value += values[++k];
    if (!(entry.value >= (sparse->base.negative.found ? -DBL_MAX : 0) && entry.value <= DBL_MAX)) {
      PetscCall(
          OperatorNoteEntry(&sparse->base, origin, LayoutSpan(sparse->base.rowLayout), entry));
    }
    if (entry.value != 0 && isfinite(entry.value))
      SparsePut(sparse, to++, entry.column, entry.value);
  }
  sparse->starts[i + 1] = to;
  return PETSC_SUCCESS;
}

static PetscErrorCode TidyRows(Sparse *sparse, const char *origin) {
  size_t from = 0;
  for (PetscInt i = 0; i < sparse->base.rows; i++) {
    const size_t next = sparse->starts[i + 1];
    PetscCall(TidyRow(sparse, i, from, origin));
    from = next;
  }
  sparse->base.entries = (double)sparse->starts[sparse->base.rows];
  return PETSC_SUCCESS;
}

/* 64 columns: which of them are ghosts, and how many ghosts come before. Pages of these that stay
 * zero are never made resident. */
typedef struct {
  uint64_t touched;
  PetscInt before;
} ColumnWord;

static PetscErrorCode ListGhosts(Sparse *sparse, ColumnWord *words, size_t wordCount) {
  PetscInt count = 0;
  for (size_t w = 0; w < wordCount; w++) count += __builtin_popcountll(words[w].touched);
  PetscCall(PoolNew(&sparse->base.pool, count, &sparse->ghosts));
  count = 0;
  for (size_t w = 0; w < wordCount; w++) {
    if (words[w].touched) words[w].before = count;
    for (uint64_t bits = words[w].touched; bits; bits &= bits - 1) {
      sparse->ghosts[count++] = (PetscInt)(64 * w) + __builtin_ctzll(bits);
    }
  }
  sparse->exchange.count = count;
  return PETSC_SUCCESS;
}

/* The clones count bits with one instruction. */
VECTORISED static void Renumber(Sparse *sparse, const ColumnWord *words) {
  const Span own = LayoutSpan(sparse->base.columnLayout);
  PetscInt *columns = sparse->columns;
  for (size_t at = 0, total = sparse->starts[sparse->base.rows]; at < total; at++) {
    const size_t j = (size_t)columns[at];
    const ColumnWord word = words[j / 64];
    const uint64_t bit = (uint64_t)1 << (j % 64);
    const PetscInt ghost = own.count + word.before + __builtin_popcountll(word.touched & (bit - 1));
    columns[at] = word.touched & bit ? ghost : (PetscInt)j - own.first;
  }
}

/* Slower, but for an x so long that a bit for each column would outweigh this rank's entries. */
static PetscErrorCode NumberBySorting(Sparse *sparse) {
  PetscLayout layout = sparse->base.columnLayout;
  const size_t total = sparse->starts[sparse->base.rows];
  SCRATCH(pool);
  PetscInt *others = NULL;
  PetscInt count = 0;
  PetscCall(PoolNew(&pool, total, &others));
  for (const PetscInt *j = sparse->columns; j < sparse->columns + total; j++) {
    if (*j < layout->rstart || *j >= layout->rend) others[count++] = *j;
  }
  PetscCall(PetscSortRemoveDupsInt(&count, others));
  PetscCall(PoolNew(&sparse->base.pool, count, &sparse->ghosts));
  memcpy(sparse->ghosts, others, (size_t)count * sizeof *others);
  sparse->exchange.count = count;
  for (size_t at = 0; at < total; at++)
    sparse->columns[at] = SparseLocalColumn(sparse, sparse->columns[at]);
  return PETSC_SUCCESS;
}

static PetscErrorCode NumberColumnsLocally(Sparse *sparse) {
  PetscLayout layout = sparse->base.columnLayout;
  const size_t total = sparse->starts[sparse->base.rows];
  const size_t wordCount = (size_t)layout->N / 64 + 1;
  SCRATCH(pool);
  ColumnWord *words = NULL;
  if (4 * wordCount > total) return NumberBySorting(sparse);
  PetscCall(PoolNew(&pool, wordCount, &words));
  for (size_t at = 0; at < total; at++) {
    const PetscInt j = sparse->columns[at];
    const uint64_t ghost = (j < layout->rstart) | (j >= layout->rend);
    words[j / 64].touched |= ghost << ((uint64_t)j % 64);
  }
  PetscCall(ListGhosts(sparse, words, wordCount));
  Renumber(sparse, words);
  return PETSC_SUCCESS;
}

/* Follows a direct-mapped cache of 512 KB of slots through a sample of the entries. */
static bool IsScattered(const Sparse *sparse) {
  enum { LINES = 1 << 13, SLOTS_PER_LINE = 4, SAMPLE = 16 * LINES };
  const size_t total = sparse->starts[sparse->base.rows];
  const size_t count = PetscMin(total, SAMPLE);
  PetscInt held[LINES] = {0};
  size_t misses = 0;
  for (size_t at = (total - count) / 2; at < (total + count) / 2; at++) {
    const PetscInt line = sparse->columns[at] / SLOTS_PER_LINE;
    misses += held[line % LINES] != line / LINES;
    held[line % LINES] = line / LINES;
  }
  return 4 * misses > count;
}

PetscErrorCode SparseFinish(Operator *op, const char *origin) {
  Sparse *sparse = (Sparse *)op;
  Together(op->channel.comm, TidyRows(sparse, origin));
  if (op->channel.size > 1) Together(op->channel.comm, NumberColumnsLocally(sparse));
  op->exchanged = (double)sparse->exchange.count;
  sparse->scattered = IsScattered(sparse);
  PetscCall(ExchangeCreate(op->columnLayout, sparse->exchange.count, sparse->ghosts, &op->pool,
                           &sparse->exchange));
  op->halo = sparse->exchange.traffic;
  return PETSC_SUCCESS;
}
