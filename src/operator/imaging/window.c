#include "operator/imaging/window.h"

#include "base/fault.h"
#include "operator/vector.h"

static Span Common(Span a, Span b) {
  const PetscInt first = PetscMax(a.first, b.first);
  return (Span){first, PetscMax(PetscMin(a.first + a.count, b.first + b.count) - first, 0)};
}

static PetscErrorCode FindNeighbours(PetscLayout layout, const Span *spans, int rank, Pool *pool,
                                     Window *w) {
  size_t viewed = 0;
  PetscCall(PoolNew(pool, layout->size, &w->owners));
  PetscCall(PoolNew(pool, layout->size, &w->viewers));
  for (int k = 0; k < layout->size; k++) {
    const Span held =
        Common(w->span, (Span){layout->range[k], layout->range[k + 1] - layout->range[k]});
    const Span seen = Common(w->own, spans[k]);
    if (k == rank) continue;
    RequireHere((double)held.count <= INT_MAX,
                "a rank's part of the image is too large; use more ranks");
    if (held.count) w->owners[w->ownerCount++] = (Neighbour){k, held};
    if (seen.count) w->viewers[w->viewerCount++] = (Neighbour){k, seen};
    w->remote += (double)held.count;
    viewed += (size_t)seen.count;
  }
  PetscCall(PoolAllocate(pool, 2 * (size_t)layout->size, sizeof(MPI_Request), &w->requests));
  if (w->span.first != w->own.first || w->span.count != w->own.count)
    PetscCall(PoolNew(pool, w->span.count, &w->copy));
  return PoolNew(pool, viewed, &w->incoming);
}

PetscErrorCode WindowCreate(PetscLayout layout, Span span, Pool *pool, Window *window) {
  SCRATCH(scratch);
  Span *spans = NULL;
  int rank = 0;
  *window = (Window){.span = span, .own = {layout->rstart, layout->n}};
  PetscCallMPI(MPI_Comm_rank(layout->comm, &rank));
  PetscCall(PoolNewAll(layout->comm, &scratch, layout->size, &spans));
  PetscCallMPI(MPI_Allgather(&span, 2, MPIU_INT, spans, 2, MPIU_INT, layout->comm));
  Together(layout->comm, FindNeighbours(layout, spans, rank, pool, window));
  PetscCallMPI(MPI_Comm_dup(layout->comm, &window->comm));
  window->open = true;
  return PETSC_SUCCESS;
}

PetscErrorCode WindowDestroy(Window *window) {
  if (window->open) PetscCallMPI(MPI_Comm_free(&window->comm));
  window->open = false;
  return PETSC_SUCCESS;
}

static PetscErrorCode Send(Window *w, const double *values, Neighbour to, int *posted) {
  PetscCallMPI(MPI_Isend(values, (int)to.part.count, MPI_DOUBLE, to.rank, 0, w->comm,
                         &w->requests[(*posted)++]));
  return PETSC_SUCCESS;
}

static PetscErrorCode Receive(Window *w, double *values, Neighbour from, int *posted) {
  PetscCallMPI(MPI_Irecv(values, (int)from.part.count, MPI_DOUBLE, from.rank, 0, w->comm,
                         &w->requests[(*posted)++]));
  return PETSC_SUCCESS;
}

static PetscErrorCode Wait(Window *w, Channel *channel, int posted) {
  if (channel->size == 1) return PETSC_SUCCESS;
  ChannelBeginHalo(channel, (Traffic){w->remote, w->ownerCount});
  PetscCallMPI(MPI_Waitall(posted, w->requests, MPI_STATUSES_IGNORE));
  ChannelEnd(channel);
  return PETSC_SUCCESS;
}

PetscErrorCode WindowFetch(Window *w, Channel *channel, const double *owned,
                           const double **values) {
  const Span both = Common(w->span, w->own);
  int posted = 0;
  for (const Neighbour *n = w->owners; n < w->owners + w->ownerCount; n++)
    PetscCall(Receive(w, w->copy + (n->part.first - w->span.first), *n, &posted));
  for (const Neighbour *n = w->viewers; n < w->viewers + w->viewerCount; n++)
    PetscCall(Send(w, owned + (n->part.first - w->own.first), *n, &posted));
  PetscCall(Wait(w, channel, posted));
  if (w->copy && both.count)
    CopyReals(w->copy + (both.first - w->span.first), owned + (both.first - w->own.first),
              both.count);
  *values = w->copy ? w->copy : owned;
  return PETSC_SUCCESS;
}

PetscErrorCode WindowSum(Window *w, Channel *channel, double *owned) {
  const Span both = Common(w->span, w->own);
  const Neighbour *end = w->viewers + w->viewerCount;
  double *part = w->incoming;
  int posted = 0;
  for (const Neighbour *n = w->viewers; n < end; part += n++->part.count)
    PetscCall(Receive(w, part, *n, &posted));
  for (const Neighbour *n = w->owners; n < w->owners + w->ownerCount; n++)
    PetscCall(Send(w, w->copy + (n->part.first - w->span.first), *n, &posted));
  PetscCall(Wait(w, channel, posted));
  if (w->copy && both.count < w->own.count) FillReals(owned, 0, w->own.count);
  if (w->copy && both.count)
    CopyReals(owned + (both.first - w->own.first), w->copy + (both.first - w->span.first),
              both.count);
  part = w->incoming;
  for (const Neighbour *n = w->viewers; n < end; part += n++->part.count) {
    double *sum = owned + (n->part.first - w->own.first);
    AddScaled(n->part.count, sum, 1, part, sum);
  }
  return PETSC_SUCCESS;
}
