/* Where the dual problem may be the smoother one, steps from it race the others. */
#include "metric/dual_ascent.h"

#include "solver/metrics/variable_metric.h"

/* The side with the smaller gap gets so many times the other's products. */
static const double leadersShare = 6;

typedef struct {
  DualAscent dual;
  double dualGap, primalGap; /* the least that each has shown by itself, at this weight */
  double products, before;   /* of the dual's steps, and of all before its latest */
} Race;

static void Notice(Solver *solver, void *self, Change change) {
  Race *race = self;
  if (change != CHANGED_WEIGHT) return;
  race->dual.started = false;
  race->dualGap = race->primalGap = INFINITY;
  race->products = 0;
}

static PetscErrorCode Suits(Solver *solver, void *self, bool *suits) {
  ((Race *)self)->dual.model = &solver->model;
  Notice(solver, self, CHANGED_WEIGHT);
  return DualAscentSuits(&solver->model, suits);
}

/* Nothing in its turn. */
static PetscErrorCode Cost(Solver *solver, void *self, Progress *progress, double *cost) {
  Race *race = self;
  *cost = INFINITY;
  if ((double)solver->status->iterations < 2 * goodSolve) return PETSC_SUCCESS;
  race->primalGap = fmin(race->primalGap, solver->certificate.ownGap);
  const double share = race->dualGap < race->primalGap ? leadersShare : 1 / leadersShare;
  if (race->products <= share * (solver->channel.products - race->products)) *cost = 0;
  return PETSC_SUCCESS;
}

static void Charge(const Solver *solver, Race *race) {
  race->products += solver->channel.products - race->before;
  race->before = solver->channel.products;
}

/* The search keeps the objective falling, and a y that is no better still leaves its bound. */
static PetscErrorCode Step(Solver *solver, void *self) {
  Race *race = self;
  double bound = 0;
  double gap = 0;
  race->before = solver->channel.products;
  PetscCall(DualAscentStep(&race->dual, &solver->point, solver->ray.y, &bound, &gap));
  CertificateOffer(&solver->certificate, bound);
  race->dualGap = fmin(race->dualGap, gap);
  race->dual.started = isfinite(gap);
  solver->step = (Plan){0};
  if (race->dual.started) {
    PetscCall(PointComplete(&solver->model, &solver->point));
    PetscCall(AimAndSearch(&solver->ray, &solver->point, false, &solver->curvature, solver->rule,
                           &solver->step));
  }
  Charge(solver, race);
  return PETSC_SUCCESS;
}

static PetscErrorCode Accept(Solver *solver, void *self) {
  PetscCall(AcceptStep(solver, self));
  Charge(solver, self);
  return PETSC_SUCCESS;
}

const VariableMetric dualAscentMetric = {"dual-ascent", sizeof(Race), true,   Suits,
                                         Cost,          Step,         Accept, Notice};
