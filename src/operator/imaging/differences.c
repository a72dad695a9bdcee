#include "operator/imaging/differences.h"

#include "base/fault.h"
#include "operator/vector.h"

PetscErrorCode DifferencesCreate(Channel *channel, PetscLayout layout, AbpgShape shape, int width,
                                 Pool *pool, Differences *k) {
  *k = (Differences){channel, layout, layout->n, .width = width};
  PetscInt stride = width;
  for (PetscInt axis = shape.dimensions - 1; axis >= 0; stride *= shape.extents[axis--]) {
    if (shape.extents[axis] == 1) continue;
    k->strides[k->axes] = stride;
    k->extents[k->axes++] = shape.extents[axis];
  }
  const PetscInt slice = k->axes && layout->n ? k->strides[k->axes - 1] : 0;
  return ExchangeCreateSpan(layout, (Span){layout->rend, PetscMin(slice, layout->N - layout->rend)},
                            pool, &k->halo);
}

PetscErrorCode DifferencesDestroy(Differences *k) {
  return ExchangeDestroy(&k->halo);
}

PetscErrorCode DifferencesNewHalo(const Differences *k, Pool *pool, double **halo) {
  return PoolNewAll(k->channel->comm, pool, k->halo.count, halo);
}

PetscErrorCode DifferencesFetch(const Differences *k, Image x) {
  Exchange halo = k->halo;
  halo.copies = x.halo;
  return ExchangeFetch(&halo, k->channel, x.own);
}

/* Runs of a part's entries that lie on the far edge. The first ends at `end`. */
typedef struct {
  int64_t end, length, period;
} Edge;

static Edge EdgeOf(const Differences *k, int axis, Span part) {
  const int64_t period = (int64_t)k->strides[axis] * k->extents[axis];
  return (Edge){period - (k->layout->rstart + part.first) % period, k->strides[axis], period};
}

#define FOR_EDGE(edge, part, j) \
  for (int64_t end = (edge).end; end - (edge).length < (part).count; end += (edge).period) \
    for (int64_t j = PetscMax(end - (edge).length, 0); j < PetscMin(end, (part).count); j++)

void DifferencesClearEdge(const Differences *k, int axis, Span part, double *values) {
  const Edge edge = EdgeOf(k, axis, part);
  FOR_EDGE (edge, part, j) values[j] = 0;
}

const double *DifferencesInside(const Differences *k, int axis, Span part, const double *values,
                                double *room) {
  const Edge edge = EdgeOf(k, axis, part);
  if (edge.end - edge.length >= part.count) return values;
  CopyReals(room, values, part.count);
  FOR_EDGE (edge, part, j) room[j] = 0;
  return room;
}

/* How many of a part's entries have their neighbour on this rank, and how many then in the halo. */
typedef struct {
  PetscInt own, halo, haloFirst;
} Neighbours;

static Neighbours NeighboursOf(const Differences *k, int axis, Span part) {
  const int64_t first = (int64_t)part.first + k->strides[axis] - k->count;
  const PetscInt own = (PetscInt)PetscMax(PetscMin(-first, part.count), 0);
  const PetscInt haloFirst = (PetscInt)PetscMin(PetscMax(first, 0), k->halo.count);
  return (Neighbours){own, PetscMin(part.count - own, k->halo.count - haloFirst), haloFirst};
}

const double *DifferencesNext(const Differences *k, int axis, Image x, Span part, double *room) {
  const double *own = x.own + part.first;
  if (axis >= k->axes) return own;
  const Neighbours n = NeighboursOf(k, axis, part);
  const Edge edge = EdgeOf(k, axis, part);
  if (n.own == part.count && edge.end - edge.length >= part.count) return own + k->strides[axis];
  if (n.own) CopyReals(room, own + k->strides[axis], n.own);
  if (n.halo) CopyReals(room + n.own, x.halo + n.haloFirst, n.halo);
  FOR_EDGE (edge, part, j) room[j] = own[j];
  return room;
}

void DifferencesAlong(const Differences *k, int axis, Image x, Span part, double *out) {
  const Neighbours n = NeighboursOf(k, axis, part);
  const double *own = x.own + part.first;
  if (n.own) AddScaled(n.own, own + k->strides[axis], -1, own, out);
  if (n.halo) AddScaled(n.halo, x.halo + n.haloFirst, -1, own + n.own, out + n.own);
  DifferencesClearEdge(k, axis, part, out);
}

void DifferencesBeginSum(const Differences *k, ImageSum sum) {
  FillReals(sum.halo, 0, k->halo.count);
}

void DifferencesAddToNext(const Differences *k, int axis, Span part, const double *q,
                          ImageSum sum) {
  const Neighbours n = NeighboursOf(k, axis, part);
  double *own = sum.own + part.first;
  double *halo = sum.halo + n.haloFirst;
  if (n.own) AddScaled(n.own, own + k->strides[axis], 1, q, own + k->strides[axis]);
  if (n.halo) AddScaled(n.halo, halo, 1, q + n.own, halo);
}

PetscErrorCode DifferencesEndSum(const Differences *k, ImageSum sum) {
  Exchange halo = k->halo;
  halo.copies = sum.halo;
  return ExchangeAddBack(&halo, k->channel, sum.own);
}

/* Replaces values by the running sums of their excess over their line's mean, and gives the means.
 */
static void IntegrateLines(PetscInt lines, PetscInt length, int width, double *values,
                           double *means) {
  for (PetscInt line = 0; line < lines * width; line++) {
    double *first = values + line / width * length * width + line % width;
    double sum = 0;
    for (PetscInt j = 0; j < length; j++) means[line] += first[j * width] / (double)length;
    for (PetscInt j = 0; j < length; j++) first[j * width] = sum += first[j * width] - means[line];
  }
}

/* The means of the lines along the last axis go to every rank, and are a smaller image. */
PetscErrorCode DifferencesIntegrate(const Differences *k, const double *e, double *const q[]) {
  if (k->axes < 1) return PETSC_SUCCESS;
  const PetscInt width = k->width;
  const PetscInt start = k->layout->rstart;
  const PetscInt length = k->extents[0] * width;
  SCRATCH(pool);
  double *levels[4] = {NULL};
  double sums[2] = {0, 0};
  PetscInt lines = k->layout->N / length;
  for (int axis = 1; axis <= k->axes; axis++)
    PetscCall(PoolNewAll(k->channel->comm, &pool, lines * width, &levels[axis]));
  double *means = levels[1];
  for (PetscInt j = 0; j < k->count; j++)
    means[(start + j) / length * width + j % width] += e[j] / (double)k->extents[0];
  PetscCall(ChannelSum(k->channel, means, lines * width));
  /* Whole lines of the earlier ranks add nothing. */
  for (PetscInt j = 0; j < k->count; j++)
    sums[j % width] += e[j] - means[(start + j) / length * width + j % width];
  PetscCallMPI(MPI_Exscan(MPI_IN_PLACE, sums, 2, MPI_DOUBLE, MPI_SUM, k->channel->comm));
  for (PetscInt j = 0; j < k->count; j++) {
    if ((start + j) % length < width) sums[j % width] = 0;
    q[0][j] += sums[j % width] += e[j] - means[(start + j) / length * width + j % width];
  }
  for (int axis = 1; axis < k->axes; axis++) {
    lines /= k->extents[axis];
    IntegrateLines(lines, k->extents[axis], k->width, levels[axis], levels[axis + 1]);
    for (PetscInt j = 0; j < k->count; j++)
      q[axis][j] += levels[axis][(start + j) / k->strides[axis] * width + j % width];
  }
  for (int axis = 0; axis < k->axes; axis++)
    DifferencesClearEdge(k, axis, (Span){0, k->count}, q[axis]);
  return PETSC_SUCCESS;
}
