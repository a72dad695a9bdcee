/* Phase retrieval, the paper's problem (5.4): (z^2 - b)^2 / 4. */
#include "base/modulus.h"
#include "function/spectral_start.h"

VECTORISED static double Value(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count; i++) {
    const double residual = r.z[i] * r.z[i] - r.b[i];
    sum += r.weight[i] * residual * residual;
  }
  return sum / 4;
}

static void Slope(const Rows *rows, double *u) {
  for (PetscInt i = 0; i < rows->count; i++) {
    u[i] = rows->weight[i] * (rows->z[i] * rows->z[i] - rows->b[i]) * rows->z[i];
  }
}

/* At least |3 z^2 - b|, and equal to it at a fit. */
static void Curvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count; i++) {
    const double square = rows->z[i] * rows->z[i];
    h[i] = rows->weight[i] * (2 * square + fabs(square - rows->b[i]));
  }
}

static void Expand(const Rows *rows, const double *w, double *const terms[]) {
  for (PetscInt i = 0; i < rows->count; i++) {
    const double z = rows->z[i];
    const double weighted = rows->weight[i] * w[i];
    terms[0][i] = weighted * (3 * z * z - rows->b[i]);
    terms[1][i] = weighted * 3 * z * w[i];
    terms[2][i] = weighted * w[i] * w[i];
  }
}

/* For complex z, b is the first of its pair. The search needs only sums over the rows, so the
 * gradient is not expanded, which would take three products back. */

INLINE double PairResidual(const Rows *r, PetscInt i) {
  return PairDot(r->z + 2 * i, r->z + 2 * i) - r->b[2 * i];
}

VECTORISED static double PairValue(const Rows *rows) {
  const Rows r = *rows;
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < r.count / 2; i++)
    sum += r.weight[2 * i] * PairResidual(&r, i) * PairResidual(&r, i);
  return sum / 4;
}

VECTORISED static void PairSlope(const Rows *rows, double *u) {
  const Rows r = *rows;
#pragma omp simd
  for (PetscInt i = 0; i < r.count / 2; i++) {
    const double factor = r.weight[2 * i] * PairResidual(&r, i);
    u[2 * i] = factor * r.z[2 * i];
    u[2 * i + 1] = factor * r.z[2 * i + 1];
  }
}

/* At a fit, the mean of 2 |z|^2 along z and 0 across it. */
static void PairCurvature(const Rows *rows, double meanLoss, double *h) {
  for (PetscInt i = 0; i < rows->count / 2; i++)
    h[2 * i] = h[2 * i + 1] = rows->weight[2 * i] * (PairDot(rows->z + 2 * i, rows->z + 2 * i) +
                                                     fabs(PairResidual(rows, i)));
}

/* |z + tw|^2 grows by t (2 <z, w> + t |w|^2). */
VECTORISED static void PairAlong(const Rows *rows, const double *w, double t,
                                 Remainder *remainder) {
  const Rows r = *rows;
  double value = 0;
  double slope = 0;
#pragma omp simd reduction(+ : value, slope)
  for (PetscInt i = 0; i < r.count / 2; i++) {
    const double cross = PairDot(r.z + 2 * i, w + 2 * i);
    const double squares = t * PairDot(w + 2 * i, w + 2 * i);
    const double growth = t * (2 * cross + squares);
    value += r.weight[2 * i] * (growth * growth + 2 * PairResidual(&r, i) * t * squares);
    slope += r.weight[2 * i] * (growth * (cross + squares) + PairResidual(&r, i) * squares);
  }
  remainder->smooth += value / 4;
  remainder->smoothSlope += slope;
}

static PetscErrorCode CheckReal(const Fit *fit) {
  for (PetscInt i = 1; i < fit->op->rows; i += 2) {
    RequireHere(fit->b[i] == 0 || fit->weight[i] == 0,
                "%s: the phase loss fits |Ax|^2, so b must be real, but entry %" PetscInt_FMT
                " (counting from 1) is not",
                fit->dataName, (fit->op->rowLayout->rstart + i + 1) / 2);
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode PreparePairs(Fit *fit) {
  Together(fit->channel->comm, CheckReal(fit));
  return PETSC_SUCCESS;
}

static Lack Adapt(FunctionKind *function, Parameters parameters, int width) {
  if (width == 1) return (Lack){0};
  function->value = PairValue;
  function->slope = PairSlope;
  function->curvature = PairCurvature;
  function->along = PairAlong;
  function->degree = 0;
  function->expand = NULL;
  function->prepare = PreparePairs;
  return (Lack){0};
}

const FunctionKind phaseFunction = {.name = "phase",
                                    .formula = "|(Ax)^2 - b|^2 / 4",
                                    .kernel = "quartic",
                                    .even = true,
                                    .adapt = Adapt,
                                    .value = Value,
                                    .slope = Slope,
                                    .curvature = Curvature,
                                    .degree = 3,
                                    .expand = Expand,
                                    .start = SpectralStart};
