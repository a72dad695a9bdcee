/* FISTA (Beck and Teboulle, 2009) with backtracking and the gradient restart of O'Donoghue and
 * Candes (2015): a proximal gradient step from v = x + beta (x - previous x). Av is a combination
 * of known products, and for least squares so is the gradient at v. */
#include "operator/vector.h"
#include "solver/solver.h"

typedef struct {
  double theta;   /* 1 after a restart */
  Point previous; /* its x, z and lossGradient; v during a step */
} Fista;

static void CopyPoint(const Model *model, const Point *from, Point *to) {
  CopyReals(to->x, from->x, model->columns);
  CopyReals(to->z, from->z, model->rows);
  CopyReals(to->lossGradient, from->lossGradient, model->columns);
}

static PetscErrorCode SetUp(Solver *solver) {
  Fista *fista = solver->state;
  fista->theta = 1;
  PetscCall(PointCreate(&solver->model, &fista->previous));
  CopyPoint(&solver->model, &solver->point, &fista->previous);
  SolverKeep(solver, (Kept){"theta", &fista->theta, 1, NULL});
  SolverKeep(solver, (Kept){"previous", .vector = &fista->previous.x});
  return SolverSetUpEuclidean(solver);
}

static void Overshoot(PetscInt count, const double *present, double beta, double *previous) {
  AddScaled(count, present, -1, previous, previous);
  AddScaled(count, present, beta, previous, previous);
}

/* Turns `previous` into v, or into x where v is outside the domain. */
static PetscErrorCode Extrapolate(Solver *solver, double beta) {
  Fista *fista = solver->state;
  Model *model = &solver->model;
  Point *v = &fista->previous;
  Overshoot(model->columns, solver->point.x, beta, v->x);
  Overshoot(model->rows, solver->point.z, beta, v->z);
  Overshoot(model->columns, solver->point.lossGradient, beta, v->lossGradient);
  if (FunctionIsQuadratic(model->fit.function) || beta == 0)
    return PenaltyDifferentiate(&model->penalty, v);
  double misfit = ModelMisfit(model, v->z);
  PetscCall(ChannelSum(model->channel, &misfit, 1));
  if (isfinite(misfit)) return PointDifferentiate(model, v);
  fista->theta = 1;
  CopyPoint(model, &solver->point, v);
  return PenaltyDifferentiate(&model->penalty, v);
}

/* A step that fails drops the momentum. */
static PetscErrorCode TryStep(Solver *solver) {
  Fista *fista = solver->state;
  const double theta = fista->theta;
  fista->theta = (1 + sqrt(1 + 4 * theta * theta)) / 2;
  PetscCall(Extrapolate(solver, (theta - 1) / fista->theta));
  PetscCall(SolverBacktrack(solver, &fista->previous));
  if (solver->step.taken == 0) {
    CopyPoint(&solver->model, &solver->point, &fista->previous);
    fista->theta = 1;
  }
  return PETSC_SUCCESS;
}

static void Absorb(Solver *solver, const double *sums) {
  if (sums[0] < 0) ((Fista *)solver->state)->theta = 1;
}

static PetscErrorCode Step(Solver *solver) {
  Fista *fista = solver->state;
  Model *model = &solver->model;
  Ray *ray = &solver->ray;
  const bool hadMomentum = fista->theta > 1;
  PetscCall(TryStep(solver));
  if (solver->step.taken == 0 && hadMomentum) PetscCall(TryStep(solver));
  if (solver->step.taken == 0) return PETSC_SUCCESS;
  PetscCall(RayMove(ray, 1, &fista->previous));
  const Point next = fista->previous;
  fista->previous = solver->point;
  solver->point = next;
  /* The solver measures the step by the ray's squares. */
  double *move = ray->y;
  AddScaled(model->columns, next.x, -1, fista->previous.x, move);
  solver->piggyback.sums[SUM_METHOD] = Dot(model->columns, ray->d, move);
  solver->methodSums = 1;
  solver->absorb = Absorb;
  ray->squares = Dot(model->columns, move, move);
  return PETSC_SUCCESS;
}

static PetscErrorCode Refresh(Solver *solver) {
  return PointRefresh(&solver->model, &((Fista *)solver->state)->previous);
}

static void Restart(Solver *solver) {
  ((Fista *)solver->state)->theta = 1;
}

const Method fistaMethod = {.name = "fista",
                            .size = sizeof(Fista),
                            .setUp = SetUp,
                            .step = Step,
                            .refresh = Refresh,
                            .restart = Restart};
