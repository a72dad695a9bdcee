/* Smoothed total variation: weight sum sqrt(|forward differences|^2 + epsilon^2). A rank needs the
 * entries that follow its own, up to one slice of them. */
#include "base/fault.h"
#include "base/shape.h"
#include "base/simd.h"
#include "operator/exchange.h"
#include "operator/vector.h"
#include "term/smooth.h"

typedef struct {
  Smooth base;
  PetscLayout layout;
  double epsilon;
  int axes;
  PetscInt strides[3], extents[3];
  Exchange halo;
  double *extended;       /* the owned entries, then the halo */
  double *differences[3]; /* of x */
  double *norms;
  double *cross, *squares; /* of d's differences: with x's, and with themselves */
  double *work;
} Variation;

static PetscErrorCode Extend(Variation *tv, const double *owned) {
  const PetscInt n = tv->base.count;
  PetscCall(ExchangeFetch(&tv->halo, tv->base.channel, owned));
  CopyReals(tv->extended, owned, n);
  CopyReals(tv->extended + n, tv->halo.copies, tv->halo.count);
  return PETSC_SUCCESS;
}

static void ClearFarEdge(const Variation *tv, int axis, double *values) {
  const int64_t n = tv->base.count;
  const int64_t stride = tv->strides[axis];
  const int64_t period = stride * tv->extents[axis];
  for (int64_t end = period - tv->layout->rstart % period; end - stride < n; end += period) {
    for (int64_t j = PetscMax(end - stride, 0); j < PetscMin(end, n); j++) values[j] = 0;
  }
}

static void Difference(const Variation *tv, int axis, double *out) {
  AddScaled(tv->base.count, tv->extended + tv->strides[axis], -1, tv->extended, out);
  ClearFarEdge(tv, axis, out);
}

VECTORISED static void AddProducts(PetscInt count, const double *a, const double *b, double *sum) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) sum[j] += a[j] * b[j];
}

/* Turns squared norms into norms, and gives weight / norm. */
VECTORISED static void TakeRoots(PetscInt count, double weight, double *norms, double *stiffness) {
#pragma omp simd
  for (PetscInt j = 0; j < count; j++) {
    norms[j] = sqrt(norms[j]);
    stiffness[j] = weight / norms[j];
  }
}

/* out += each edge's flux at its far end, and `sign` times that at its near end. The flux is the
 * stiffness, times the edge's difference if sign is negative. */
static PetscErrorCode Spread(Variation *tv, const double *stiffness, double sign, double *out) {
  const PetscInt n = tv->base.count;
  double *flux = tv->work;
  FillReals(tv->extended, 0, n + tv->halo.count);
  for (int axis = 0; axis < tv->axes; axis++) {
    if (sign < 0) Multiply(n, stiffness, tv->differences[axis], flux);
    if (sign > 0) CopyReals(flux, stiffness, n);
    ClearFarEdge(tv, axis, flux);
    double *far = tv->extended + tv->strides[axis];
    AddScaled(n, far, 1, flux, far);
    AddScaled(n, out, sign, flux, out);
  }
  AddScaled(n, out, 1, tv->extended, out);
  CopyReals(tv->halo.copies, tv->extended + n, tv->halo.count);
  return ExchangeAddBack(&tv->halo, tv->base.channel, out);
}

static PetscErrorCode Differentiate(Smooth *smooth, const double *x, double *value,
                                    double *gradient) {
  Variation *tv = (Variation *)smooth;
  const PetscInt n = tv->base.count;
  double *stiffness = tv->cross;
  PetscCall(Extend(tv, x));
  FillReals(tv->norms, tv->epsilon * tv->epsilon, n);
  for (int axis = 0; axis < tv->axes; axis++) {
    Difference(tv, axis, tv->differences[axis]);
    AddProducts(n, tv->differences[axis], tv->differences[axis], tv->norms);
  }
  TakeRoots(n, smooth->base.weight, tv->norms, stiffness);
  smooth->lipschitz = 4 * tv->axes * smooth->base.weight / tv->epsilon;
  *value += smooth->base.weight * Sum(n, tv->norms);
  PetscCall(Spread(tv, stiffness, -1, gradient));
  FillReals(smooth->curvature, 0, n);
  return Spread(tv, stiffness, 1, smooth->curvature);
}

static PetscErrorCode Aim(Smooth *smooth, const double *d) {
  Variation *tv = (Variation *)smooth;
  const PetscInt n = tv->base.count;
  PetscCall(Extend(tv, d));
  FillReals(tv->cross, 0, n);
  FillReals(tv->squares, 0, n);
  for (int axis = 0; axis < tv->axes; axis++) {
    Difference(tv, axis, tv->work);
    AddProducts(n, tv->work, tv->differences[axis], tv->cross);
    AddProducts(n, tv->work, tv->work, tv->squares);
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
  remainder->smooth += v.base.base.weight * value;
  remainder->smoothSlope += v.base.base.weight * slope;
}

static PetscErrorCode Along(Smooth *smooth, double t, Remainder *remainder) {
  AddRemainder((Variation *)smooth, t, remainder);
  return PETSC_SUCCESS;
}

static PetscErrorCode Destroy(Smooth *smooth) {
  return ExchangeDestroy(&((Variation *)smooth)->halo);
}

static PetscErrorCode Allocate(Variation *tv, const TermInput *input) {
  PetscLayout layout = tv->layout;
  const PetscInt halo = tv->axes ? tv->strides[tv->axes - 1] : 0;
  double **arrays[] = {&tv->norms,          &tv->cross,          &tv->squares,       &tv->work,
                       &tv->differences[0], &tv->differences[1], &tv->differences[2]};
  for (int k = 0; k < 4 + tv->axes; k++) PetscCall(TermNew(input, layout->n, arrays[k]));
  PetscCall(TermNew(input, (size_t)layout->n + (size_t)halo, &tv->extended));
  const Span span = {layout->rend, layout->n ? PetscMin(halo, layout->N - layout->rend) : 0};
  return ExchangeCreateSpan(layout, span, input->pool, &tv->halo);
}

static PetscErrorCode SetUp(Term *term, const TermInput *input) {
  Variation *tv = (Variation *)term;
  const AbpgShape shape = input->shape;
  Require(input->channel->comm, shape.dimensions > 0,
          "total variation needs the shape of x: give -shape, such as -shape %" PetscInt_FMT
          " for a signal or -shape ROWS,COLUMNS for an image",
          input->layout->N);
  tv->layout = input->layout;
  tv->epsilon = input->tvEpsilon;
  PetscInt stride = 1;
  for (PetscInt k = shape.dimensions - 1; k >= 0; stride *= shape.extents[k--]) {
    if (shape.extents[k] == 1) continue;
    tv->strides[tv->axes] = stride;
    tv->extents[tv->axes++] = shape.extents[k];
  }
  return Allocate(tv, input);
}

static const CoupledKind variation = {Differentiate, Aim, Along, .destroy = Destroy};

const TermKind totalVariationTerm = {"tv", "TV(x)", .size = sizeof(Variation), .setUp = SetUp,
                                     .coupled = &variation};
