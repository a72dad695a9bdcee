/* A rank's copies of vector entries that other ranks own. Only those entries travel. */
#pragma once

#include "base/channel.h"
#include "base/pool.h"

#include <petscmat.h>
#include <petscsf.h>

typedef struct {
  PetscSF graph;
  PetscInt count; /* of the copies */
  Traffic traffic;
  double *copies;
} Exchange;

/* Collective. Of either direction: a rank sends more in one and less in the other, so
 * this is right in the mean over the ranks. */
PetscErrorCode GraphTraffic(PetscSF graph, Traffic *traffic);
/* The same, locally, for a product with a Mat; none unless it is PETSc's parallel AIJ. */
PetscErrorCode MatTraffic(Mat A, Traffic *traffic);

/* All collective. */
PetscErrorCode ExchangeCreateSpan(PetscLayout layout, Span span, Pool *pool, Exchange *exchange);
PetscErrorCode ExchangeCreate(PetscLayout layout, PetscInt count, const PetscInt *indices,
                              Pool *pool, Exchange *exchange);
PetscErrorCode ExchangeDestroy(Exchange *exchange);
PetscErrorCode ExchangeFetch(Exchange *exchange, Channel *channel, const double *owned);
PetscErrorCode ExchangeAddBack(Exchange *exchange, Channel *channel, double *owned);
