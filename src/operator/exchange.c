#include "operator/exchange.h"

PetscErrorCode ExchangeCreate(PetscLayout layout, PetscInt count, const PetscInt *indices,
                              Pool *pool, Exchange *exchange) {
  exchange->count = count;
  exchange->remote = 0;
  for (PetscInt k = 0; k < count; k++)
    exchange->remote += indices[k] < layout->rstart || indices[k] >= layout->rend;
  PetscCall(PoolNewAll(layout->comm, pool, count, &exchange->copies));
  if (layout->size == 1) return PETSC_SUCCESS;
  PetscCall(PetscSFCreate(layout->comm, &exchange->graph));
  PetscCall(
      PetscSFSetGraphLayout(exchange->graph, layout, count, NULL, PETSC_COPY_VALUES, indices));
  return PetscSFSetUp(exchange->graph);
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
  ChannelBegin(channel, (double)exchange->remote);
  PetscCall(PetscSFBcastBegin(exchange->graph, MPIU_REAL, owned, exchange->copies, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(exchange->graph, MPIU_REAL, owned, exchange->copies, MPI_REPLACE));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode ExchangeAddBack(Exchange *exchange, Channel *channel, double *owned) {
  if (!exchange->graph) return PETSC_SUCCESS;
  ChannelBegin(channel, (double)exchange->remote);
  PetscCall(PetscSFReduceBegin(exchange->graph, MPIU_REAL, exchange->copies, owned, MPIU_SUM));
  PetscCall(PetscSFReduceEnd(exchange->graph, MPIU_REAL, exchange->copies, owned, MPIU_SUM));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}
