#include "certificate/dual.h"

#include "certificate/gap.h"
#include "operator/vector.h"

/* For the functions whose slopes are bounded. */
static PetscErrorCode FindExcess(const Model *model, const Rows *rows, DualPoint dual,
                                 double *excess) {
  const Penalty *penalty = &model->penalty;
  *excess = RowsDualExcess(rows, dual.u);
  for (int k = 0; dual.movesTerms && k < penalty->coupledCount; k++)
    *excess = fmax(*excess, CoupledDual(penalty->coupled[k])->excess(penalty->coupled[k]));
  if (!dual.movesTerms && !model->loss.slopes) return PETSC_SUCCESS;
  PetscCall(ChannelMax(model->channel, excess, 1));
  Scale(model->columns, 1 - *excess, dual.v, dual.v);
  return PETSC_SUCCESS;
}

PetscErrorCode DualPointGap(const Model *model, const Point *point, DualPoint dual, double *gap) {
  const Penalty *penalty = &model->penalty;
  const Rows rows = FitAllRows(&model->fit, point->z);
  const bool moves = GapNeedsMove(model);
  double excess = 0;
  PetscCall(FindExcess(model, &rows, dual, &excess));
  double c = moves ? GapLeastMove(model, point, dual.v) : 0;
  PetscCall(ChannelMax(model->channel, &c, 1));
  const double shrink = excess + (1 - excess) * FunctionDualShrink(&model->loss) * c;
  Scale(model->rows, 1 - shrink, dual.u, dual.u);
  if (model->fit.columnSums) AddScaled(model->rows, dual.u, c, model->fit.weight, dual.u);
  *gap = model->loss.dualGap(&rows, dual.u) +
         (moves ? GapAfterMove(model, point, dual.v, c) : GapWithoutMove(model, point, dual.v)) +
         shrink * GapTangents(model, point);
  for (int k = 0; k < penalty->coupledCount; k++) {
    CoupledTerm *coupled = penalty->coupled[k];
    *gap += dual.movesTerms ? CoupledDual(coupled)->gap(coupled, shrink) : shrink * coupled->value;
  }
  return ChannelSum(model->channel, gap, 1);
}
