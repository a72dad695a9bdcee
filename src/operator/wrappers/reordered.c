/* Columns sorted by label. Only vectors move: A stays where it is. */
#include "operator/exchange.h"
#include "operator/wrappers/wrapper.h"

PetscErrorCode ReorderedFromInner(Reordered *op, Channel *channel, const double *inner,
                                  double *own) {
  ChannelBeginHalo(channel, op->traffic);
  PetscCall(PetscSFBcastBegin(op->graph, MPIU_REAL, inner, own, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(op->graph, MPIU_REAL, inner, own, MPI_REPLACE));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ReorderedToInner(Reordered *op, Channel *channel, const double *own, double *inner) {
  ChannelBeginHalo(channel, op->traffic);
  PetscCall(PetscSFReduceBegin(op->graph, MPIU_REAL, own, inner, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(op->graph, MPIU_REAL, own, inner, MPI_REPLACE));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

static PetscErrorCode ReorderedSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Reordered *r = (Reordered *)op;
  Sweep inner = *sweep;
  if (sweep->x) PetscCall(ReorderedToInner(r, channel, sweep->x, r->x));
  inner.x = sweep->x ? r->x : NULL;
  memcpy((void *)inner.out, (void *)r->out, sizeof inner.out);
  PetscCall(r->base.inner->kind->sweep(r->base.inner, channel, &inner));
  for (int k = 0; k < sweep->outputs; k++)
    PetscCall(ReorderedFromInner(r, channel, r->out[k], sweep->out[k]));
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Operator *op) {
  return PetscSFDestroy(&((Reordered *)op)->graph);
}

typedef struct {
  double label;
  PetscInt column;
} Key;

static int ByLabel(const void *first, const void *second) {
  const Key *a = first;
  const Key *b = second;
  if (a->label != b->label) return a->label < b->label ? -1 : 1;
  return (a->column > b->column) - (a->column < b->column);
}

/* The first start of a block from the even split's on. */
static PetscInt RankStart(const Key *keys, PetscInt count, int rank, int size) {
  PetscInt at = (PetscInt)EvenStart(count, rank, size);
  while (at > 0 && at < count && keys[at].label == keys[at - 1].label) at++;
  return at;
}

static PetscErrorCode Connect(Reordered *r, const Key *keys, PetscInt labelled) {
  Operator *op = &r->base.base;
  PetscLayout from = r->base.inner->columnLayout;
  PetscInt *columns = NULL;
  PetscCall(OperatorNew(op, op->columns, &columns));
  PetscCall(OperatorNew(op, op->columns + 1, &r->starts));
  PetscCall(OperatorNew(op, op->columns, &r->labels));
  for (PetscInt j = 0; j < op->columns; j++) {
    const PetscInt k = op->columnLayout->rstart + j;
    columns[j] = k < labelled ? keys[k].column : k;
    if (k >= labelled) continue;
    if (!j || keys[k].label != keys[k - 1].label) r->labels[r->blocks++] = keys[k].label;
    r->starts[r->blocks] = j + 1;
  }
  PetscCall(PetscSFCreate(op->channel.comm, &r->graph));
  PetscCall(PetscSFSetGraphLayout(r->graph, from, op->columns, NULL, PETSC_COPY_VALUES, columns));
  PetscCall(PetscSFSetUp(r->graph));
  return GraphTraffic(r->graph, &r->traffic);
}

PetscErrorCode ReorderedCreate(Operator *inner, const double *labels, PetscInt labelled,
                               Operator **op) {
  const Channel *channel = &inner->channel;
  SCRATCH(pool);
  Key *keys = NULL;
  PetscCall(PoolNewAll(channel->comm, &pool, labelled, &keys));
  for (PetscInt k = 0; k < labelled; k++) keys[k] = (Key){labels[k], k};
  qsort(keys, (size_t)labelled, sizeof *keys, ByLabel);
  const PetscInt first = RankStart(keys, labelled, channel->rank, channel->size);
  const PetscInt end = channel->rank + 1 < channel->size
                           ? RankStart(keys, labelled, channel->rank + 1, channel->size)
                           : inner->columnLayout->N;
  PetscCall(WrapperCreate(inner,
                          (OperatorKind){"reordered", .sweep = ReorderedSweep, .destroy = Destroy},
                          sizeof(Reordered), end - first, op));
  Reordered *r = (Reordered *)*op;
  PetscCall(OperatorNew(*op, inner->columns, &r->x));
  for (int k = 0; k < MOST_OUTPUTS; k++) PetscCall(OperatorNew(*op, inner->columns, &r->out[k]));
  return Connect(r, keys, labelled);
}
