/* Total variation, sqrt(|r|^2 + eps^2) on each block. On a grid it has fused loops of its own, for
 * its value, its gradient where it is smoothed, and its course along a ray. */
#include "function/tv.h"

#include "base/capacity.h"
#include "base/fault.h"
#include "base/simd.h"
#include "function/norm.h"
#include "operator/vector.h"

/* A part of an image, and its next pixels. An axis that the image lacks has no differences. */
typedef struct {
  PetscInt count;
  const double *own, *next[3];
} Stencil;

typedef double Rooms[3][SPAN_LENGTH] __attribute__((aligned(64)));

static Stencil StencilOf(const Differences *k, Image x, Span part, Rooms rooms) {
  Stencil s = {part.count, x.own + part.first};
  for (int axis = 0; axis < 3; axis++)
    s.next[axis] = DifferencesNext(k, axis, x, part, rooms[axis]);
  return s;
}

/* <Ka, Kb> at an entry. */
INLINE double Product(Stencil a, Stencil b, PetscInt j) {
  return (a.next[0][j] - a.own[j]) * (b.next[0][j] - b.own[j]) +
         (a.next[1][j] - a.own[j]) * (b.next[1][j] - b.own[j]) +
         (a.next[2][j] - a.own[j]) * (b.next[2][j] - b.own[j]);
}

VECTORISED static double FindNorms(const Variation *tv, Stencil x, double *norms) {
  const double least = tv->epsilon * tv->epsilon;
  double sum = 0;
#pragma omp simd
  for (PetscInt j = 0; j < x.count; j++) norms[j] = Product(x, x, j);
  SumOverPixels(&tv->k, x.count, norms);
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < x.count; j++) {
    norms[j] = sqrt(norms[j] + least);
    sum += norms[j];
  }
  return sum;
}

void VariationNorms(const Variation *tv, Span part, double *norms) {
  Rooms rooms;
  (void)FindNorms(tv, StencilOf(&tv->k, tv->x, part, rooms), norms);
}

/* Turns the norms into the stiffness s = weight / norm, and sets q = s Kx. */
VECTORISED static void FindDual(Stencil x, double weight, double *norms, Rooms q,
                                double *gradient) {
#pragma omp simd
  for (PetscInt j = 0; j < x.count; j++) {
    const double s = norms[j] = weight / norms[j];
    q[0][j] = s * (x.next[0][j] - x.own[j]);
    q[1][j] = s * (x.next[1][j] - x.own[j]);
    q[2][j] = s * (x.next[2][j] - x.own[j]);
    gradient[j] -= q[0][j] + q[1][j] + q[2][j];
  }
}

VECTORISED static void AddThree(PetscInt count, const double *const terms[3], double *sum) {
  const double *a = terms[0];
  const double *b = terms[1];
  const double *c = terms[2];
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) sum[j] += a[j] + b[j] + c[j];
}

/* The gradient is K^T q, and the curvature |K|^T s. The curvature is cleared just ahead of the
 * entries that a part reaches, while they are in cache. */
static void Spread(const Variation *tv, Span part, Stencil x, double *norms, ImageSum gradient,
                   ImageSum curvature) {
  const Differences *k = &tv->k;
  const int64_t reach = (k->axes ? k->strides[k->axes - 1] : 0) + (int64_t)part.first;
  const int64_t cleared = part.first ? PetscMin(reach, k->count) : 0;
  Rooms q;
  const double *stiffness[3] = {q[0], q[1], q[2]};
  FillReals(curvature.own + cleared, 0,
            (PetscInt)(PetscMin(reach + part.count, k->count) - cleared));
  FindDual(x, tv->base.base.weight, norms, q, gradient.own + part.first);
  for (int axis = 0; axis < k->axes; axis++) {
    DifferencesAddToNext(k, axis, part, q[axis], gradient);
    stiffness[axis] = DifferencesInside(k, axis, part, norms, q[axis]);
    DifferencesAddToNext(k, axis, part, stiffness[axis], curvature);
  }
  AddThree(part.count, stiffness, curvature.own + part.first);
}

static PetscErrorCode Differentiate(CoupledTerm *coupled, const double *x, double *value,
                                    double *gradient) {
  Variation *tv = (Variation *)coupled;
  const Differences *k = &tv->k;
  const double weight = coupled->base.weight;
  const ImageSum sums[2] = {{gradient, k->halo.copies}, {coupled->curvature, tv->curvatureHalo}};
  const int sumCount = coupled->nonsmooth ? 0 : 2;
  tv->x.own = x;
  PetscCall(DifferencesFetch(k, tv->x));
  for (int i = 0; i < sumCount; i++) DifferencesBeginSum(k, sums[i]);
  FOR_SPANS (k, part) {
    Rooms rooms;
    double norms[SPAN_LENGTH];
    const Stencil stencil = StencilOf(k, tv->x, part, rooms);
    *value += weight / k->width * FindNorms(tv, stencil, norms);
    if (sumCount) Spread(tv, part, stencil, norms, sums[0], sums[1]);
  }
  for (int i = 0; i < sumCount; i++) PetscCall(DifferencesEndSum(k, sums[i]));
  if (sumCount) coupled->lipschitz = 4 * k->axes * weight / tv->epsilon;
  return PETSC_SUCCESS;
}

/* In each pixel of a part, |K(x + td)|^2 = start + 2 t cross + t^2 squares. */
typedef struct {
  double start[SPAN_LENGTH], cross[SPAN_LENGTH], squares[SPAN_LENGTH];
  PetscInt count;
} Parabolas;

VECTORISED static void FindParabolas(const Variation *tv, Span part, Parabolas *p) {
  Rooms rooms[2];
  const Stencil x = StencilOf(&tv->k, tv->x, part, rooms[0]);
  const Stencil d = StencilOf(&tv->k, tv->d, part, rooms[1]);
  p->count = part.count;
#pragma omp simd
  for (PetscInt j = 0; j < part.count; j++) {
    p->start[j] = Product(x, x, j);
    p->cross[j] = Product(x, d, j);
    p->squares[j] = Product(d, d, j);
  }
  SumOverPixels(&tv->k, part.count, p->start);
  SumOverPixels(&tv->k, part.count, p->cross);
  SumOverPixels(&tv->k, part.count, p->squares);
}

INLINE double NonsmoothSlope(double norm, double cross, double squares) {
  const double tangent = cross / norm;
  const double root = sqrt(squares);
  return norm > 0 ? tangent : root;
}

VECTORISED static double SumNonsmoothSlopes(const Parabolas *p) {
  const PetscInt count = p->count;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++)
    sum += NonsmoothSlope(sqrt(p->start[j]), p->cross[j], p->squares[j]);
  return sum;
}

static PetscErrorCode Aim(CoupledTerm *coupled, const double *d) {
  Variation *tv = (Variation *)coupled;
  Parabolas parabolas;
  tv->d.own = d;
  coupled->slope = 0;
  PetscCall(DifferencesFetch(&tv->k, tv->d));
  if (!coupled->nonsmooth) return PETSC_SUCCESS;
  FOR_SPANS (&tv->k, part) {
    FindParabolas(tv, part, &parabolas);
    coupled->slope += coupled->base.weight / tv->k.width * SumNonsmoothSlopes(&parabolas);
  }
  return PETSC_SUCCESS;
}

/* Roots and quotients take most of a trial's time, and a quarter of it in single precision. */
INLINE double Root(double a, bool single) {
  return single ? sqrtf((float)a) : sqrt(a);
}

INLINE double Reciprocal(double a, bool single) {
  return single ? 1 / (float)a : 1 / a;
}

/* This and the next add a value and its slope, for the weight 1. In single precision the unit is
 * epsilon. */
INLINE void AddRemainderIn(const Parabolas *p, double epsilon, double t, bool single,
                           double sums[2]) {
  const PetscInt count = p->count;
  const double scale = single ? 1 / (epsilon * epsilon) : 1;
  const double least = single ? 1 : epsilon * epsilon;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < count; j++) {
    const double start = scale * p->start[j];
    const double cross = scale * p->cross[j];
    const double squares = scale * p->squares[j];
    const double growth = t * (2 * cross + t * squares);
    const double norm = Root(start + least, single);
    const double end = Root(Larger(start + growth, 0) + least, single);
    const double inverse = Reciprocal(norm * (end + norm), single);
    const double rise = t * squares - cross * growth * inverse;
    value += t * rise * norm * inverse;
    slope += rise * Reciprocal(end, single);
  }
  sums[0] += value * (single ? epsilon : 1);
  sums[1] += slope * (single ? epsilon : 1);
}

VECTORISED static void AddRemainder(const Variation *tv, const Parabolas *p, double t,
                                    double sums[2]) {
  if (tv->base.singlePrecision) AddRemainderIn(p, tv->epsilon, t, true, sums);
  if (!tv->base.singlePrecision) AddRemainderIn(p, tv->epsilon, t, false, sums);
}

/* A pixel's slope is at most |Kd| in size, which also holds it where its norm rounds to 0. */
VECTORISED static void AddNonsmoothChange(const Parabolas *p, double t, double sums[2]) {
  const PetscInt count = p->count;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < count; j++) {
    const double growth = t * (2 * p->cross[j] + t * p->squares[j]);
    const double norm = sqrt(p->start[j]);
    const double end = sqrt(Larger(p->start[j] + growth, 0)) + 1e-150;
    const double most = sqrt(p->squares[j]);
    const double inverse = 1 / (end * (end + norm));
    value += growth * end * inverse;
    slope += Clip((p->cross[j] + t * p->squares[j]) * (end + norm) * inverse, -most, most);
  }
  sums[0] += value;
  sums[1] += slope;
}

static PetscErrorCode Along(CoupledTerm *coupled, double t, Remainder *remainder) {
  const Variation *tv = (Variation *)coupled;
  const double weight = coupled->base.weight / tv->k.width;
  Parabolas parabolas;
  double sums[2] = {0, 0};
  FOR_SPANS (&tv->k, part) {
    FindParabolas(tv, part, &parabolas);
    if (coupled->nonsmooth) AddNonsmoothChange(&parabolas, t, sums);
    if (!coupled->nonsmooth) AddRemainder(tv, &parabolas, t, sums);
  }
  if (coupled->nonsmooth) {
    remainder->kink += weight * sums[0] - t * coupled->slope;
    remainder->kinkSlope += weight * sums[1] - coupled->slope;
  } else {
    remainder->smooth += weight * sums[0];
    remainder->smoothSlope += weight * sums[1];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(CoupledTerm *coupled) {
  return DifferencesDestroy(&((Variation *)coupled)->k);
}

static PetscErrorCode SetUp(Term *term, const TermInput *input) {
  /* Its prox takes a few vectors beside the solver's, and two dual variables. */
  enum { PROX_VECTORS = 17 };
  Variation *tv = (Variation *)term;
  const PetscInt n = input->layout->n;
  tv->pool = input->pool;
  tv->epsilon = term->parameters.eps;
  tv->base.nonsmooth = tv->epsilon == 0;
  PetscCall(DifferencesCreate(input->channel, input->layout, input->shape, input->width,
                              input->pool, &tv->k));
  const int vectors = tv->base.nonsmooth * (PROX_VECTORS + 2 * tv->k.axes);
  PetscCall(RequireMemory(input->channel->comm,
                          sizeof(double) * ((double)n * vectors + 4 * (double)tv->k.halo.count),
                          "total variation"));
  /* A dual variable for the proof; where no prox has them, a second and its steps; and running
   * sums. */
  tv->base.proofVectors = 1 + (tv->base.nonsmooth ? tv->k.axes : 2 * tv->k.axes + 3);
  double **halos[] = {&tv->x.halo, &tv->d.halo, &tv->curvatureHalo};
  for (int k = 0; k < COUNT(halos); k++)
    PetscCall(DifferencesNewHalo(&tv->k, input->pool, halos[k]));
  return PETSC_SUCCESS;
}

static const CoupledKind variation = {Differentiate,
                                      Aim,
                                      Along,
                                      .destroy = Destroy,
                                      .prox = VariationProx,
                                      VariationState,
                                      VariationBalance,
                                      VariationSettle};

static const TermKind gridTerm = {.size = sizeof(Variation), .setUp = SetUp, .coupled = &variation};

static Derivatives SmoothedAt(const Rows *rows, PetscInt i, double v) {
  const double eps = rows->parameters.eps;
  const double root = sqrt(v * v + eps * eps);
  return (Derivatives){root, v / root, PetscSqr(eps / root) / root};
}

static double SmoothedConjugate(const Rows *rows, PetscInt i, double u) {
  return -rows->parameters.eps * sqrt(Larger(1 - u * u, 0));
}

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  if (!(parameters.eps > 0)) return (Lack){0};
  function->nonsmooth = false;
  function->homogeneity = 0;
  function->at = SmoothedAt;
  function->conjugate = SmoothedConjugate;
  return (Lack){0};
}

const FunctionKind tvFunction = {.name = "tv",
                                 .parameters = "eps",
                                 .defaultEps = 1e-3,
                                 NORM_SLOTS,
                                 .onBlocks = true,
                                 .adapt = Adapt,
                                 .onGrid = &gridTerm};
