/* Sends each of a rank's items to the rank that should have it. They arrive in the order of their
 * senders, and each sender's in the order in which it packed them. */
#pragma once

#include "base/pool.h"

typedef struct {
  MPI_Comm comm;
  int size;
  int *sent; /* the caller counts its items for each rank here, before DeliveryAgree */
  int *sentFrom, *taken, *takenFrom;
  int *next;
  PetscInt outgoing, incoming; /* the items in all */
} Delivery;

/* These three are collective. */
PetscErrorCode DeliveryBegin(MPI_Comm comm, Pool *pool, Delivery *delivery);
PetscErrorCode DeliveryAgree(Delivery *delivery);
/* Afterwards the same counts can be packed again. */
PetscErrorCode DeliverySend(Delivery *delivery, size_t itemBytes, const void *packed, void *taken);

/* Where the next `count` items for a rank go among the packed ones. */
static inline size_t DeliveryPack(Delivery *delivery, int rank, int count) {
  delivery->next[rank] += count;
  return (size_t)(delivery->next[rank] - count);
}
