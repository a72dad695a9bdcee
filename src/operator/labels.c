#include "operator/labels.h"

#include "base/delivery.h"
#include "operator/operator.h"

static int ByLabel(const void *first, const void *second) {
  const Labelled *a = first;
  const Labelled *b = second;
  if (a->label != b->label) return a->label < b->label ? -1 : 1;
  return (a->place > b->place) - (a->place < b->place);
}

static int64_t CountBelow(const Labelled *sorted, PetscInt count, int64_t label) {
  PetscInt low = 0;
  while (low < count) {
    const PetscInt middle = low + (count - low) / 2;
    if (sorted[middle].label < label)
      low = middle + 1;
    else
      count = middle;
  }
  return low;
}

/* Bisects, for all ranks at once, the least label that has the even split's count below it. */
static PetscErrorCode FindFirstLabels(const Delivery *d, const Labelled *sorted, PetscInt count,
                                      int64_t *firsts) {
  SCRATCH(pool);
  int64_t *below = NULL;
  int64_t total = count;
  int64_t extremes[2] = {count ? -(int64_t)sorted[0].label : INT32_MIN,
                         count ? sorted[count - 1].label : INT32_MIN};
  int64_t step = 1;
  PetscCall(PoolNewAll(d->comm, &pool, d->size, &below));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &total, 1, MPI_INT64_T, MPI_SUM, d->comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, extremes, 2, MPI_INT64_T, MPI_MAX, d->comm));
  while (2 * step <= extremes[0] + extremes[1] + 1) step *= 2;
  for (int rank = 0; rank < d->size; rank++) firsts[rank] = -extremes[0];
  for (; step > 0; step /= 2) {
    for (int rank = 0; rank < d->size; rank++)
      below[rank] = CountBelow(sorted, count, firsts[rank] + step - 1);
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, below, d->size, MPI_INT64_T, MPI_SUM, d->comm));
    for (int rank = 0; rank < d->size; rank++)
      firsts[rank] += below[rank] < EvenStart(total, rank, d->size) ? step : 0;
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SortByLabel(MPI_Comm comm, Pool *pool, PetscInt *count, Labelled **items) {
  SCRATCH(scratch);
  Delivery delivery;
  int64_t *firsts = NULL;
  Labelled *own = *items;
  PetscCall(DeliveryBegin(comm, &scratch, &delivery));
  PetscCall(PoolNewAll(comm, &scratch, delivery.size, &firsts));
  qsort(own, (size_t)*count, sizeof *own, ByLabel);
  if (delivery.size == 1) return PETSC_SUCCESS;
  PetscCall(FindFirstLabels(&delivery, own, *count, firsts));
  for (PetscInt k = 0, rank = 0; k < *count; k++) {
    while (rank + 1 < delivery.size && firsts[rank + 1] <= own[k].label) rank++;
    delivery.sent[rank]++;
  }
  PetscCall(DeliveryAgree(&delivery));
  *count = delivery.incoming;
  PetscCall(PoolNewAll(comm, pool, *count, items));
  PetscCall(DeliverySend(&delivery, sizeof *own, own, *items));
  qsort(*items, (size_t)*count, sizeof **items, ByLabel);
  return PETSC_SUCCESS;
}
