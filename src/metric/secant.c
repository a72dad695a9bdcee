/* The quasi-Newton metric's memory. */
#include "metric/secant.h"

#include "base/simd.h"
#include "operator/vector.h"

/* These keep H's eigenvalues bounded. A pair whose s and y are this near to orthogonal has lost
 * half its digits, and so has a diagonal that is off by that factor. */
static const double leastCosine = 1e-7;
static const double mostGamma = 1e8;

/* The work on the pairs should stay below that of a sweep. With k pairs it is about 3 k^2
 * multiply-adds a column: 400 for 12, and 200 for 8, which run from cache at a third of an entry's
 * cost. Up to 4096 columns all of them stay in cache. */
static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Secant *secant = (Secant *)metric;
  const Model *model = metric->model;
  double entries = model->op->entries;
  PetscCall(ChannelSum(model->channel, &entries, 1));
  const double perColumn = entries / (double)model->op->columnLayout->N;
  const bool cheap = perColumn >= 400 || model->op->columnLayout->N <= 4096;
  secant->capacity = cheap ? MOST_PAIRS : perColumn >= 60 || !model->builtIn ? 8 : 4;
  secant->mostRounds = cheap ? 12 : 5;
  secant->memory.gamma = 1;
  for (int k = 0; k < secant->capacity; k++) {
    PetscCall(ModelNew(model, model->columns, &secant->s[k]));
    PetscCall(ModelNew(model, model->columns, &secant->y[k]));
  }
  PetscCall(ModelNew(model, model->columns, &secant->slope));
  if (model->penalty.blocks.starts) PetscCall(ModelNew(model, model->columns, &secant->radial));
  for (int k = 0; k < COUNT(secant->work); k++)
    PetscCall(ModelNew(model, model->penalty.longest + BATCH, &secant->work[k]));
  return CurvatureMeasure(model, point, metric->curvature);
}

static void DropOldest(Secant *secant) {
  SecantMemory *memory = &secant->memory;
  const int last = (int)--memory->count;
  double *s = secant->s[0];
  double *y = secant->y[0];
  for (int i = 0; i < last; i++) {
    secant->s[i] = secant->s[i + 1];
    secant->y[i] = secant->y[i + 1];
    CopyReals(memory->sy[i], memory->sy[i + 1] + 1, i + 1);
  }
  secant->s[last] = s;
  secant->y[last] = y;
}

/* y holds the old gradient on entry. An entry counts in y^T D^-1 y as far as it is free to move. */
VECTORISED static void RecordPair(const Secant *secant, const double *d, double t,
                                  const double *gradient, double *sums) {
  const int slot = (int)secant->memory.count;
  const PetscInt n = secant->base.model->columns;
  const double *h = secant->base.h;
  const double *slope = secant->slope;
  double *s = secant->s[slot];
  double *y = secant->y[slot];
  double sy = 0;
  double sds = 0;
  double ydy = 0;
#pragma omp simd reduction(+ : sy, sds, ydy)
  for (PetscInt j = 0; j < n; j++) {
    s[j] = t * d[j];
    y[j] = gradient[j] - y[j];
    sy += s[j] * y[j];
    sds += s[j] * h[j] * s[j];
    ydy += y[j] * slope[j] * y[j];
  }
  sums[0] = sy;
  sums[1] = sds;
  sums[2] = ydy;
}

PetscErrorCode SecantMove(Secant *secant, Ray *ray, double t, Point *point,
                          double sums[SECANT_SUMS]) {
  if ((int)secant->memory.count == secant->capacity) DropOldest(secant);
  CopyReals(secant->y[(int)secant->memory.count], point->coupled, ray->model->columns);
  PetscCall(RayMove(ray, t, point));
  RecordPair(secant, ray->d, t, point->coupled, sums);
  return PETSC_SUCCESS;
}

void SecantAbsorb(Secant *secant, const double sums[SECANT_SUMS]) {
  SecantMemory *memory = &secant->memory;
  const double sy = sums[0];
  if (!(sy > leastCosine * sqrt(sums[1]) * sqrt(sums[2]) && isfinite(sy))) return;
  const int newest = (int)memory->count++;
  memory->sy[newest][newest] = sy;
  memory->gamma = Clip(memory->gamma * sy / sums[1], 1 / mostGamma, mostGamma);
}

void SecantForget(Secant *secant) {
  secant->memory = (SecantMemory){.gamma = 1};
}

const Kernel secantKernel = {
    .name = "quasi-Newton", .size = sizeof(Secant), .solve = SecantSolve, .setUp = SetUp};
