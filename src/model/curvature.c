#include "model/curvature.h"

#include "operator/vector.h"

/* Below this a share is rounding, and the column a constant. */
static const double constantShare = 1e-14;

PetscErrorCode ModelLeastCentredShare(Model *model, double *share) {
  const double total = model->meanCurvature * (double)model->op->rowLayout->N;
  double *sums = model->scratch[0];
  double negatedLeast = -1;
  *share = 1;
  if (!(total > 0)) return PETSC_SUCCESS;
  PetscCall(ModelSweep(model, TransposedSweep(model->rowCurvature, sums)));
  for (PetscInt j = 0; j < model->columns; j++) {
    const double own = 1 - sums[j] / total * (sums[j] / model->diagonal[j]);
    if (own > constantShare) negatedLeast = fmax(negatedLeast, -own);
  }
  PetscCall(ChannelMax(model->channel, &negatedLeast, 1));
  *share = -negatedLeast;
  return PETSC_SUCCESS;
}

/* In the metric of the curvature, Ax is off by e = eps |x|, and the loss by e (|slopes| + e / 2).
 */
PetscErrorCode ModelLossRounding(Model *model, const Point *point, double *error) {
  *error = 0;
  if (!(model->meanCurvature > 0)) return PETSC_SUCCESS;
  double squares[2] = {WeightedSquares(model->columns, model->diagonal, point->x),
                       point->slopeSquares / model->meanCurvature};
  PetscCall(ChannelSum(model->channel, squares, 2));
  const double e = DBL_EPSILON * sqrt(squares[0]);
  *error = e * (sqrt(squares[1]) + e / 2);
  return PETSC_SUCCESS;
}
