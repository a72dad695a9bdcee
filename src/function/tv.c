/* Total variation, sqrt(|r|^2 + eps^2) on each block. On a grid it has fused loops of its own, for
 * its value, its gradient where it is smoothed, and its course along a ray. */
#include "function/tv.h"

#include "base/capacity.h"
#include "base/fault.h"
#include "base/simd.h"
#include "function/norm.h"
#include "operator/vector.h"

VECTORISED static void AddProducts(PetscInt count, const double *a, const double *b, double *sum) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) sum[j] += a[j] * b[j];
}

VECTORISED static double TakeRoots(PetscInt count, double epsilon, double *norms) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) {
    norms[j] = sqrt(norms[j] + epsilon * epsilon);
    sum += norms[j];
  }
  return sum;
}

/* With the stiffness s = weight / norm, the gradient is K^T (s Kx), and the curvature |K|^T s. */
static PetscErrorCode Spread(Variation *tv, double sign, double *out) {
  double dual[SPAN_LENGTH];
  DifferencesBeginSpread(&tv->k);
  FOR_SPANS (&tv->k, part) {
    const double *stiffness = tv->cross + part.first;
    for (int axis = 0; axis < tv->k.axes; axis++) {
      if (sign < 0) Multiply(part.count, stiffness, tv->differences[axis] + part.first, dual);
      if (sign > 0) CopyReals(dual, stiffness, part.count);
      DifferencesClearEdge(&tv->k, axis, part, dual);
      DifferencesSpread(&tv->k, axis, part, dual, sign, out);
    }
  }
  return DifferencesEndSpread(&tv->k, out);
}

static PetscErrorCode Differentiate(CoupledTerm *coupled, const double *x, double *value,
                                    double *gradient) {
  Variation *tv = (Variation *)coupled;
  const double weight = coupled->base.weight;
  PetscCall(DifferencesFetch(&tv->k, x));
  FOR_SPANS (&tv->k, part) {
    double *norms = tv->norms + part.first;
    FillReals(norms, 0, part.count);
    for (int axis = 0; axis < tv->k.axes; axis++) {
      double *differences = tv->differences[axis] + part.first;
      DifferencesAlong(&tv->k, axis, x, part, differences);
      AddProducts(part.count, differences, differences, norms);
    }
    SumOverPixels(&tv->k, part.count, norms);
    *value += weight / tv->k.width * TakeRoots(part.count, tv->epsilon, norms);
    if (!coupled->nonsmooth) Invert(part.count, weight, norms, tv->cross + part.first);
  }
  if (coupled->nonsmooth) return PETSC_SUCCESS;
  coupled->lipschitz = 4 * tv->k.axes * weight / tv->epsilon;
  PetscCall(Spread(tv, -1, gradient));
  FillReals(coupled->curvature, 0, coupled->count);
  return Spread(tv, 1, coupled->curvature);
}

INLINE double NonsmoothSlope(double norm, double cross, double squares) {
  const double tangent = cross / norm;
  const double root = sqrt(squares);
  return norm > 0 ? tangent : root;
}

VECTORISED static double SumNonsmoothSlopes(PetscInt count, const double *norms,
                                            const double *cross, const double *squares) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt j = 0; j < count; j++) sum += NonsmoothSlope(norms[j], cross[j], squares[j]);
  return sum;
}

static PetscErrorCode Aim(CoupledTerm *coupled, const double *d) {
  Variation *tv = (Variation *)coupled;
  double along[SPAN_LENGTH];
  PetscCall(DifferencesFetch(&tv->k, d));
  coupled->slope = 0;
  FOR_SPANS (&tv->k, part) {
    double *cross = tv->cross + part.first;
    double *squares = tv->squares + part.first;
    FillReals(cross, 0, part.count);
    FillReals(squares, 0, part.count);
    for (int axis = 0; axis < tv->k.axes; axis++) {
      DifferencesAlong(&tv->k, axis, d, part, along);
      AddProducts(part.count, along, tv->differences[axis] + part.first, cross);
      AddProducts(part.count, along, along, squares);
    }
    SumOverPixels(&tv->k, part.count, cross);
    SumOverPixels(&tv->k, part.count, squares);
    if (coupled->nonsmooth)
      coupled->slope += coupled->base.weight / tv->k.width *
                        SumNonsmoothSlopes(part.count, tv->norms + part.first, cross, squares);
  }
  return PETSC_SUCCESS;
}

VECTORISED static void AddRemainder(const Variation *tv, double t, Remainder *remainder) {
  const Variation v = *tv;
  const PetscInt n = tv->base.count;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < n; j++) {
    const double norm = v.norms[j];
    const double growth = t * (2 * v.cross[j] + t * v.squares[j]);
    const double end = sqrt(Larger(norm * norm + growth, v.epsilon * v.epsilon));
    const double inverse = 1 / (norm * (end + norm));
    const double rise = t * v.squares[j] - v.cross[j] * growth * inverse;
    value += t * rise * norm * inverse;
    slope += rise / end;
  }
  remainder->smooth += v.base.base.weight / v.k.width * value;
  remainder->smoothSlope += v.base.base.weight / v.k.width * slope;
}

/* A pixel's slope is at most |Kd| in size, which also holds it where its norm rounds to 0. */
VECTORISED static void AddNonsmoothRemainder(const Variation *tv, double t, Remainder *remainder) {
  const Variation v = *tv;
  const PetscInt n = tv->base.count;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt j = 0; j < n; j++) {
    const double norm = v.norms[j];
    const double growth = t * (2 * v.cross[j] + t * v.squares[j]);
    const double end = sqrt(Larger(norm * norm + growth, 0)) + 1e-150;
    const double most = sqrt(v.squares[j]);
    const double inverse = 1 / (end * (end + norm));
    value += growth * end * inverse;
    slope += Clip((v.cross[j] + t * v.squares[j]) * (end + norm) * inverse, -most, most);
  }
  remainder->kink += v.base.base.weight / v.k.width * value - t * v.base.slope;
  remainder->kinkSlope += v.base.base.weight / v.k.width * slope - v.base.slope;
}

static PetscErrorCode Along(CoupledTerm *coupled, double t, Remainder *remainder) {
  (coupled->nonsmooth ? AddNonsmoothRemainder : AddRemainder)((Variation *)coupled, t, remainder);
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(CoupledTerm *coupled) {
  return DifferencesDestroy(&((Variation *)coupled)->k);
}

static PetscErrorCode SetUp(Term *term, const TermInput *input) {
  /* Its own and the solver's; and for each axis a difference and two dual variables. */
  enum { VECTORS = 20, FOR_AXIS = 3 };
  Variation *tv = (Variation *)term;
  const PetscInt n = input->layout->n;
  tv->pool = input->pool;
  tv->epsilon = term->parameters.eps;
  tv->base.nonsmooth = tv->epsilon == 0;
  PetscCall(DifferencesCreate(input->channel, input->layout, input->shape, input->width,
                              input->pool, &tv->k));
  PetscCall(RequireMemory(input->channel->comm,
                          sizeof(double) * (double)n * (VECTORS + FOR_AXIS * tv->k.axes),
                          "total variation"));
  /* A dual variable for the proof; where no prox has them, a second and its steps; and running
   * sums. */
  tv->base.proofVectors = 1 + (tv->base.nonsmooth ? tv->k.axes : 2 * tv->k.axes + 3);
  double **arrays[] = {&tv->norms,          &tv->cross,          &tv->squares,
                       &tv->differences[0], &tv->differences[1], &tv->differences[2]};
  for (int k = 0; k < 3 + tv->k.axes; k++) PetscCall(TermNew(input, n, arrays[k]));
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
