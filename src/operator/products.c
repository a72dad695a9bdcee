/* The products that a solver asks of any operator. */
#include "operator/operator.h"
#include "operator/vector.h"

PetscErrorCode OperatorSweep(Operator *op, Channel *channel, Sweep sweep) {
  const int products = (sweep.x != NULL) + sweep.outputs;
  IN_PHASE(channel, PHASE_SWEEP);
  channel->products += products;
  channel->passes += op->kind->fused ? 1 : products;
  return op->kind->sweep(op, channel, &sweep);
}

PetscErrorCode OperatorApply(Operator *op, Channel *channel, bool counted, Sweep sweep) {
  return counted ? OperatorSweep(op, channel, sweep) : op->kind->sweep(op, channel, &sweep);
}

PetscErrorCode OperatorApplyMany(Operator *op, Channel *channel, bool counted, int count,
                                 const Sweep *sweeps) {
  /* The kernels for many always do the arithmetic of several. */
  enum { LEAST_SHARED = 3 };
  if (!op->kind->sweepMany || count < LEAST_SHARED) {
    for (int k = 0; k < count; k++) PetscCall(OperatorApply(op, channel, counted, sweeps[k]));
    return PETSC_SUCCESS;
  }
  IN_PHASE(channel, PHASE_SWEEP);
  for (int k = 0; counted && k < count; k++)
    channel->products += (sweeps[k].x != NULL) + sweeps[k].outputs;
  channel->passes += counted;
  return op->kind->sweepMany(op, channel, count, sweeps);
}

PetscErrorCode OperatorClearNoise(const Operator *op, Channel *channel, PetscInt count,
                                  double *product) {
  if (op->traits.noise == 0) return PETSC_SUCCESS;
  double noise = op->traits.noise * LargestMagnitude(count, product);
  PetscCall(ChannelMax(channel, &noise, 1));
  for (PetscInt k = 0; k < count; k++) product[k] = product[k] > noise ? product[k] : 0;
  return PETSC_SUCCESS;
}

PetscErrorCode OperatorColumnSquares(Operator *op, Channel *channel, const double *weights,
                                     double *out) {
  return OperatorEstimateSquares(op, channel, weights, false, out);
}

PetscErrorCode OperatorEstimateSquares(Operator *op, Channel *channel, const double *weights,
                                       bool singlePrecision, double *out) {
  Sweep sweep = TransposedSweep(weights, out);
  sweep.squared = true;
  sweep.singlePrecision = singlePrecision;
  PetscCall(OperatorSweep(op, channel, sweep));
  return OperatorClearColumnNoise(op, channel, out);
}

static void WeighProduct(void *context, PetscInt first, PetscInt count, double *const out[]) {
  const double **factors = context;
  Multiply(count, factors[0] + first, factors[1] + first, out[0]);
}

Sweep GramSweep(const double *weights, const double *v, double *product, double *out,
                const double *context[2]) {
  context[0] = weights;
  context[1] = product;
  return (Sweep){v, product, 1, WeighProduct, (void *)context, {out}};
}

PetscErrorCode OperatorGramProduct(Operator *op, Channel *channel, const double *weights,
                                   const double *v, double *product, double *out) {
  const double *context[2];
  return OperatorSweep(op, channel, GramSweep(weights, v, product, out, context));
}
