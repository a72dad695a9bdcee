#include "function/second.h"

#include "base/simd.h"
#include "operator/vector.h"

/* A power below 2 bends without limit at 0, so a residual counts as at least this share of the
 * root mean square. */
static const double leastResidual = 1e-6;

static PetscInt BlockEnd(const Fit *fit, PetscInt block, PetscInt from) {
  return fit->starts ? fit->starts[block + 1] : from + fit->width;
}

/* A kink s |r| on d rows becomes the parabola of curvature s / (|r| + d / s). At 0 that has about
 * the variance of the density exp(-s |r|), and far from 0 it has the kink's slope. */
static double Surrogate(const Rows *rows, double weight, double size, PetscInt d) {
  const Interval range = rows->function->slopes(rows->parameters);
  const double s = weight * sqrt(-range.low * range.high);
  return s / (size + (double)d / s);
}

static void SetBlock(const Rows *rows, double weight, double least, Span block, double *r,
                     SecondDerivatives *c) {
  const PetscInt i = block.first;
  const double scale = rows->scale ? rows->scale[i] : 1;
  const double size = sqrt(Dot(block.count, r + i, r + i));
  double across = 0;
  double along = 0;
  weight *= rows->weight[i];
  if (weight > 0 && FunctionHasKink(rows->function)) {
    across = along = Surrogate(rows, weight * scale, size, block.count);
  } else if (weight > 0) {
    const double v = rows->function->ofResidual ? scale * fmax(size, least) : r[i];
    const Derivatives d = rows->function->at(rows, i, v);
    along = weight * scale * scale * Larger(d.curvature, 0);
    across = block.count > 1 ? weight * scale * scale * Larger(d.slope / v, 0) : along;
  }
  for (PetscInt k = i; c->unit && k < i + block.count; k++) {
    c->unit[k] = size > 0 ? r[k] / size : 0;
    c->along[k] = along;
  }
  FillReals(c->across + i, across, block.count);
}

PetscErrorCode SecondDerivativesCreate(const Fit *fit, const double *z, double weight, Pool *pool,
                                       SecondDerivatives *c) {
  const Rows rows = FitAllRows(fit, z);
  *c = (SecondDerivatives){fit};
  PetscCall(FitNew(fit, pool, rows.count, &c->across));
  if (!fit->function->at || FunctionIsQuadratic(fit->function)) {
    PetscCall(FitCurvature(fit, z, true, c->across));
    Scale(rows.count, weight, c->across, c->across);
    return PETSC_SUCCESS;
  }
  if (fit->starts || fit->width > 1) {
    PetscCall(FitNew(fit, pool, rows.count, &c->along));
    PetscCall(FitNew(fit, pool, rows.count, &c->unit));
  }
  double *r = c->across;
  AddScaled(rows.count, z, fit->function->ofResidual ? -1 : 0, rows.b, r);
  double squares = WeightedSquares(rows.count, rows.weight, r);
  PetscCall(ChannelSum(fit->channel, &squares, 1));
  const double least = leastResidual * (squares > 0 ? sqrt(squares / fit->weightSum) : 1);
  for (PetscInt k = 0, i = 0; i < rows.count; i = BlockEnd(fit, k++, i))
    SetBlock(&rows, weight, least, (Span){i, BlockEnd(fit, k, i) - i}, r, c);
  return PETSC_SUCCESS;
}

void SecondDerivativesApply(const SecondDerivatives *c, bool root, double *v) {
  const PetscInt count = c->fit->op->rows;
  for (PetscInt i = 0; !c->unit && i < count; i++) v[i] *= root ? sqrt(c->across[i]) : c->across[i];
  for (PetscInt k = 0, i = 0; c->unit && i < count; i = BlockEnd(c->fit, k++, i)) {
    const PetscInt size = BlockEnd(c->fit, k, i) - i;
    const double across = root ? sqrt(c->across[i]) : c->across[i];
    const double along = root ? sqrt(c->along[i]) : c->along[i];
    const double radial = (along - across) * Dot(size, c->unit + i, v + i);
    for (PetscInt row = i; row < i + size; row++) v[row] = across * v[row] + radial * c->unit[row];
  }
}
