/* Scaled and centred columns, and a column of ones. Centring only adds one number to all of a
 * product, so a sparse A stays sparse. */
#include "operator/deviations.h"
#include "operator/stored/moments.h"
#include "operator/vector.h"
#include "operator/wrappers/wrapper.h"

/* Below this share of the mean, the rounding of a product drowns a deviation; below the second, it
 * is that of the entries themselves. */
static const double constantShare = 1e-12, roundingShare = 16 * DBL_EPSILON;

/* A complex intercept has a number for each part, and a real one only the first. */
typedef struct {
  const Sweep *outer;
  int width;
  double offset[2];             /* of the product */
  double sums[2][MOST_OUTPUTS]; /* of the coefficients */
} Offsets;

static void AddOffset(const Offsets *offsets, PetscInt first, PetscInt count) {
  double *product = offsets->outer->product;
  const double offset = offsets->offset[0];
  for (PetscInt i = first; offsets->width == 1 && offset != 0 && i < first + count; i++)
    product[i] += offset;
  for (PetscInt i = first; offsets->width == 2 && offsets->outer->x && i < first + count; i++)
    product[i] += offsets->offset[i % 2];
}

static void Map(void *context, PetscInt first, PetscInt count, double *const u[]) {
  Offsets *offsets = context;
  const Sweep *outer = offsets->outer;
  AddOffset(offsets, first, count);
  outer->map(outer->context, first, count, u);
  for (int k = 0; k < outer->outputs; k++) {
    if (offsets->width == 1) offsets->sums[0][k] += Sum(count, u[k]);
    for (PetscInt i = 0; offsets->width == 2 && i < count; i++)
      offsets->sums[(first + i) % 2][k] += u[k][i];
  }
}

/* Runs `sweep` on the inner operator, and sums its coefficients. */
static PetscErrorCode SweepInner(Standardised *s, Channel *channel, Sweep sweep, Offsets *offsets) {
  Operator *inner = s->base.inner;
  offsets->width = WidthOf(inner->rowLayout);
  sweep.map = Map;
  sweep.context = offsets;
  PetscCall(inner->kind->sweep(inner, channel, &sweep));
  if (!sweep.outputs) AddOffset(offsets, 0, inner->rows);
  return s->intercept && sweep.outputs
             ? ChannelSum(channel, offsets->sums[0],
                          (offsets->width - 1) * MOST_OUTPUTS + sweep.outputs)
             : PETSC_SUCCESS;
}

/* sum h (a - mean)^2 = sum h a^2 - mean (2 sum h a - mean sum h), and where that cancels, the
 * variance stands in. */
static PetscErrorCode Squares(Standardised *s, Channel *channel, const Sweep *sweep) {
  const PetscInt n = s->base.inner->columns;
  double *out = sweep->out[0];
  Offsets offsets = {sweep};
  PetscCall(SweepInner(s, channel, *sweep, &offsets));
  if (s->base.base.traits.cancellation > 1) {
    PetscCall(SweepInner(s, channel, (Sweep){.outputs = 1, .out = {s->x}}, &(Offsets){sweep}));
    for (PetscInt j = 0; j < n; j++) {
      const double centred = out[j] - s->mean[j] * (2 * s->x[j] - s->mean[j] * offsets.sums[0][0]);
      const double variance = s->variance[j] * offsets.sums[0][0];
      out[j] = centred > 1e-10 * out[j] ? centred : variance;
    }
  }
  for (PetscInt j = 0; j < n; j++) out[j] *= s->factor[j] * s->factor[j];
  for (PetscInt part = 0; part < s->base.base.appended; part++)
    out[n + part] = offsets.sums[part][0];
  return PETSC_SUCCESS;
}

static PetscErrorCode StandardisedSweep(Operator *op, Channel *channel, const Sweep *sweep) {
  Standardised *s = (Standardised *)op;
  const PetscInt n = s->base.inner->columns;
  Offsets offsets = {sweep};
  Sweep inner = *sweep;
  if (sweep->squared) return Squares(s, channel, sweep);
  if (sweep->x) {
    /* z = A x + c, with x = theta / sigma and c = theta_n - <mean, x>. */
    Multiply(n, s->factor, sweep->x, s->x);
    inner.x = s->x;
    CopyReals(offsets.offset, sweep->x + n, op->appended);
    offsets.offset[0] -= Dot(n, s->mean, s->x);
    if (s->intercept) PetscCall(ChannelSum(channel, offsets.offset, WidthOf(op->rowLayout)));
  }
  PetscCall(SweepInner(s, channel, inner, &offsets));
  for (int k = 0; k < sweep->outputs; k++) {
    /* (A^T u - mean sum u) / sigma, and sum u. */
    AddScaled(n, sweep->out[k], -offsets.sums[0][k], s->mean, sweep->out[k]);
    Multiply(n, s->factor, sweep->out[k], sweep->out[k]);
    for (PetscInt part = 0; part < op->appended; part++)
      sweep->out[k][n + part] = offsets.sums[part][k];
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Measure(Standardised *s, Channel *channel, const double *weights,
                              Standardisation how) {
  Operator *inner = s->base.inner;
  const PetscInt n = inner->columns;
  double *deviation = s->x;
  double total = Sum(inner->rows, weights);
  /* The cancellation, whether a square overflows, `flattened` and `lostDeviation`. */
  double worst[4] = {1};
  PetscCall(ChannelSum(channel, &total, 1));
  const bool stored = OperatorHasEntries(inner);
  if (how.intercept && stored)
    PetscCall(OperatorSweep(inner, channel, TransposedSweep(weights, s->mean)));
  Scale(n, total > 0 ? 1 / total : 0, s->mean, s->mean);
  PetscCall(stored ? ColumnDeviations(inner, channel, weights, s->mean, how.intercept, deviation)
                   : DeviationsByProducts(inner, channel, weights, how.intercept, deviation));
  for (PetscInt j = 0; j < n; j++) {
    const bool constant = deviation[j] <= constantShare * fabs(s->mean[j]);
    s->variance[j] = deviation[j] * deviation[j];
    if (constant && deviation[j] > roundingShare * fabs(s->mean[j])) {
      worst[2] = (double)(LayoutPlace(inner->columnLayout, j) + 1);
      worst[3] = fmax(worst[3], how.scaled ? INFINITY : deviation[j]);
    }
    if (how.scaled) s->sigma[j] = constant ? 0 : deviation[j];
    s->factor[j] = constant ? 0 : 1 / s->sigma[j];
    if (!how.centred) s->mean[j] = 0;
    s->cancellation[j] = constant ? 1 : 1 + fabs(s->mean[j]) / deviation[j];
    worst[0] = fmax(worst[0], s->cancellation[j]);
    if (!isfinite(deviation[j])) worst[1] = 1;
  }
  PetscCall(ChannelMax(channel, worst, 4));
  Require(channel->comm, worst[1] == 0, "the squares of a column of A overflow; rescale the data");
  s->base.base.traits.cancellation = worst[0];
  s->flattened = (PetscInt)worst[2];
  s->lostDeviation = worst[3];
  return PETSC_SUCCESS;
}

PetscErrorCode StandardisedCreate(Operator *inner, Channel *channel, const double *weights,
                                  Standardisation how, Operator **op) {
  const PetscInt appended =
      how.intercept && channel->rank == channel->size - 1 ? WidthOf(inner->rowLayout) : 0;
  Require(channel->comm, !how.scaled || OperatorHasEntries(inner) || OperatorKnowsDeviations(inner),
          "-standardize needs the exact norms of A's columns: stored entries, a blur or a Fourier "
          "transform");
  PetscCall(WrapperCreate(inner, (OperatorKind){"standardised", .sweep = StandardisedSweep},
                          sizeof(Standardised), inner->columns + appended, op));
  PetscCall(LayoutPermuteLike(inner->columnLayout, (*op)->columnLayout));
  Standardised *s = (Standardised *)*op;
  double **arrays[] = {&s->sigma, &s->mean, &s->variance, &s->factor, &s->cancellation, &s->x};
  s->intercept = how.intercept;
  s->base.base.appended = appended;
  for (int k = 0; k < COUNT(arrays); k++) PetscCall(OperatorNew(*op, inner->columns, arrays[k]));
  FillReals(s->sigma, 1, inner->columns);
  FillReals(s->factor, 1, inner->columns);
  how.centred &= OperatorHasEntries(inner);
  return how.scaled || how.centred ? Measure(s, channel, weights, how) : PETSC_SUCCESS;
}
