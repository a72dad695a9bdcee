/* The gradient at a point: A^T slopes(Ax + background), and the penalties'. */
#include "objective/model.h"
#include "operator/vector.h"

PetscErrorCode PointCreate(const Model *model, Point *point) {
  const Penalty *penalty = &model->penalty;
  const PetscInt n = model->columns;
  *point = (Point){0};
  PetscCall(ModelNew(model, n, &point->x));
  PetscCall(ModelNew(model, model->rows, &point->z));
  PetscCall(ModelNew(model, n, &point->lossGradient));
  point->coupled = point->lossGradient;
  if (penalty->coupledCount) PetscCall(ModelNew(model, n, &point->coupled));
  point->gradient = point->coupled;
  if (penalty->separableCount) PetscCall(ModelNew(model, n, &point->gradient));
  for (int k = 0; k < penalty->separableCount; k++) {
    if (penalty->separable[k]->kind->separable->keepGradient)
      PetscCall(ModelNew(model, n, &point->kept[k]));
  }
  return PETSC_SUCCESS;
}

typedef struct {
  const Fit *fit;
  Point *point;
  const double *background; /* still to be added, or NULL */
} Slopes;

static void MapSlopes(void *context, PetscInt first, PetscInt count, double *const u[]) {
  const Slopes *slopes = context;
  double *z = slopes->point->z + first;
  if (slopes->background) AddScaled(count, z, 1, slopes->background + first, z);
  const Rows rows = FitRows(slopes->fit, z, first, count);
  slopes->fit->function->slope(&rows, u[0]);
  slopes->point->slopeSquares += Dot(count, u[0], u[0]);
}

/* Without x, z is known. */
static PetscErrorCode Differentiate(const Model *model, Point *point, const double *x,
                                    bool single) {
  Slopes slopes = {&model->fit, point, x ? model->fit.background : NULL};
  point->slopeSquares = point->margin = 0;
  PetscCall(ModelSweep(
      model,
      (Sweep){
          x, point->z, 1, MapSlopes, &slopes, {point->lossGradient}, .singlePrecision = single}));
  return PenaltyDifferentiate(&model->penalty, point);
}

PetscErrorCode PointRefresh(const Model *model, Point *point) {
  return Differentiate(model, point, point->x, false);
}

PetscErrorCode PointEstimate(const Model *model, Point *point) {
  return Differentiate(model, point, point->x, true);
}

PetscErrorCode PointDifferentiate(const Model *model, Point *point) {
  return Differentiate(model, point, NULL, point->singlePrecision);
}
