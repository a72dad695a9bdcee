#include "operator/exchange.h"

PetscErrorCode GraphTraffic(PetscSF graph, Traffic *traffic) {
  const PetscSFNode *owners = NULL;
  PetscInt count = 0;
  int rank = 0;
  int size = 0;
  SCRATCH(pool);
  bool *seen = NULL;
  MPI_Comm comm = PetscObjectComm((PetscObject)graph);
  *traffic = (Traffic){0};
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  PetscCall(PoolNewAll(comm, &pool, size, &seen));
  PetscCall(PetscSFGetGraph(graph, NULL, &count, NULL, &owners));
  for (PetscInt k = 0; k < count; k++) {
    if (owners[k].rank == rank) continue;
    traffic->values++;
    traffic->messages += !seen[owners[k].rank];
    seen[owners[k].rank] = true;
  }
  return PETSC_SUCCESS;
}

/* The ghosts ascend, so each owner's are together. */
PetscErrorCode MatTraffic(Mat A, Traffic *traffic) {
  PetscBool spread = PETSC_FALSE;
  PetscLayout columns = NULL;
  const PetscInt *ghosts = NULL;
  PetscInt count = 0;
  PetscCall(PetscObjectTypeCompare((PetscObject)A, MATMPIAIJ, &spread));
  PetscCall(MatGetLayouts(A, NULL, &columns));
  if (spread) PetscCall(MatGetGhosts(A, &count, &ghosts));
  *traffic = (Traffic){(double)count};
  for (PetscInt k = 0, end = 0; k < count; k++) {
    int owner = 0;
    if (ghosts[k] < end) continue;
    PetscCall(PetscLayoutFindOwner(columns, ghosts[k], &owner));
    end = columns->range[owner + 1];
    traffic->messages++;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode ExchangeCreate(PetscLayout layout, PetscInt count, const PetscInt *indices,
                              Pool *pool, Exchange *exchange) {
  exchange->count = count;
  PetscCall(PoolNewAll(layout->comm, pool, count, &exchange->copies));
  if (layout->size == 1) return PETSC_SUCCESS;
  PetscCall(PetscSFCreate(layout->comm, &exchange->graph));
  PetscCall(
      PetscSFSetGraphLayout(exchange->graph, layout, count, NULL, PETSC_COPY_VALUES, indices));
  PetscCall(PetscSFSetUp(exchange->graph));
  return GraphTraffic(exchange->graph, &exchange->traffic);
}

PetscErrorCode ExchangeCreateSpan(PetscLayout layout, Span span, Pool *pool, Exchange *exchange) {
  SCRATCH(scratch);
  PetscInt *indices = NULL;
  PetscCall(PoolNewAll(layout->comm, &scratch, span.count, &indices));
  for (PetscInt k = 0; k < span.count; k++) indices[k] = span.first + k;
  return ExchangeCreate(layout, span.count, indices, pool, exchange);
}

PetscErrorCode ExchangeDestroy(Exchange *exchange) {
  return PetscSFDestroy(&exchange->graph);
}

PetscErrorCode ExchangeFetch(Exchange *exchange, Channel *channel, const double *owned) {
  if (!exchange->graph) return PETSC_SUCCESS;
  ChannelBeginHalo(channel, exchange->traffic);
  PetscCall(PetscSFBcastBegin(exchange->graph, MPIU_REAL, owned, exchange->copies, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(exchange->graph, MPIU_REAL, owned, exchange->copies, MPI_REPLACE));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ExchangeAddBack(Exchange *exchange, Channel *channel, double *owned) {
  if (!exchange->graph) return PETSC_SUCCESS;
  ChannelBeginHalo(channel, exchange->traffic);
  PetscCall(PetscSFReduceBegin(exchange->graph, MPIU_REAL, exchange->copies, owned, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(exchange->graph, MPIU_REAL, exchange->copies, owned, MPIU_SUM));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}
