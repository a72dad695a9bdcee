#include "operator/stored/sparse_move.h"

#include "operator/stored/grid.h"

typedef struct {
  const Sparse *from;
  PetscInt *columns; /* for each of its local column numbers, the new global one */
  int *ranks;        /* where each row goes */
  Delivery rows, entries;
} Move;

static PetscErrorCode FollowDiagonal(Move *m, PetscLayout columns) {
  PetscLayout rows = m->from->base.rowLayout;
  SCRATCH(pool);
  PetscInt *numbers = NULL;
  PetscCall(PoolNewAll(rows->comm, &pool, rows->n, &numbers));
  for (PetscInt i = 0; i < rows->n; i++) numbers[i] = rows->rstart + i;
  PetscCall(LayoutLocate(columns, rows->n, numbers));
  for (PetscInt i = 0; i < rows->n; i++) m->ranks[i] = LayoutOwner(columns, numbers[i]);
  return PETSC_SUCCESS;
}

static PetscErrorCode FollowMajority(Move *m, PetscLayout columns, int block) {
  const Sparse *from = m->from;
  SCRATCH(pool);
  int *owners = NULL;
  PetscInt *votes = NULL;
  PetscCall(PoolNewAll(columns->comm, &pool, SparseLocalColumns(from), &owners));
  PetscCall(PoolNewAll(columns->comm, &pool, columns->size, &votes));
  for (PetscInt j = 0; j < SparseLocalColumns(from); j++)
    owners[j] = LayoutOwner(columns, m->columns[j]);
  for (PetscInt i = 0; i < from->base.rows; i += block) {
    int best = from->base.channel.rank;
    for (size_t at = from->starts[i]; at < from->starts[i + block]; at++) {
      const int owner = owners[from->columns[at]];
      if (++votes[owner] > votes[best]) best = owner;
    }
    for (size_t at = from->starts[i]; at < from->starts[i + block]; at++)
      votes[owners[from->columns[at]]] = 0;
    for (int k = 0; k < block; k++) m->ranks[i + k] = best;
  }
  return PETSC_SUCCESS;
}

static int RowLength(const Sparse *sparse, PetscInt i) {
  return (int)(sparse->starts[i + 1] - sparse->starts[i]);
}

typedef struct {
  PetscInt number, length, missing;
} RowHeader;

static PetscErrorCode SendHeaders(Move *m, Pool *pool, RowHeader **headers) {
  const Operator *op = &m->from->base;
  MPI_Comm comm = op->channel.comm;
  SCRATCH(scratch);
  RowHeader *packed = NULL;
  PetscCall(DeliveryBegin(comm, pool, &m->rows));
  PetscCall(DeliveryBegin(comm, pool, &m->entries));
  for (PetscInt i = 0; i < op->rows; i++) {
    m->rows.sent[m->ranks[i]]++;
    m->entries.sent[m->ranks[i]] += RowLength(m->from, i);
  }
  PetscCall(DeliveryAgree(&m->rows));
  PetscCall(DeliveryAgree(&m->entries));
  PetscCall(PoolNewAll(comm, &scratch, op->rows, &packed));
  PetscCall(PoolNewAll(comm, pool, m->rows.incoming, headers));
  for (PetscInt i = 0; i < op->rows; i++) {
    packed[DeliveryPack(&m->rows, m->ranks[i], 1)] = (RowHeader){
        op->rowLayout->rstart + i, RowLength(m->from, i), op->missing ? op->missing[i] : 0};
  }
  return DeliverySend(&m->rows, sizeof *packed, packed, *headers);
}

static PetscErrorCode CreateRows(const Move *m, const RowHeader *headers, PetscLayout columns,
                                 Operator **to) {
  const PetscInt rows = m->rows.incoming;
  SCRATCH(pool);
  int64_t *lengths = NULL;
  PetscInt *places = NULL;
  int missing = 0;
  PetscCall(PoolNewAll(columns->comm, &pool, rows, &lengths));
  PetscCall(PoolNewAll(columns->comm, &pool, rows, &places));
  for (PetscInt i = 0; i < rows; i++) {
    lengths[i] = headers[i].length;
    places[i] = headers[i].number;
    missing |= headers[i].missing != 0;
  }
  PetscCall(
      SparseCreate(columns->comm, rows, columns->n, columns->N, lengths, m->from->base.single, to));
  PetscCall(LayoutPermute((*to)->rowLayout, m->from->base.rows, places));
  PetscCall(LayoutPermuteLike(columns, (*to)->columnLayout));
  Together(columns->comm, missing ? PoolNew(&(*to)->pool, rows, &(*to)->missing) : PETSC_SUCCESS);
  for (PetscInt i = 0; missing && i < rows; i++) (*to)->missing[i] = headers[i].missing;
  return PETSC_SUCCESS;
}

/* The columns travel first and the values after them, through one buffer. */
PetscErrorCode SparseSendEntries(const Sparse *from, Destinations where, Delivery *entries,
                                 Sparse *to) {
  const size_t sizes[] = {sizeof(PetscInt), from->base.single ? sizeof(float) : sizeof(double)};
  SCRATCH(pool);
  char *packed = NULL;
  PetscCall(PoolAllocateAll(entries->comm, &pool, (size_t)entries->outgoing,
                            PetscMax(sizes[0], sizes[1]), &packed));
  for (int values = 0; values < 2; values++) {
    const size_t size = sizes[values];
    for (PetscInt i = 0; i < from->base.rows; i++) {
      for (size_t at = from->starts[i]; at < from->starts[i + 1]; at++) {
        const PetscInt j = from->columns[at];
        const size_t place = DeliveryPack(entries, where.ranks[where.byRow ? i : j], 1);
        if (values)
          memcpy(packed + size * place, (const char *)from->values + size * at, size);
        else
          ((PetscInt *)packed)[place] =
              where.columns ? where.columns[j] : SparseGlobalColumn(from, j);
      }
    }
    PetscCall(DeliverySend(entries, size, packed, values ? to->values : to->columns));
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SparsePermute(const Sparse *from, PetscLayout columns, RowRule rule, Operator **to) {
  Move m = {from};
  SCRATCH(pool);
  RowHeader *headers = NULL;
  PetscCall(PoolNewAll(columns->comm, &pool, SparseLocalColumns(from), &m.columns));
  PetscCall(PoolNewAll(columns->comm, &pool, from->base.rows, &m.ranks));
  for (PetscInt j = 0; j < SparseLocalColumns(from); j++)
    m.columns[j] = SparseGlobalColumn(from, j);
  PetscCall(LayoutLocate(columns, SparseLocalColumns(from), m.columns));
  PetscCall(rule.square ? FollowDiagonal(&m, columns) : FollowMajority(&m, columns, rule.block));
  PetscCall(SendHeaders(&m, &pool, &headers));
  PetscCall(CreateRows(&m, headers, columns, to));
  PetscCall(
      SparseSendEntries(from, (Destinations){m.ranks, true, m.columns}, &m.entries, (Sparse *)*to));
  PetscCall(SparseFinish(*to, "A"));
  /* Messages give the user's row and column. */
  (*to)->negative = from->base.negative;
  return PETSC_SUCCESS;
}
