/* The matrix M of the prior's metric. */
#include "base/random.h"
#include "metric/prior.h"
#include "objective/lumped.h"
#include "objective/mapped.h"
#include "operator/vector.h"
#include "operator/wrappers/chain.h"

/* Of the diagonal, for directions that no term bends. */
static const double leastRidge = 1e-8;

PetscErrorCode PriorMetricLump(PriorMetric *metric) {
  const Model *model = metric->model;
  if (metric->lumped) return PETSC_SUCCESS;
  if (!metric->data) PetscCall(ModelNew(model, model->columns, &metric->data));
  PetscCall(LumpLoss(model, metric->curvature));
  CopyReals(metric->data, metric->curvature->lumped, model->columns);
  metric->lumped = true;
  metric->blocked = false;
  return LumpOtherData(model, metric->data);
}

/* The block takes the place of the loss's diagonal. */
static PetscErrorCode AddUnsmoothed(PriorMetric *metric) {
  const Model *model = metric->model;
  const Curvature *curvature = metric->curvature;
  PetscCall(AssembleUnsmoothed(model, curvature, &metric->hessian.extra));
  for (PetscInt j = 0; metric->hessian.extra && j < model->columns; j++) {
    if (!IsSmoothed(model, j) && !curvature->unseen[j]) metric->data[j] -= curvature->lumped[j];
  }
  metric->blocked = true;
  return PETSC_SUCCESS;
}

static PetscErrorCode AssembleOwn(PriorMetric *metric, const Point *point) {
  const Penalty *penalty = &metric->model->penalty;
  SparseHessian *h = &metric->hessian;
  PetscCall(PriorMetricLump(metric));
  if (!metric->blocked) PetscCall(AddUnsmoothed(metric));
  PetscCall(SparseHessianAssemble(h, metric->linearised));
  if (!h->sum) return PETSC_SUCCESS;
  AddScaled(penalty->count, metric->data, leastRidge, h->diagonal, metric->added);
  for (int k = 0; k < penalty->coupledCount; k++) {
    if (!h->has[k] && !penalty->coupled[k]->isData)
      AddScaled(penalty->count, metric->added, 1, penalty->coupled[k]->curvature, metric->added);
  }
  PenaltyAddCurvature(penalty, point, metric->added);
  return PETSC_SUCCESS;
}

/* Mv = M^T v for a random v, up to the rounding of a float32 file. Counts the rows that differ. */
static PetscErrorCode CountAsymmetric(PriorMetric *metric, double *count) {
  const Model *model = metric->model;
  const SparseHessian *h = &metric->hessian;
  double *v = metric->added;
  for (PetscInt j = 0; j < model->columns; j++) {
    v[j] = RandomUniform((RandomStream){0}, 0, model->op->columnLayout->rstart + j);
    v[j] = h->diagonal[j] > 0 ? v[j] / sqrt(h->diagonal[j]) : 0;
  }
  PetscCall(WriteVec(v, h->in));
  PetscCall(MatMult(h->sum, h->in, h->out));
  PetscCall(VecScale(h->out, -1));
  PetscCall(MatMultTransposeAdd(h->sum, h->in, h->out, h->out));
  PetscCall(ReadVec(h->out, v));
  for (PetscInt j = 0; j < model->columns; j++) *count += fabs(v[j]) > 1e-5 * sqrt(h->diagonal[j]);
  return ChannelSum(model->channel, count, 1);
}

/* A user's M says nothing of the intercept, which gets the loss's curvature. */
static PetscErrorCode AssembleGiven(PriorMetric *metric) {
  const Model *model = metric->model;
  SparseHessian *h = &metric->hessian;
  MAT(chain);
  ACQUIRED_OPERATOR(op);
  PetscInt rows = 0;
  double bad = 0;
  if (h->sum) return PETSC_SUCCESS;
  PetscCall(AdaptMatrix(model, "-metric_matrix", metric->given, &chain));
  PetscCall(MatGetSize(chain, &rows, NULL));
  Require(model->channel->comm, rows == model->coordinates.given->columnLayout->N,
          "-metric_matrix must be square");
  PetscCall(CoordinatesComposeSquare(&model->coordinates, true, &chain));
  PetscCall(OperatorAcquire(chain, &op));
  PetscCall(OperatorToAij(op, INFINITY, &h->extra));
  Require(model->channel->comm, h->extra,
          "-metric_matrix needs stored entries that lie on the ranks by rows, and a real x");
  h->extraAlone = true;
  PetscCall(SparseHessianAssemble(h, false));
  PetscCall(CountAsymmetric(metric, &bad));
  Require(model->channel->comm, bad == 0, "-metric_matrix is not symmetric");
  for (PetscInt j = 0; j < model->columns; j++) {
    const bool unseen = j >= ModelCoefficients(model) ||
                        Nth(model->penalty.lower, j) == Nth(model->penalty.upper, j);
    bad += !unseen && !(h->diagonal[j] > 0);
    metric->added[j] = unseen ? metric->curvature->diagonal[j] : leastRidge * h->diagonal[j];
  }
  PetscCall(ChannelSum(model->channel, &bad, 1));
  Require(model->channel->comm, bad == 0,
          "-metric_matrix is not positive definite: its diagonal is not positive");
  return PETSC_SUCCESS;
}

PetscErrorCode PriorMetricAssemble(PriorMetric *metric, const Point *point) {
  const Model *model = metric->model;
  if (!metric->added) PetscCall(ModelNew(model, model->columns, &metric->added));
  metric->hessian.model = model;
  return metric->given ? AssembleGiven(metric) : AssembleOwn(metric, point);
}

PetscErrorCode PriorMetricDestroy(PriorMetric *metric) {
  return SparseHessianDestroy(&metric->hessian);
}
