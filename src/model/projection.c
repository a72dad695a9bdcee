#include "model/projection.h"

#include "model/gap.h"
#include "model/normal.h"
#include "operator/vector.h"

/* What is left of v_F hides a gain of its square times the condition number, which at this
 * tolerance is negligible for any system that a double can solve. */
static const double tolerance = 1e-9;

/* The relative rounding of a product, below which conjugate gradients would follow the null space.
 */
static const double rounding = 32 * DBL_EPSILON;

enum { LEAST_STEPS = 200 };

/* A bound takes up the gradient of an entry that presses on it. */
static bool IsInF(const Penalty *penalty, PetscInt j, double x, double v) {
  return penalty->free[j] && !(x == penalty->lower[j] && v > 0) &&
         !(x == penalty->upper[j] && v < 0);
}

double ProjectionEstimate(const Model *model, const Curvature *curvature, const Point *point,
                          double *v) {
  double squares = 0;
  CopyReals(v, GapGradient(model, point), model->columns);
  for (PetscInt j = 0; j < model->columns; j++) {
    if (!IsInF(&model->penalty, j, point->x[j], v[j])) continue;
    squares += v[j] * (v[j] / curvature->diagonal[j]);
    v[j] = 0;
  }
  return squares / 2;
}

/* Moves u and v, from v with its zeros on F. */
static PetscErrorCode Project(const Model *model, const Curvature *curvature, const Point *point,
                              double within, double *u, double *v, bool *solved) {
  const double *gradient = GapGradient(model, point);
  const PetscInt n = model->columns;
  SCRATCH(pool);
  NORMAL(normal);
  double *weights = NULL;
  double *defect = NULL;
  double *delta = NULL;
  PetscInt steps = (PetscInt)fmax(LEAST_STEPS, model->channel->passes / 2);
  PetscCall(ModelScratch(model, &pool, model->rows, &weights));
  PetscCall(ModelScratch(model, &pool, n, &defect));
  PetscCall(ModelScratch(model, &pool, n, &delta));
  PetscCall(CurvatureOfRows(model, point, true, weights));
  PetscCall(NormalSetUp(model, weights, &pool, &normal));
  for (PetscInt j = 0; j < n; j++) {
    if (!IsInF(&model->penalty, j, point->x[j], gradient[j])) continue;
    normal.scale[j] = 1 / curvature->diagonal[j];
    defect[j] = gradient[j];
  }
  PetscCall(KrylovSolve(&normal.krylov, defect, within, &steps, delta, solved));
  if (!*solved) return PETSC_SUCCESS;
  PetscCall(normal.krylov.matrix(&normal, delta, defect));
  for (PetscInt i = 0; i < model->rows; i++) u[i] -= weights[i] * normal.product[i];
  for (PetscInt j = 0; j < n; j++) v[j] -= normal.scale[j] > 0 ? 0 : defect[j];
  return PETSC_SUCCESS;
}

PetscErrorCode ProjectionGap(const Model *model, const Curvature *curvature, Point *point,
                             double *v, double *gap) {
  const Rows rows = FitRows(&model->fit, point->z, 0, model->rows);
  const bool moves = GapNeedsMove(model);
  SCRATCH(pool);
  double *u = NULL;
  bool solved = true;
  double squares[2] = {2 * ProjectionEstimate(model, curvature, point, v),
                       CurvatureRounding(model, curvature, point, v).slopes};
  PetscCall(ChannelSum(model->channel, squares, 2));
  PetscCall(ModelScratch(model, &pool, model->rows, &u));
  model->fit.loss->slope(&rows, u);
  const double noise = rounding * model->op->cancellation * sqrt(squares[1] / squares[0]);
  if (squares[0] > 0 && !(noise >= 1)) {
    PetscCall(PointComplete(model, point));
    (void)ProjectionEstimate(model, curvature, point, v);
    PetscCall(Project(model, curvature, point, fmax(noise, tolerance), u, v, &solved));
  }
  *gap = INFINITY;
  if (!solved) return PETSC_SUCCESS;
  double c = moves ? GapLeastMove(model, point, v) : 0;
  PetscCall(ChannelMax(model->channel, &c, 1));
  Scale(model->rows, 1 - c, u, u);
  *gap = model->fit.loss->dualGap(&rows, u) +
         (moves ? GapAfterMove(model, point, v, c) : GapWithoutMove(model, point, v));
  return ChannelSum(model->channel, gap, 1);
}
