/* The kernel |x|^2 / 2 + sum |x|^p / p: H = 1 + (p - 1) |x|^(p - 2). */
#include "base/simd.h"
#include "metric/metric.h"

/* The place among the separable terms of the one that this kernel suits, or -1. */
static int FindTerm(const Penalty *penalty) {
  int k = penalty->separableCount - 1;
  while (k >= 0 && !penalty->separable[k]->kind->kernel) k--;
  return k;
}

static PetscErrorCode SetUp(Metric *metric, const Point *point) {
  Require(metric->model->channel->comm, FindTerm(&metric->model->penalty) >= 0,
          "the lp kernel takes its power from the lp penalty; give -lp and -p, or choose another "
          "kernel");
  return PETSC_SUCCESS;
}

/* From the term's gradient, which saves a power. Returns the number of entries at 0. */
VECTORISED static int64_t Tangents(Term r, PetscInt count, const double *factor, At at, double *h) {
  int64_t zeros = 0;
#pragma omp simd reduction(+ : zeros)
  for (PetscInt j = 0; j < count; j++) {
    const double tangent = (r.parameters.p - 1) * at.kept[j] / (r.weight * factor[j] * at.x[j]);
    h[j] = 1 + (factor[j] > 0 ? tangent : 0);
    zeros += at.x[j] == 0;
  }
  return zeros;
}

/* H is infinite at 0, where an entry would stay for good; there the penalty's secant stands in. */
static void Diagonal(Metric *metric, const Point *point, double lambda, double *h) {
  const Penalty *penalty = &metric->model->penalty;
  const int k = FindTerm(penalty);
  double *secant = metric->step;
  FOR_CHUNKS (penalty, s) {
    const At at = PointAt(point, s, k);
    if (!at.kept || !Tangents(*penalty->separable[k], s->count,
                              TermFactors(penalty->separable[k], s), at, h + s->at))
      continue;
    FillReals(secant, 1 / lambda, s->count);
    ChunkAddCurvature(penalty, s, point, secant);
    for (PetscInt j = 0; j < s->count; j++)
      h[s->at + j] = at.x[j] == 0 ? lambda * secant[j] : h[s->at + j];
  }
}

const Kernel lpKernel = {.name = "lp",
                         .solve = DiagonalSolve,
                         .smoothness = EuclideanSmoothness,
                         .setUp = SetUp,
                         .diagonal = Diagonal};
