/* A rank's copies of vector entries that other ranks own. Only those entries travel. */
#pragma once

#include "base/channel.h"
#include "base/pool.h"

#include <petscsf.h>

typedef struct {
  PetscSF graph;
  PetscInt count, remote; /* of the copies, and of those whose owner is another rank */
  double *copies;
} Exchange;

/* All collective. */
PetscErrorCode ExchangeCreateSpan(PetscLayout layout, Span span, Pool *pool, Exchange *exchange);
PetscErrorCode ExchangeCreate(PetscLayout layout, PetscInt count, const PetscInt *indices,
                              Pool *pool, Exchange *exchange);
PetscErrorCode ExchangeDestroy(Exchange *exchange);
PetscErrorCode ExchangeFetch(Exchange *exchange, Channel *channel, const double *owned);
PetscErrorCode ExchangeAddBack(Exchange *exchange, Channel *channel, double *owned);
