/* The columns are the vertices of a graph. A few of each column's entries join it to another column
 * of their row, chosen at random. So the graph is of the size of x and not of A, and a cut through
 * it is about the number of columns that several ranks need. */
#include "operator/partition.h"

#include "base/delivery.h"
#include "base/random.h"
#include "operator/vector.h"

/* PT-Scotch fails in its own messages under Debian's PETSc with 64-bit indices. */
#if defined(PETSC_HAVE_PTSCOTCH) && !defined(PETSC_USE_64BIT_INDICES)
static const char *const partitioner = MATPARTITIONINGPTSCOTCH;
#elif defined(PETSC_HAVE_PARMETIS)
static const char *const partitioner = MATPARTITIONINGPARMETIS;
#else
static const char *const partitioner = NULL;
#endif

/* The edges that a column starts in each matrix. */
static const double edgesPerColumn = 4;

/* The weights add up to at most this, which a partitioner with 32-bit integers can sum. */
static const double mostWeight = 5e8;

bool PartitionIsAvailable(void) {
  return partitioner;
}

typedef struct {
  PetscInt from, to;
} Edge;

typedef struct {
  PetscLayout layout;
  Delivery delivery;
  Edge *packed; /* NULL while the edges are only counted */
} Edges;

/* The entries of each local column over all ranks, for the own ones and then the ghosts. */
static PetscErrorCode CountEntries(Sparse *sparse, Pool *pool, double **counts) {
  Operator *op = &sparse->base;
  Exchange *exchange = &sparse->exchange;
  PetscCall(PoolNewAll(op->channel.comm, pool, op->columns + exchange->count, counts));
  for (size_t at = 0; at < sparse->starts[op->rows]; at++) (*counts)[sparse->columns[at]]++;
  CopyReals(exchange->copies, *counts + op->columns, exchange->count);
  PetscCall(ExchangeAddBack(exchange, &op->channel, *counts));
  PetscCall(ExchangeFetch(exchange, &op->channel, *counts));
  CopyReals(*counts + op->columns, exchange->copies, exchange->count);
  return PETSC_SUCCESS;
}

static PetscErrorCode AddEdge(Edges *edges, Edge edge) {
  int owner = 0;
  PetscCall(PetscLayoutFindOwner(edges->layout, edge.from, &owner));
  if (!edges->packed) edges->delivery.sent[owner]++;
  if (edges->packed) edges->packed[DeliveryPack(&edges->delivery, owner, 1)] = edge;
  return PETSC_SUCCESS;
}

/* One draw a row, and steps of the golden ratio from it, are random enough. */
static PetscErrorCode Sample(const Sparse *sparse, const double *counts, Edges *edges) {
  static const double golden = 0.6180339887498949;
  for (PetscInt i = 0; i < sparse->base.rows; i++) {
    const PetscInt *row = sparse->columns + sparse->starts[i];
    const PetscInt length = (PetscInt)(sparse->starts[i + 1] - sparse->starts[i]);
    const PetscInt number = sparse->base.rowLayout->rstart + i;
    double draw = length > 1 ? RandomUniform((RandomStream){0}, number, length) : 0;
    for (PetscInt k = 0; length > 1 && k < length; k++) {
      draw += draw < 1 - golden ? golden : golden - 1;
      if (draw * counts[row[k]] >= edgesPerColumn) continue;
      const double step = RandomUniform((RandomStream){0}, number, k) * (double)(length - 1);
      const PetscInt a = SparseGlobalColumn(sparse, row[k]);
      const PetscInt b = SparseGlobalColumn(sparse, row[(k + 1 + (PetscInt)step) % length]);
      PetscCall(AddEdge(edges, (Edge){a, b}));
      PetscCall(AddEdge(edges, (Edge){b, a}));
    }
  }
  return PETSC_SUCCESS;
}

/* Leaves the edges of this rank's columns in `*own`, and A's counts in `*counts`. */
static PetscErrorCode CollectEdges(int count, Sparse *const matrices[], Pool *pool, Edge **own,
                                   PetscInt *total, double **counts) {
  Edges edges = {matrices[0]->base.columnLayout};
  MPI_Comm comm = edges.layout->comm;
  SCRATCH(scratch);
  double **all = NULL;
  PetscCall(PoolNewAll(comm, &scratch, count, &all));
  PetscCall(DeliveryBegin(comm, &scratch, &edges.delivery));
  for (int k = 0; k < count; k++) {
    PetscCall(CountEntries(matrices[k], k ? &scratch : pool, &all[k]));
    PetscCall(Sample(matrices[k], all[k], &edges));
  }
  PetscCall(DeliveryAgree(&edges.delivery));
  *total = edges.delivery.incoming;
  *counts = all[0];
  PetscCall(PoolNewAll(comm, &scratch, edges.delivery.outgoing, &edges.packed));
  PetscCall(PoolNewAll(comm, pool, *total, own));
  for (int k = 0; k < count; k++) PetscCall(Sample(matrices[k], all[k], &edges));
  return DeliverySend(&edges.delivery, sizeof(Edge), edges.packed, *own);
}

/* In the arrays that PETSc's adjacency matrix takes over. A repeated edge is a heavier one. */
typedef struct {
  PetscInt *starts, *neighbours, *edgeWeights, *weights;
} Graph;

static void GraphFree(Graph *g) {
  (void)PetscFree(g->starts);
  (void)PetscFree(g->neighbours);
  (void)PetscFree(g->edgeWeights);
  (void)PetscFree(g->weights);
}

static PetscErrorCode Compress(Span own, PetscInt total, const Edge *edges, Graph *g) {
  PetscCall(PetscCalloc1((size_t)own.count + 2, &g->starts));
  PetscCall(PetscMalloc1((size_t)total + 1, &g->neighbours));
  PetscCall(PetscCalloc1((size_t)total + 1, &g->edgeWeights));
  PetscCall(PetscMalloc1((size_t)own.count + 1, &g->weights));
  PetscInt *ends = g->starts + 1;
  for (PetscInt k = 0; k < total; k++) ends[edges[k].from - own.first + 1]++;
  for (PetscInt j = 0; j < own.count; j++) ends[j + 1] += ends[j];
  for (PetscInt k = 0; k < total; k++)
    g->neighbours[ends[edges[k].from - own.first]++] = edges[k].to;
  for (PetscInt j = 0, at = 0, kept = 0; j < own.count; ends[j++] = kept) {
    PetscCall(PetscSortInt(ends[j] - at, g->neighbours + at));
    for (; at < ends[j]; at++) {
      if (kept == g->starts[j] || g->neighbours[kept - 1] != g->neighbours[at])
        g->neighbours[kept++] = g->neighbours[at];
      g->edgeWeights[kept - 1]++;
    }
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode BuildGraph(int count, Sparse *const matrices[], Graph *g) {
  Operator *A = &matrices[0]->base;
  SCRATCH(pool);
  Edge *edges = NULL;
  double *counts = NULL;
  PetscInt total = 0;
  double work = A->entries + columnCost * (double)A->columns;
  PetscCall(CollectEdges(count, matrices, &pool, &edges, &total, &counts));
  Together(A->channel.comm, Compress(LayoutSpan(A->columnLayout), total, edges, g));
  PetscCall(ChannelSum(&A->channel, &work, 1));
  const double unit = fmax(work / mostWeight, 1);
  for (PetscInt j = 0; j < A->columns; j++)
    g->weights[j] = (PetscInt)fmax(round((counts[j] + columnCost) / unit), 1);
  return PETSC_SUCCESS;
}

/* PT-Scotch 7 would call MPI from several threads, which crashes unless MPI was started for that.
 */
static PetscErrorCode ApplyOnOneThread(MatPartitioning cutter, IS *owners) {
  static const char name[] = "SCOTCH_PTHREAD_NUMBER";
  const bool sets = !getenv(name);
  if (sets) (void)setenv(name, "1", 0);
  const PetscErrorCode code = MatPartitioningApply(cutter, owners);
  if (sets) (void)unsetenv(name);
  return code;
}

static PetscErrorCode Cut(PetscLayout layout, Graph *g, IS *owners) {
  __attribute__((cleanup(MatPartitioningDestroy))) MatPartitioning cutter = NULL;
  MAT(adjacency);
  PetscCall(MatCreateMPIAdj(layout->comm, layout->n, layout->N, g->starts, g->neighbours,
                            g->edgeWeights, &adjacency));
  g->starts = g->neighbours = g->edgeWeights = NULL;
  PetscCall(MatPartitioningCreate(layout->comm, &cutter));
  PetscCall(MatPartitioningSetAdjacency(cutter, adjacency));
  PetscCall(MatPartitioningSetType(cutter, partitioner));
  PetscCall(MatPartitioningSetUseEdgeWeights(cutter, PETSC_TRUE));
  PetscCall(MatPartitioningSetVertexWeights(cutter, g->weights));
  g->weights = NULL;
#if defined(PETSC_HAVE_PTSCOTCH)
  PetscCall(MatPartitioningPTScotchSetStrategy(cutter, MP_PTSCOTCH_SPEED));
  PetscCall(MatPartitioningPTScotchSetImbalance(cutter, 0.03));
#endif
  return ApplyOnOneThread(cutter, owners);
}

static PetscErrorCode Renumber(PetscLayout user, const PetscInt *owners, PetscLayout *columns) {
  SCRATCH(pool);
  Delivery delivery;
  PetscInt *packed = NULL;
  PetscInt *places = NULL;
  PetscCall(DeliveryBegin(user->comm, &pool, &delivery));
  for (PetscInt j = 0; j < user->n; j++) delivery.sent[owners[j]]++;
  PetscCall(DeliveryAgree(&delivery));
  PetscCall(PoolNewAll(user->comm, &pool, user->n, &packed));
  PetscCall(PoolNewAll(user->comm, &pool, delivery.incoming, &places));
  for (PetscInt j = 0; j < user->n; j++)
    packed[DeliveryPack(&delivery, (int)owners[j], 1)] = user->rstart + j;
  PetscCall(DeliverySend(&delivery, sizeof *packed, packed, places));
  PetscCall(PetscLayoutCreateFromSizes(user->comm, delivery.incoming, user->N, 1, columns));
  return LayoutPermute(*columns, user->n, places);
}

PetscErrorCode PartitionColumns(int count, Sparse *const matrices[], PetscLayout *columns) {
  __attribute__((cleanup(GraphFree))) Graph graph = {0};
  __attribute__((cleanup(ISDestroy))) IS owners = NULL;
  PetscLayout user = matrices[0]->base.columnLayout;
  const PetscInt *ranks = NULL;
  PetscCall(BuildGraph(count, matrices, &graph));
  PetscCall(Cut(user, &graph, &owners));
  PetscCall(ISGetIndices(owners, &ranks));
  const PetscErrorCode code = Renumber(user, ranks, columns);
  PetscCall(ISRestoreIndices(owners, &ranks));
  return code;
}
