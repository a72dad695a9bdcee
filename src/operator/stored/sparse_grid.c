/* Products of a sparse matrix on R x C ranks. Each row is cut into a fragment for each column of
 * the grid, and a rank holds the fragments of its grid row's rows in its grid column's columns. It
 * then takes x from R ranks and adds its sums to C, where whole rows would talk to all RC. The rows
 * stay stored as well, for all that reads entries. */
#include "operator/stored/grid.h"
#include "operator/stored/sparse_move.h"

typedef struct {
  PetscInt row, length;
} Fragment;

typedef struct {
  const Sparse *sparse;
  int *ranks; /* that get the entries of each local column number */
  int first;  /* the first rank of this grid row */
  Delivery fragments, entries;
} Cutting;

static PetscErrorCode FindRanks(Cutting *c, Pool *pool) {
  const Operator *op = &c->sparse->base;
  const int across = (int)c->sparse->grid.shape.columns;
  const PetscInt slots = SparseLocalColumns(c->sparse);
  c->first = op->channel.rank / across * across;
  PetscCall(PoolNewAll(op->channel.comm, pool, slots, &c->ranks));
  for (PetscInt j = 0; j < slots; j++)
    c->ranks[j] =
        c->first + LayoutOwner(op->columnLayout, SparseGlobalColumn(c->sparse, j)) % across;
  return PETSC_SUCCESS;
}

/* Counts the fragments and their entries, or packs the fragments. `lengths` is 0 before and after.
 */
static void ListFragments(Cutting *c, PetscInt *lengths, Fragment *packed) {
  const Sparse *sparse = c->sparse;
  for (PetscInt i = 0; i < sparse->base.rows; i++) {
    for (size_t at = sparse->starts[i]; at < sparse->starts[i + 1]; at++)
      lengths[c->ranks[sparse->columns[at]] - c->first]++;
    for (size_t at = sparse->starts[i]; at < sparse->starts[i + 1]; at++) {
      const int rank = c->ranks[sparse->columns[at]];
      const Fragment fragment = {sparse->base.rowLayout->rstart + i, lengths[rank - c->first]};
      lengths[rank - c->first] = 0;
      if (!fragment.length) continue;
      if (packed) packed[DeliveryPack(&c->fragments, rank, 1)] = fragment;
      if (!packed) c->fragments.sent[rank]++;
      if (!packed) c->entries.sent[rank] += (int)fragment.length;
    }
  }
}

static PetscErrorCode SendFragments(Cutting *c, Pool *pool, Fragment **fragments) {
  MPI_Comm comm = c->sparse->base.channel.comm;
  SCRATCH(scratch);
  PetscInt *lengths = NULL;
  Fragment *packed = NULL;
  PetscCall(PoolNewAll(comm, &scratch, c->sparse->grid.shape.columns, &lengths));
  PetscCall(DeliveryBegin(comm, pool, &c->fragments));
  PetscCall(DeliveryBegin(comm, pool, &c->entries));
  ListFragments(c, lengths, NULL);
  PetscCall(DeliveryAgree(&c->fragments));
  PetscCall(DeliveryAgree(&c->entries));
  PetscCall(PoolNewAll(comm, &scratch, c->fragments.outgoing, &packed));
  PetscCall(PoolNewAll(comm, pool, c->fragments.incoming, fragments));
  ListFragments(c, lengths, packed);
  return DeliverySend(&c->fragments, sizeof *packed, packed, *fragments);
}

static PetscErrorCode Cut(Sparse *sparse) {
  Operator *op = &sparse->base;
  SparseGrid *grid = &sparse->grid;
  Cutting c = {sparse};
  SCRATCH(pool);
  NEW_OPERATOR(block);
  Fragment *fragments = NULL;
  int64_t *lengths = NULL;
  PetscInt *rows = NULL;
  PetscCall(FindRanks(&c, &pool));
  PetscCall(SendFragments(&c, &pool, &fragments));
  const PetscInt count = c.fragments.incoming;
  PetscCall(PoolNewAll(op->channel.comm, &pool, count, &lengths));
  PetscCall(PoolNewAll(op->channel.comm, &pool, count, &rows));
  for (PetscInt k = 0; k < count; k++) {
    lengths[k] = fragments[k].length;
    rows[k] = fragments[k].row;
  }
  PetscCall(SparseCreate(op->channel.comm, count, op->columns, op->columnLayout->N, lengths,
                         op->single, &block));
  PetscCall(SparseSendEntries(sparse, (Destinations){c.ranks}, &c.entries, (Sparse *)block));
  PetscCall(SparseFinish(block, "A"));
  PetscCall(ExchangeCreate(op->rowLayout, count, rows, &op->pool, &grid->sums));
  grid->block = block;
  block = NULL;
  return PETSC_SUCCESS;
}

static PetscErrorCode Forward(Operator *op, Channel *channel, const double *x, double *product) {
  SparseGrid *grid = &((Sparse *)op)->grid;
  PetscCall(SparseSweep(grid->block, channel, &(Sweep){x, grid->sums.copies}));
  FillReals(product, 0, op->rows);
  return ExchangeAddBack(&grid->sums, channel, product);
}

static PetscErrorCode Backward(Operator *op, Channel *channel, const double *u, bool squared,
                               double *out) {
  SparseGrid *grid = &((Sparse *)op)->grid;
  Sweep sweep = TransposedSweep(grid->sums.copies, out);
  sweep.squared = squared;
  PetscCall(ExchangeFetch(&grid->sums, channel, u));
  return SparseSweep(grid->block, channel, &sweep);
}

/* The block is cut at the first sweep, since a solver may work on a partitioned copy instead. */
PetscErrorCode SparseGridSweep(Sparse *sparse, Channel *channel, const Sweep *sweep) {
  if (!sparse->grid.block) PetscCall(Cut(sparse));
  sparse->grid.parts.forward = Forward;
  sparse->grid.parts.backward = Backward;
  return SweepInTwo(&sparse->base, channel, sweep, &sparse->grid.parts);
}

PetscErrorCode SparseGridDestroy(SparseGrid *grid) {
  PetscCall(ExchangeDestroy(&grid->sums));
  return OperatorDestroy(&grid->block);
}
