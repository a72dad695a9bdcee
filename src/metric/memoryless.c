#include "metric/memoryless.h"

#include "base/simd.h"
#include "operator/vector.h"

/* A pair whose s and y are this near to orthogonal has lost half its digits. */
static const double leastCosine = 1e-7;

/* A loss of counts adds a share of Richardson and Lucy's metric, the columns' sums over x, which
 * keeps dark pixels from overshooting to 0. It takes x for at least a share of its mean. Its
 * directions are then made longer, since the bounds keep the search from going beyond their end. */
static const double countsShare = 0.1, leastShare = 0.05, countsReach = 2;

PetscErrorCode MemorylessCreate(Ray *ray, Point *point, const Curvature *curvature,
                                Memoryless *metric) {
  const Model *model = ray->model;
  *metric = (Memoryless){ray, point, curvature, .gamma = 1};
  if (!model->fit.columnSums) return PETSC_SUCCESS;
  double sum = Sum(model->columns, model->fit.columnSums);
  PetscCall(ChannelSum(model->channel, &sum, 1));
  if (sum > 0) metric->leastSize = leastShare * model->fit.dataSum / sum;
  return PETSC_SUCCESS;
}

VECTORISED static void AddCountsMetric(PetscInt count, const double *sums, const double *x,
                                       double least, double *diagonal) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) diagonal[j] += countsShare * sums[j] / Larger(x[j], least);
}

static double Reach(const Memoryless *metric) {
  return metric->leastSize > 0 ? countsReach : 1;
}

typedef struct {
  Chunk chunk;
  const double *x, *gradient, *earlier, *diagonal;
} Entries;

static Entries EntriesOf(const Memoryless *metric, const Chunk *s) {
  const Model *model = metric->ray->model;
  const Point *point = metric->point;
  double *diagonal = model->penalty.work[1];
  CurvatureCoupledDiagonal(model, metric->curvature, 1, s->at, s->count, diagonal);
  ChunkAddCurvature(&model->penalty, s, point, diagonal);
  if (metric->leastSize > 0)
    AddCountsMetric(s->count, model->fit.columnSums + s->at, point->x + s->at, metric->leastSize,
                    diagonal);
  /* Without a pair, y is 0. */
  return (Entries){*s, point->x + s->at, point->gradient + s->at,
                   (metric->t > 0 ? metric->ray->y : point->gradient) + s->at, diagonal};
}

INLINE bool IsInside(Chunk s, PetscInt j, double x) {
  return (x > s.lower[j]) & (x < s.upper[j]);
}

/* Over the free entries. A product of gradients is divided by D, and one of steps multiplied. */
typedef struct {
  double dy, dg, dd, yy, yg;
} Products;

VECTORISED static void AddProducts(Entries e, double gamma, const double *d, Products *sum) {
  double dy = 0;
  double dg = 0;
  double dd = 0;
  double yy = 0;
  double yg = 0;
#pragma omp simd reduction(+ : dy, dg, dd, yy, yg)
  for (PetscInt j = 0; j < e.chunk.count; j++) {
    const double inverse = 1 / e.diagonal[j];
    const double g = e.gradient[j];
    const double free = IsInside(e.chunk, j, e.x[j] - gamma * (inverse * g)) ? 1 : 0;
    const double y = free * (g - e.earlier[j]);
    dy += d[j] * y;
    dg += d[j] * free * g;
    dd += d[j] * free * e.diagonal[j] * d[j];
    yy += y * inverse * y;
    yg += y * inverse * g;
  }
  *sum = (Products){sum->dy + dy, sum->dg + dg, sum->dd + dd, sum->yy + yy, sum->yg + yg};
}

VECTORISED static void Combine(Entries e, Memoryless m, double *d) {
#pragma omp simd
  for (PetscInt j = 0; j < e.chunk.count; j++) {
    const double inverse = 1 / e.diagonal[j];
    const double g = e.gradient[j];
    const double plain = e.x[j] - m.gamma * (inverse * g);
    const double carried = m.t > 0 ? m.ofStep * d[j] : 0;
    const double step = inverse * (m.ofGradient * g + m.ofChange * (g - e.earlier[j])) + carried;
    const double wanted = IsInside(e.chunk, j, plain) ? step : plain - e.x[j];
    d[j] = Clip(wanted, e.chunk.lower[j] - e.x[j], e.chunk.upper[j] - e.x[j]);
  }
}

static void SetDirection(void *context, const Chunk *s, double *d) {
  const Memoryless *metric = context;
  Combine(EntriesOf(metric, s), *metric, d);
}

/* The two loops of L-BFGS, for one pair. */
PetscErrorCode MemorylessPropose(Memoryless *metric) {
  Ray *ray = metric->ray;
  Products p = {0};
  if (metric->t > 0) {
    FOR_CHUNKS (&ray->model->penalty, s)
      AddProducts(EntriesOf(metric, s), metric->gamma, ray->d + s->at, &p);
    PetscCall(ChannelSum(ray->model->channel, &p.dy, sizeof p / sizeof(double)));
  }
  if (!(p.dy > leastCosine * sqrt(p.dd) * sqrt(p.yy) && isfinite(p.dy / p.yy))) metric->t = 0;
  metric->ofGradient = -metric->gamma;
  metric->ofChange = metric->ofStep = 0;
  if (metric->t > 0) {
    const double gamma = Reach(metric) * metric->t * p.dy / p.yy;
    const double alpha = p.dg / p.dy;
    metric->ofGradient = -gamma;
    metric->ofChange = gamma * alpha;
    metric->ofStep = gamma * (p.yg - alpha * p.yy) / p.dy - Reach(metric) * metric->t * alpha;
  }
  ray->direction = (Direction){SetDirection, metric};
  return PETSC_SUCCESS;
}

static void KeepGradient(void *context, const Chunk *s) {
  const Memoryless *metric = context;
  CopyReals(metric->ray->y + s->at, metric->point->gradient + s->at, s->count);
}

PetscErrorCode MemorylessMove(Memoryless *metric, double t) {
  metric->gamma = metric->t > 0 ? -metric->ofGradient / Reach(metric) : t * metric->gamma;
  metric->t = t;
  return RayMoveAndVisit(metric->ray, t, metric->point, (Visitor){KeepGradient, NULL, metric});
}
