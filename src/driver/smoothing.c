#include "driver/smoothing.h"

#include "operator/vector.h"

/* Of the size of x. */
static const double share = 0.02;

/* The largest entry of a steepest descent step on |Ax - b|^2 from 0. Missing data count as 0. */
static PetscErrorCode EstimateSize(Operator *A, Vec data, double *size) {
  Channel *channel = &A->channel;
  SCRATCH(pool);
  double *b = NULL;
  double *slope = NULL;
  PetscInt count = 0;
  PetscCall(VecGetLocalSize(data, &count));
  double misfits = count != A->rows;
  PetscCall(ChannelMax(channel, &misfits, 1));
  if (misfits > 0) return PETSC_SUCCESS;
  PetscCall(PoolNewAll(channel->comm, &pool, A->rows, &b));
  PetscCall(PoolNewAll(channel->comm, &pool, A->columns, &slope));
  PetscCall(ReadVec(data, b));
  for (PetscInt i = 0; i < A->rows; i++) b[i] = isfinite(b[i]) ? b[i] : 0;
  Sweep back = TransposedSweep(b, slope);
  back.singlePrecision = true;
  PetscCall(OperatorApply(A, channel, false, back));
  PetscCall(OperatorApply(A, channel, false, (Sweep){slope, b, .singlePrecision = true}));
  double squares[2] = {Dot(A->columns, slope, slope), Dot(A->rows, b, b)};
  *size = LargestMagnitude(A->columns, slope);
  PetscCall(ChannelSum(channel, squares, 2));
  PetscCall(ChannelMax(channel, size, 1));
  *size *= squares[0] / squares[1];
  return PETSC_SUCCESS;
}

/* A power of 2 is the same on any number of ranks, as a checkpoint needs. */
PetscErrorCode SuggestSmoothing(Abpg abpg) {
  Problem *problem = &abpg->problem;
  const Series *series = &abpg->path.series;
  const FunctionKind *loss = TermFunction(&problem->loss);
  TermStatement *term = &problem->terms[series->term];
  ACQUIRED_OPERATOR(A);
  double size = 0;
  for (int k = 0; k < problem->termCount; k++) problem->terms[k].suggestedEps = 0;
  if (!series->count || !series->automatic || term->function->defaultEps == 0 ||
      !isnan(term->parameters.eps) || term->K || !problem->loss.K || !problem->loss.data ||
      !(loss->ofResidual || loss->nonnegative))
    return PETSC_SUCCESS;
  PetscCall(OperatorAcquire(problem->loss.K, &A));
  PetscCall(EstimateSize(A, problem->loss.data, &size));
  if (isnormal(size)) term->suggestedEps = exp2(round(log2(share * size)));
  return PETSC_SUCCESS;
}
