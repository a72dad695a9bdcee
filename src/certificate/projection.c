#include "certificate/projection.h"

#include "certificate/conjugate.h"
#include "certificate/dual.h"
#include "certificate/gap.h"
#include "operator/vector.h"

/* One free column has no other to depend on, so a defect of this share of its scale hides nothing.
 * That of several must be no more than rounding. */
static const double negligibleAlone = 1e-12;

/* A bound takes up the gradient of an entry that presses on it. */
static bool IsInF(const Penalty *penalty, PetscInt j, double x, double v) {
  return penalty->free[j] && !(x == Nth(penalty->lower, j) && v > 0) &&
         !(x == Nth(penalty->upper, j) && v < 0);
}

/* The first free entry from j on, or the count. There are mostly few, which memchr finds fastest.
 */
static PetscInt NextFree(const Model *model, PetscInt j) {
  const bool *free = model->penalty.free;
  const bool *next = memchr(free + j, true, (size_t)(model->columns - j));
  return next ? (PetscInt)(next - free) : model->columns;
}

double ProjectionEstimate(const Model *model, const Curvature *curvature, const Point *point,
                          double *v) {
  double squares = 0;
  CopyReals(v, GapGradient(model, point), model->columns);
  for (PetscInt j = NextFree(model, 0); j < model->columns; j = NextFree(model, j + 1)) {
    if (!IsInF(&model->penalty, j, point->x[j], v[j])) continue;
    squares += v[j] * (v[j] / curvature->diagonal[j]);
    v[j] = 0;
  }
  return squares / 2;
}

typedef struct {
  double count, defect, slopes; /* the entries of F, and the squares of v_F and of u */
} Sizes;

/* Moves u and v. */
static PetscErrorCode Project(const Model *model, const Curvature *curvature, const Point *point,
                              Sizes sizes, const Budget *budget, double *u, double *v,
                              bool *solved) {
  const PetscInt n = model->columns;
  SCRATCH(pool);
  Curvature present = *curvature;
  Conjugate cg = {model, &present, .slopeSquares = sizes.slopes};
  PetscCall(ModelScratch(model, &pool, model->rows, &present.rows));
  PetscCall(CurvatureOfRows(model, point, true, present.rows));
  PetscCall(ConjugateCreate(&cg, sizes.count, &pool));
  CopyReals(cg.origin, GapGradient(model, point), n);
  CopyReals(cg.gradient, cg.origin, n);
  for (PetscInt j = 0; j < n; j++) {
    if (IsInF(&model->penalty, j, point->x[j], cg.gradient[j]))
      cg.scale[j] = 1 / curvature->diagonal[j];
  }
  if (sizes.count == 1) cg.tolerance = 1e-9;
  PetscCall(ConjugateSolve(&cg, budget, fmax(LEAST_STEPS, model->channel->passes / 2)));
  *solved = cg.solved;
  for (PetscInt i = 0; i < model->rows; i++) u[i] += present.rows[i] * cg.change[i];
  for (PetscInt j = 0; j < n; j++) v[j] = cg.scale[j] > 0 ? 0 : cg.gradient[j];
  return PETSC_SUCCESS;
}

PetscErrorCode ProjectionGap(const Model *model, const Curvature *curvature, Point *point,
                             const Budget *budget, double *v, double *gap) {
  const Rows rows = FitAllRows(&model->fit, point->z);
  SCRATCH(pool);
  double *u = NULL;
  bool solved = true;
  Sizes sizes = {0, 2 * ProjectionEstimate(model, curvature, point, v),
                 CurvatureRounding(model, curvature, point, v).slopes};
  for (PetscInt j = NextFree(model, 0); j < model->columns; j = NextFree(model, j + 1))
    sizes.count++;
  PetscCall(ChannelSum(model->channel, &sizes.count, 3));
  PetscCall(ModelScratch(model, &pool, model->rows, &u));
  model->fit.function->slope(&rows, u);
  if (sizes.defect > PetscSqr(sizes.count == 1 ? negligibleAlone : DBL_EPSILON) * sizes.slopes) {
    PetscCall(PointComplete(model, point));
    PetscCall(Project(model, curvature, point, sizes, budget, u, v, &solved));
  }
  *gap = INFINITY;
  return solved ? DualPointGap(model, point, (DualPoint){u, v}, gap) : PETSC_SUCCESS;
}
