/* ABPG-VMAW with the quasi-Newton metric and a near-exact search. If that metric's step does not
 * descend, its memory is dropped for the plain diagonal step. A kernel that the user names takes
 * the metric's place, and lambda then follows the accepted steps. Where few entries are free, the
 * Newton metric on a working set takes over for as long as its steps are affordable. Where the
 * dual problem may be the smoother one, its steps race the others. */
#include "base/simd.h"
#include "metric/dual_ascent.h"
#include "metric/momentum.h"
#include "metric/secant.h"
#include "metric/working_set.h"
#include "solver/solver.h"

/* The looser c2 for a unit step that saves a sweep or a call. */
static const double unitC2 = 0.7;

/* The gap of total variation is of first order in x's error, so it needs steps whose gain is less
 * than this share of the objective, which rounding hides from a search. */
static const double unseenShare = 1e-12;

/* The diagonal of a loss that is not quadratic is measured again ever more seldom. */
enum { FIRST_MEASURE = 6, MEASURE_GROWTH = 3, LONGEST_WAIT = 50 };

/* What a quasi-Newton solve takes where it does well. A step on the working set may cost as many
 * iterations, and those that have been spent besides. */
static const double goodSolve = 25;

/* So many steps on the set finish a solve from near its end. */
static const double stepsOnSet = 4;

/* After so many the Hessian is a poor model, as for the lp loss near 1. The set is then left for
 * several times as long as the solve has taken. */
enum { MOST_SET_STEPS = 50, LEAVE_FACTOR = 8 };

/* The diagonal step overshoots by 1 / t, which beyond this shows strongly correlated columns. */
static const double correlatedStep = 0.1;

/* In that race the side with the smaller gap gets so many times the other's products. */
static const double leadersShare = 6;

typedef struct {
  DualAscent dual;           /* without a model if that does not suit */
  double dualGap, primalGap; /* the least that each has shown by itself, at this weight */
  double dualProducts;
  WorkingSet *set; /* NULL if the model has none */
  bool onSet;
  int setSteps;             /* in a row, at this weight */
  double spent, nextSurvey; /* in quasi-Newton steps */
  Secant *secant;           /* NULL with another kernel */
  double nextMeasure;       /* the iteration at which the loss's diagonal is measured again */
} QuasiNewton;

static void KeepMemory(Solver *solver, QuasiNewton *qn) {
  Secant *secant = qn->secant;
  SolverKeep(solver,
             (Kept){"memory", &secant->memory.count, sizeof(SecantMemory) / sizeof(double), NULL});
  SolverKeep(solver, (Kept){"measure", &qn->nextMeasure, 1, NULL});
  SolverKeep(solver, (Kept){"diagonal", .vector = &solver->curvature.diagonal});
  for (int k = 0; k < secant->capacity; k++) {
    SolverKeep(solver, (Kept){"s", .vector = &secant->s[k]});
    SolverKeep(solver, (Kept){"y", .vector = &secant->y[k]});
  }
}

static void KeepMomentum(Solver *solver, QuasiNewton *qn) {
  Momentum *m = (Momentum *)solver->metric;
  SolverKeep(solver, (Kept){"momentum", &m->gamma, MOMENTUM_NUMBERS, NULL});
  SolverKeep(solver, (Kept){"measure", &qn->nextMeasure, 1, NULL});
  SolverKeep(solver, (Kept){"diagonal", .vector = &solver->curvature.diagonal});
  SolverKeep(solver, (Kept){"ray", .vector = &m->d});
  SolverKeep(solver, (Kept){"gradient", .vector = &m->earlier});
  SolverKeep(solver, (Kept){"lead", .vector = &m->lead});
  SolverKeep(solver, (Kept){"change", .vector = &m->change});
}

static PetscErrorCode SetUp(Solver *solver) {
  QuasiNewton *qn = solver->state;
  const Model *model = &solver->model;
  PetscCall(SolverSetUpSearch(solver, NearExactNext, 1e-4, 0.1));
  PetscCall(SolverSetUpMetric(solver, PenaltyCouplesProx(&model->penalty) ? &momentumKernel
                                                                          : &secantKernel));
  solver->rule.quadratic = CurvatureIsConstant(model) && PenaltyIsQuadratic(&model->penalty);
  solver->rule.nonsmooth = model->penalty.nonsmooth;
  const bool ownMetric =
      solver->metric->kernel == &secantKernel || solver->metric->kernel == &momentumKernel;
  qn->nextMeasure = CurvatureIsConstant(model) || !ownMetric ? INFINITY : FIRST_MEASURE;
  if (solver->metric->kernel == &momentumKernel) KeepMomentum(solver, qn);
  if (solver->metric->kernel != &secantKernel) return PETSC_SUCCESS;
  const bool savesSweep = !model->fit.function->degree && model->op->kind->fused;
  if (savesSweep || model->custom->smooth) solver->rule.unitC2 = unitC2;
  /* More trials at once save a round of messages, and cost little beside a sweep with many pairs.
   */
  if (solver->rule.hedged && !solver->rule.quadratic && !PenaltyHasKinks(&model->penalty) &&
      CurvatureIsConstant(model) && !model->penalty.coupledCount &&
      ((Secant *)solver->metric)->mostPairs == MOST_PAIRS &&
      !SettingsAreGiven(solver->settings, "c2"))
    solver->rule.provenC2 = unitC2;
  if (SettingsAreGiven(solver->settings, "lambda")) {
    Warn(&solver->abpg->warnings,
         "-abpg_lambda is ignored: the quasi-Newton metric sets its own scale; "
         "it applies with -abpg_kernel or -abpg_type vmaw");
  }
  solver->lambda = 1;
  qn->secant = (Secant *)solver->metric;
  KeepMemory(solver, qn);
  bool races = false;
  PetscCall(DualAscentSuits(model, &races));
  if (races) qn->dual.model = model;
  qn->dualGap = qn->primalGap = INFINITY;
  return WorkingSetCreate(model, &solver->curvature,
                          VectorsBytes(model, (Vectors){2 * qn->secant->mostPairs}), &qn->set);
}

static PetscErrorCode FindStep(Solver *solver, bool expectUnitStep) {
  Ray *ray = &solver->ray;
  PetscCall(PointComplete(&solver->model, &solver->point));
  PetscCall(solver->metric->kernel->solve(solver->metric, &solver->point, solver->lambda, ray->y,
                                          &ray->metricSquares));
  return AimAndSearch(ray, &solver->point, expectUnitStep, &solver->curvature, solver->rule,
                      &solver->step);
}

static PetscErrorCode StepWithKernel(Solver *solver) {
  Metric *metric = solver->metric;
  if (metric->kernel == &momentumKernel) {
    solver->rule.rounding =
        fmin(unseenShare, solver->settings->rtol / 100) * solver->certificate.scale;
  }
  PetscCall(FindStep(solver, false));
  if (solver->step.taken == 0 && metric->kernel->learn) {
    metric->kernel->learn(metric, 0, 0);
    PetscCall(FindStep(solver, false));
    solver->step.fallback = true;
  }
  const Plan step = solver->step;
  if (metric->kernel->learn) metric->kernel->learn(metric, step.taken, step.gain);
  if (step.taken == 0) return PETSC_SUCCESS;
  if (solver->metric->kernel->smoothness && isnan(solver->settings->lambda)) {
    solver->lambda *= step.capped ? 2 : Clip(step.taken, 0.5, 100);
  }
  return RayMove(&solver->ray, step.taken, &solver->point);
}

static bool IsAffordable(const QuasiNewton *qn) {
  return WorkingSetStepCost(qn->set) <= goodSolve + qn->spent;
}

/* At the start, the set is taken if it cannot cost more than a good solve, or if the first step
 * shows that there will be none. Later it is taken once the steps so far have cost as much as it
 * will. `found` says that the first step is ready in the ray. */
static PetscErrorCode ChooseMetric(Solver *solver, bool *found) {
  QuasiNewton *qn = solver->state;
  const bool first = qn->spent == 0 && qn->secant->memory.count == 0;
  if (!qn->set || !(qn->onSet || first || qn->spent >= stepsOnSet + qn->nextSurvey))
    return PETSC_SUCCESS;
  PetscCall(WorkingSetSurvey(qn->set, &solver->point));
  qn->nextSurvey = 1.2 * qn->spent;
  if (qn->setSteps >= MOST_SET_STEPS) {
    qn->nextSurvey = qn->spent + LEAVE_FACTOR * (double)solver->status->iterations;
    qn->onSet = false;
    return PETSC_SUCCESS;
  }
  if (qn->onSet || !first) {
    const double rent = qn->spent < goodSolve ? qn->spent / stepsOnSet : qn->spent;
    qn->onSet = qn->onSet ? IsAffordable(qn) : WorkingSetStepCost(qn->set) <= rent;
    return PETSC_SUCCESS;
  }
  qn->onSet = IsAffordable(qn) && WorkingSetWorstCost(qn->set) <= goodSolve;
  if (qn->onSet || !IsAffordable(qn)) return PETSC_SUCCESS;
  PetscCall(FindStep(solver, true));
  qn->onSet = solver->step.taken < correlatedStep;
  *found = !qn->onSet;
  return PETSC_SUCCESS;
}

/* A step that does not descend hands back to the quasi-Newton metric. */
static PetscErrorCode StepOnSet(Solver *solver) {
  QuasiNewton *qn = solver->state;
  SearchRule rule = solver->rule;
  rule.unitC2 = unitC2;
  qn->setSteps++;
  SecantForget(qn->secant);
  PetscCall(WorkingSetStep(qn->set, &solver->point, solver->ray.y));
  PetscCall(WorkingSetAim(qn->set, &solver->point, 0.999 * solver->weightRatio, &solver->ray));
  RayStopAtKink(&solver->ray);
  PetscCall(SearchRay(&solver->ray, &solver->curvature, rule, 0, 0, &solver->step));
  qn->onSet = solver->step.taken > 0;
  return qn->onSet ? RayMove(&solver->ray, solver->step.taken, &solver->point) : PETSC_SUCCESS;
}

static bool IsDualsTurn(const Solver *solver) {
  QuasiNewton *qn = solver->state;
  const double primalProducts = solver->channel.products - qn->dualProducts;
  if (!qn->dual.model || (double)solver->status->iterations < 2 * goodSolve) return false;
  qn->primalGap = fmin(qn->primalGap, solver->certificate.ownGap);
  return qn->dualProducts <=
         primalProducts * (qn->dualGap < qn->primalGap ? leadersShare : 1 / leadersShare);
}

/* The search keeps the objective falling, and a y that is no better still leaves its bound. */
static PetscErrorCode StepByDual(Solver *solver) {
  QuasiNewton *qn = solver->state;
  const double before = solver->channel.products;
  double bound = 0;
  double gap = 0;
  PetscCall(DualAscentStep(&qn->dual, &solver->point, solver->ray.y, &bound, &gap));
  CertificateOffer(&solver->certificate, bound);
  qn->dualGap = fmin(qn->dualGap, gap);
  qn->dual.started = isfinite(gap);
  solver->step = (Plan){0};
  if (qn->dual.started) {
    PetscCall(PointComplete(&solver->model, &solver->point));
    PetscCall(AimAndSearch(&solver->ray, &solver->point, false, &solver->curvature, solver->rule,
                           &solver->step));
  }
  qn->secant->prepared &= solver->step.taken == 0;
  if (solver->step.taken > 0) PetscCall(RayMove(&solver->ray, solver->step.taken, &solver->point));
  qn->dualProducts += solver->channel.products - before;
  return PETSC_SUCCESS;
}

/* The pairs never met the directions that this step has found, and stay as they are. */
static PetscErrorCode StepByNewton(Solver *solver) {
  QuasiNewton *qn = solver->state;
  solver->step = solver->confirmation.step;
  solver->confirmation.step = (Plan){0};
  if (qn->secant) qn->secant->prepared = false;
  return RayMove(&solver->ray, solver->step.taken, &solver->point);
}

static PetscErrorCode Step(Solver *solver) {
  QuasiNewton *qn = solver->state;
  bool found = false;
  if (solver->confirmation.step.taken > 0) return StepByNewton(solver);
  if ((double)solver->status->iterations >= qn->nextMeasure) {
    PetscCall(CurvatureMeasure(&solver->model, &solver->point, &solver->curvature));
    if (qn->secant) qn->secant->prepared = false;
    qn->nextMeasure = fmin(MEASURE_GROWTH * qn->nextMeasure, qn->nextMeasure + LONGEST_WAIT);
  }
  if (!qn->secant) return StepWithKernel(solver);
  if (IsDualsTurn(solver)) {
    PetscCall(StepByDual(solver));
    if (solver->step.taken > 0) return PETSC_SUCCESS;
  }
  PetscCall(ChooseMetric(solver, &found));
  if (qn->onSet) PetscCall(StepOnSet(solver));
  if (qn->onSet) return PETSC_SUCCESS;
  qn->setSteps = 0;
  qn->spent++;
  if (!found) PetscCall(FindStep(solver, true));
  if (solver->step.taken == 0 && qn->secant->memory.count > 0) {
    SecantForget(qn->secant);
    PetscCall(FindStep(solver, true));
    solver->step.fallback = true;
  }
  if (solver->step.taken == 0) return PETSC_SUCCESS;
  return SecantMove(qn->secant, &solver->ray, solver->step.taken, solver->step.rayleigh,
                    &solver->point, solver->piggyback.sums + SUM_METHOD, &solver->methodSums);
}

static void Absorb(Solver *solver, const double *sums) {
  _Static_assert(SUM_METHOD + SECANT_SUMS <= PIGGYBACK_SUMS, "the reduction has room for them");
  SecantAbsorb(((QuasiNewton *)solver->state)->secant, sums);
}

static PetscErrorCode Refresh(Solver *solver) {
  QuasiNewton *qn = solver->state;
  if (qn->secant) qn->secant->prepared = false;
  return PETSC_SUCCESS;
}

/* The pairs hold the curvature of the loss, which a weight does not change, and of coupled terms.
 */
static void Restart(Solver *solver) {
  QuasiNewton *qn = solver->state;
  if (isfinite(qn->nextMeasure)) qn->nextMeasure = FIRST_MEASURE;
  if (solver->metric->kernel->learn) solver->metric->kernel->learn(solver->metric, 0, 0);
  if (!qn->secant) return;
  qn->setSteps = 0;
  qn->secant->prepared = qn->dual.started = false;
  qn->dualGap = qn->primalGap = INFINITY;
  qn->dualProducts = 0;
  if (solver->model.penalty.coupledCount) SecantForget(qn->secant);
}

static void Destroy(Solver *solver) {
  WorkingSetDestroy(((QuasiNewton *)solver->state)->set);
}

const Method quasiNewtonMethod = {.name = "vmaw-qn",
                                  .size = sizeof(QuasiNewton),
                                  .monotone = true,
                                  .takesNewtonStep = true,
                                  .allowsSingle = true,
                                  .parameters = "c1 c2",
                                  .setUp = SetUp,
                                  .step = Step,
                                  .absorb = Absorb,
                                  .refresh = Refresh,
                                  .restart = Restart,
                                  .destroy = Destroy};
