/* Columns sorted by label. Only vectors move: A stays where it is. */
#include "operator/exchange.h"
#include "operator/labels.h"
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

static PetscErrorCode Connect(Reordered *r, const Labelled *keys, PetscInt labelled) {
  Operator *op = &r->base.base;
  PetscLayout from = r->base.inner->columnLayout;
  PetscInt *columns = NULL;
  PetscCall(OperatorNew(op, op->columns, &columns));
  PetscCall(OperatorNew(op, op->columns + 1, &r->starts));
  PetscCall(OperatorNew(op, op->columns, &r->labels));
  for (PetscInt j = 0; j < op->columns; j++) {
    columns[j] = j < labelled ? keys[j].place : op->columnLayout->rstart + j;
    if (j >= labelled) continue;
    if (!j || keys[j].label != keys[j - 1].label) r->labels[r->blocks++] = (double)keys[j].label;
    r->starts[r->blocks] = j + 1;
  }
  PetscCall(PetscSFCreate(op->channel.comm, &r->graph));
  PetscCall(PetscSFSetGraphLayout(r->graph, from, op->columns, NULL, PETSC_COPY_VALUES, columns));
  PetscCall(PetscSFSetUp(r->graph));
  return GraphTraffic(r->graph, &r->traffic);
}

PetscErrorCode ReorderedCreate(Operator *inner, const double *labels, Operator **op) {
  MPI_Comm comm = inner->channel.comm;
  PetscInt labelled = inner->columns - inner->appended;
  SCRATCH(pool);
  Labelled *keys = NULL;
  PetscCall(PoolNewAll(comm, &pool, labelled, &keys));
  for (PetscInt j = 0; j < labelled; j++)
    keys[j] = (Labelled){(PetscInt)labels[j], inner->columnLayout->rstart + j};
  PetscCall(SortByLabel(comm, &pool, &labelled, &keys));
  PetscCall(WrapperCreate(inner,
                          (OperatorKind){"reordered", .sweep = ReorderedSweep, .destroy = Destroy},
                          sizeof(Reordered), labelled + inner->appended, op));
  Reordered *r = (Reordered *)*op;
  PetscCall(OperatorNew(*op, inner->columns, &r->x));
  for (int k = 0; k < MOST_OUTPUTS; k++) PetscCall(OperatorNew(*op, inner->columns, &r->out[k]));
  return Connect(r, keys, labelled);
}
