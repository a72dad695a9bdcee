/* The subproblem with total variation, by accelerated projected ascent on the dual variable (Beck
 * and Teboulle, 2009). For a dual variable q, y is the prox of g with the gradient shifted by K^T
 * q, and the dual's gradient is Ky. No step touches A. */
#include "base/simd.h"
#include "function/tv.h"
#include "operator/vector.h"

/* The error costs a reduction and a root, so it is measured only so often. */
enum { BETWEEN_TESTS = 4 };

static int Components(const Variation *tv) {
  return tv->k.axes + !tv->base.nonsmooth;
}

static PetscErrorCode DualFieldCreate(const Variation *tv, Pool *pool, DualField *dual) {
  for (int c = 0; c < Components(tv); c++)
    PetscCall(PoolNewAll(tv->k.channel->comm, pool, tv->k.count, &dual->parts[c]));
  return PETSC_SUCCESS;
}

typedef struct {
  Variation *tv;
  const Proximal *g;
  Prox prox;
  DualField dual, ahead;
  double *gradient, *dualStep;
} Ascent;

/* The rows of K diag(step) K^T sum to at most 2 axes times the steps of an edge's two ends. The
 * entries of a pixel share one step, so that the ball stays a ball. */
static PetscErrorCode FindDualSteps(const Ascent *a) {
  Differences *k = &a->tv->k;
  double rise[SPAN_LENGTH];
  const Image steps = {a->prox.step, k->halo.copies};
  PetscCall(DifferencesFetch(k, steps));
  FOR_SPANS (k, part) {
    double *step = a->dualStep + part.first;
    FillReals(step, 0, part.count);
    for (int axis = 0; axis < k->axes; axis++) {
      DifferencesAlong(k, axis, steps, part, rise);
      for (PetscInt j = 0; j < part.count; j++) step[j] = Larger(step[j], rise[j]);
    }
    AddScaled(part.count, step, 2, a->prox.step + part.first, step);
    for (PetscInt j = 0; k->width == 2 && j < part.count; j += 2)
      step[j] = step[j + 1] = Larger(step[j], step[j + 1]);
    for (PetscInt j = 0; j < part.count; j++)
      step[j] = step[j] > 0 ? 1 / (2 * PetscMax(k->axes, 1) * step[j]) : 0;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode FindPrimal(const Ascent *a, const DualField *dual) {
  Differences *k = &a->tv->k;
  CopyReals(a->gradient, a->prox.gradient, a->g->count);
  const ImageSum gradient = {a->gradient, k->halo.copies};
  DifferencesBeginSum(k, gradient);
  FOR_SPANS (k, part) {
    double *own = a->gradient + part.first;
    for (int axis = 0; axis < k->axes; axis++) {
      const double *q = dual->parts[axis] + part.first;
      AddScaled(part.count, own, -1, q, own);
      DifferencesAddToNext(k, axis, part, q, gradient);
    }
  }
  PetscCall(DifferencesEndSum(k, gradient));
  a->g->prox(a->g->context, (Prox){a->prox.x, a->gradient, a->prox.step, a->prox.y});
  return PETSC_SUCCESS;
}

VECTORISED static void Ascend(PetscInt count, const double *step, const double *slope, double *q,
                              double *squares) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) {
    q[j] += step[j] * slope[j];
    squares[j] += q[j] * q[j];
  }
}

VECTORISED static void FindShrinking(PetscInt count, double radius, double *squares) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++)
    squares[j] = radius / sqrt(Larger(squares[j], radius * radius));
}

VECTORISED static void Extrapolate(PetscInt count, const double *shrinking, double momentum,
                                   double *q, double *ahead) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) {
    const double next = ahead[j] * shrinking[j];
    ahead[j] = next + momentum * (next - q[j]);
    q[j] = next;
  }
}

VECTORISED static double SumRoots(PetscInt count, const double *squares) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += sqrt(squares[j]);
  return sum;
}

/* `error`, unless it is NULL, gains the subproblem's duality gap, weight |Ky| - <q, Ky>. */
static void StepOn(const Ascent *a, Span part, double momentum, double *error) {
  const Variation *tv = a->tv;
  double slopes[4][SPAN_LENGTH];
  double squares[SPAN_LENGTH];
  FillReals(squares, 0, part.count);
  for (int c = 0; c < Components(tv); c++) {
    if (c < tv->k.axes)
      DifferencesAlong(&tv->k, c, (Image){a->prox.y, tv->k.halo.copies}, part, slopes[c]);
    if (c == tv->k.axes) FillReals(slopes[c], tv->epsilon / sqrt(tv->k.width), part.count);
    Ascend(part.count, a->dualStep + part.first, slopes[c], a->ahead.parts[c] + part.first,
           squares);
  }
  SumOverPixels(&tv->k, part.count, squares);
  FindShrinking(part.count, tv->base.base.weight, squares);
  for (int c = 0; c < Components(tv); c++)
    Extrapolate(part.count, squares, momentum, a->dual.parts[c] + part.first,
                a->ahead.parts[c] + part.first);
  if (!error) return;
  FillReals(squares, 0, part.count);
  for (int c = 0; c < Components(tv); c++) {
    *error -= Dot(part.count, slopes[c], a->dual.parts[c] + part.first);
    for (PetscInt j = 0; j < part.count; j++) squares[j] += slopes[c][j] * slopes[c][j];
  }
  SumOverPixels(&tv->k, part.count, squares);
  *error += tv->base.base.weight / tv->k.width * SumRoots(part.count, squares);
}

static PetscErrorCode Solve(const Ascent *a, Effort effort) {
  Differences *k = &a->tv->k;
  PetscCall(FindDualSteps(a));
  for (int c = 0; c < Components(a->tv); c++)
    CopyReals(a->ahead.parts[c], a->dual.parts[c], k->count);
  for (int step = 1; step <= effort.steps; step++) {
    const bool tests = effort.share > 0 && step % BETWEEN_TESTS == 0;
    double sums[2] = {0, 0};
    PetscCall(FindPrimal(a, &a->ahead));
    PetscCall(DifferencesFetch(k, (Image){a->prox.y, k->halo.copies}));
    FOR_SPANS (k, part) StepOn(a, part, (step - 1.0) / (step + 3), tests ? sums : NULL);
    if (!tests) continue;
    AddScaled(a->g->count, a->prox.y, -1, a->prox.x, a->gradient);
    sums[1] = SquaresOver(a->g->count, a->gradient, a->prox.step) / 2;
    /* So much of the gap is the rounding of y. */
    sums[0] -= 4 * DBL_EPSILON * a->tv->base.base.weight * (double)k->count *
               LargestMagnitude(k->count, a->prox.y);
    PetscCall(ChannelSum(k->channel, sums, 2));
    if (!(sums[0] > effort.enough + effort.share * sums[1])) break;
  }
  return FindPrimal(a, &a->dual);
}

static PetscErrorCode Prepare(Variation *tv, Pool *pool, DualField *ahead, double **dualStep) {
  PetscCall(DualFieldCreate(tv, pool, ahead));
  return PoolNewAll(tv->k.channel->comm, pool, tv->k.count, dualStep);
}

static PetscErrorCode Allocate(Variation *tv, const Proximal *g) {
  if (tv->gradient) return PETSC_SUCCESS;
  PetscCall(DualFieldCreate(tv, tv->pool, &tv->dual));
  PetscCall(Prepare(tv, tv->pool, &tv->ahead, &tv->dualStep));
  return PoolNewAll(tv->k.channel->comm, tv->pool, g->count, &tv->gradient);
}

PetscErrorCode VariationState(CoupledTerm *coupled, const Proximal *g, int *count,
                              double ***arrays) {
  Variation *tv = (Variation *)coupled;
  *count = Components(tv);
  *arrays = tv->dual.parts;
  return Allocate(tv, g);
}

PetscErrorCode VariationProx(CoupledTerm *coupled, const Proximal *g, Prox p, Effort effort) {
  Variation *tv = (Variation *)coupled;
  PetscCall(Allocate(tv, g));
  return Solve(&(Ascent){tv, g, p, tv->dual, tv->ahead, tv->gradient, tv->dualStep}, effort);
}

/* The dual variable of the latest prox, or that of a smoothed term's gradient. */
static PetscErrorCode CopyDual(const Variation *tv, Pool *pool, DualField **dual) {
  const Differences *k = &tv->k;
  PetscCall(PoolNewAll(k->channel->comm, pool, 1, dual));
  PetscCall(DualFieldCreate(tv, pool, *dual));
  double *const *q = (*dual)->parts;
  for (int axis = 0; tv->gradient && axis < k->axes; axis++)
    CopyReals(q[axis], tv->dual.parts[axis], k->count);
  if (tv->base.nonsmooth) return PETSC_SUCCESS;
  FOR_SPANS (k, part) {
    VariationNorms(tv, part, q[k->axes] + part.first);
    for (int axis = 0; axis < k->axes; axis++)
      DifferencesAlong(k, axis, tv->x, part, q[axis] + part.first);
  }
  Invert(k->count, tv->base.base.weight, q[k->axes], q[k->axes]);
  for (int axis = 0; axis < k->axes; axis++) Multiply(k->count, q[k->axes], q[axis], q[axis]);
  Scale(k->count, tv->epsilon / sqrt(k->width), q[k->axes], q[k->axes]);
  return PETSC_SUCCESS;
}

PetscErrorCode VariationBalance(CoupledTerm *coupled, const Proximal *g, Prox p, int steps,
                                Pool *pool, void **dual, double *gradient) {
  Variation *tv = (Variation *)coupled;
  SCRATCH(scratch);
  if (!*dual) PetscCall(CopyDual(tv, pool, (DualField **)dual));
  Ascent a = {tv, g, p, *(DualField *)*dual, tv->ahead, gradient, tv->dualStep};
  if (!tv->gradient) PetscCall(Prepare(tv, &scratch, &a.ahead, &a.dualStep));
  return Solve(&a, (Effort){steps});
}

static void SumSquares(const Variation *tv, const DualField *q, Span part, double *squares) {
  FillReals(squares, 0, part.count);
  for (int axis = 0; axis < tv->k.axes; axis++) {
    for (PetscInt j = 0; j < part.count; j++)
      squares[j] += PetscSqr(q->parts[axis][part.first + j]);
  }
  SumOverPixels(&tv->k, part.count, squares);
}

PetscErrorCode VariationSettle(CoupledTerm *coupled, const void *dual, const double *defect,
                               double *shrink, double *gap) {
  const Variation *tv = (Variation *)coupled;
  SCRATCH(pool);
  DualField changed = tv->ahead;
  const DualField *q = &changed;
  const double weight = coupled->base.weight;
  double squares[SPAN_LENGTH];
  double ofPoint[SPAN_LENGTH];
  double most = weight * weight;
  if (!tv->gradient) PetscCall(DualFieldCreate(tv, &pool, &changed));
  for (int axis = 0; axis < tv->k.axes; axis++)
    CopyReals(q->parts[axis], ((const DualField *)dual)->parts[axis], tv->k.count);
  PetscCall(DifferencesIntegrate(&tv->k, defect, q->parts));
  FOR_SPANS (&tv->k, part) {
    SumSquares(tv, q, part, squares);
    most = fmax(most, LargestMagnitude(part.count, squares));
  }
  PetscCall(ChannelMax(tv->k.channel, &most, 1));
  const double kept = fmin(weight / sqrt(most), 1 - *shrink);
  *shrink = 1 - kept;
  *gap = 0;
  FOR_SPANS (&tv->k, part) {
    SumSquares(tv, q, part, squares);
    for (PetscInt j = 0; j < part.count; j++)
      squares[j] = Larger(weight * weight - kept * kept * squares[j], 0);
    VariationNorms(tv, part, ofPoint);
    *gap += (weight * Sum(part.count, ofPoint) - tv->epsilon * SumRoots(part.count, squares)) /
            tv->k.width;
    for (int axis = 0; axis < tv->k.axes; axis++) {
      DifferencesAlong(&tv->k, axis, tv->x, part, ofPoint);
      *gap -= kept * Dot(part.count, q->parts[axis] + part.first, ofPoint);
    }
  }
  return PETSC_SUCCESS;
}
