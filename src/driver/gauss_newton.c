/* Minimises loss(F(x), b) + terms. The subproblem of a step is the same problem with F linearised,
 * so its metric is the Gauss-Newton matrix, and the usual solver takes it with all its terms. Each
 * trial along the step costs an evaluation of F, so the first that gains enough is taken. */
#include "driver/gauss_newton.h"

#include "base/simd.h"
#include "driver/forward_model.h"
#include "driver/posterior.h"
#include "driver/prepare.h"
#include "operator/vector.h"

/* A subproblem is cut short once the steps that are left would add this share to its gain, unless
 * that gain is within so many tolerances. The last one must prove that there is none. */
static const double forcing = 3e-3, nearness = 1;

static const double c1 = 1e-4;
enum { MOST_TRIALS = 30, MOST_INNER_ITERATIONS = 100000 };

/* A solver with all that it refers to. */
typedef struct {
  Problem problem;
  Settings settings;
  Solver solver;
} Level;

typedef struct {
  Abpg abpg;
  ForwardModel *f;
  Level outer; /* with zeros for A. It holds x, and measures the objective */
  Level inner;
  Run innerRun;
  AbpgStatus innerStatus;
  double lastInner;  /* the subproblem's objective before its latest step */
  double *from, *to; /* the ends of a step, in the outer coordinates */
  double intercept[2];
} GaussNewton;

static void GaussNewtonDestroy(GaussNewton *g) {
  (void)SolverTearDown(&g->inner.solver);
  (void)SolverTearDown(&g->outer.solver);
}

/* At the outer point. It is infinite where F fails. */
static PetscErrorCode Evaluate(GaussNewton *g, double *objective, double *misfit) {
  const Model *model = &g->outer.solver.model;
  Point *point = &g->outer.solver.point;
  const double *x = NULL;
  bool failed = false;
  PetscCall(CoordinatesExport(&model->coordinates, point->x, &x, g->intercept));
  PetscCall(WriteVec(x, g->f->x));
  PetscCall(ForwardModelEvaluate(g->f, &failed));
  *objective = *misfit = INFINITY;
  if (failed) return PETSC_SUCCESS;
  PetscCall(ReadVec(g->f->value, point->z));
  for (PetscInt i = 0; !isnan(g->intercept[0]) && i < model->rows; i++)
    point->z[i] += g->intercept[i % model->fit.width];
  if (model->fit.background) AddScaled(model->rows, point->z, 1, model->fit.background, point->z);
  PetscCall(PenaltyDifferentiate(&model->penalty, point));
  double sums[2] = {ModelMisfit(model, point->z),
                    point->coupledValue + PenaltyValue(&model->penalty, point)};
  PetscCall(ChannelSum(model->channel, sums, 2));
  *misfit = sums[0];
  *objective = isfinite(sums[0] + sums[1]) ? sums[0] + sums[1] : INFINITY;
  return PETSC_SUCCESS;
}

static PetscErrorCode CutShort(const AbpgStatus *status, void *context) {
  GaussNewton *g = context;
  const double gain = g->abpg->status.objective - status->objective;
  const double left = (g->lastInner - status->objective) * fmax((double)status->iterations / 2, 1);
  const double allowed = g->abpg->settings.rtol * g->inner.solver.certificate.scale;
  g->lastInner = status->objective;
  if (status->iterations > 1 && gain > nearness * allowed && left <= forcing * gain &&
      !ModelHasEnvelopes(&g->inner.solver.model))
    g->inner.settings.maxIterations = 0;
  return PETSC_SUCCESS;
}

static PetscErrorCode CopyPoint(const Solver *from, const double *own, const Solver *to,
                                double *copy) {
  const double *x = NULL;
  double intercept[2];
  PetscCall(CoordinatesExport(&from->model.coordinates, own, &x, intercept));
  PetscCall(CoordinatesImportPoint(&to->model.coordinates, x, intercept, copy));
  PenaltyClip(&to->model.penalty, copy);
  return PETSC_SUCCESS;
}

/* Sets `from` and `to`. */
static PetscErrorCode SolveSubproblem(GaussNewton *g) {
  const Settings *given = &g->abpg->settings;
  Solver *outer = &g->outer.solver;
  Solver *inner = &g->inner.solver;
  Settings *settings = &g->inner.settings;
  PetscCall(SolverTearDown(inner));
  PetscCall(ForwardModelLinearise(g->f, &g->inner.problem));
  if (given->checksJacobian && g->f->jacobians == 1)
    PetscCall(
        ForwardModelCheck(g->f, outer->model.coordinates.lower, outer->model.coordinates.upper));
  *settings = *given;
  settings->checkpoint = settings->trace = NULL;
  settings->monitor = NULL;
  settings->truth = NULL;
  settings->printIterations = false;
  settings->warmStart = true;
  settings->progress = CutShort;
  settings->progressContext = g;
  settings->rtol = given->rtol > 0 ? given->rtol / 2 : DBL_EPSILON;
  settings->xtol = 0;
  settings->maxIterations = MOST_INNER_ITERATIONS;
  g->innerRun = (Run){.started = outer->run->started};
  *inner = (Solver){g->abpg, &g->innerRun, &g->inner.problem, settings, &g->innerStatus, g->f->x};
  PetscCall(SolverSetUp(inner));
  if (g->inner.problem.intercept)
    PetscCall(CopyPoint(outer, outer->point.x, inner, inner->point.x));
  inner->stale = g->inner.problem.intercept;
  PetscCall(SolverRun(inner));
  outer->channel.products += inner->channel.products + g->f->products;
  outer->channel.passes += inner->channel.passes + g->f->products;
  outer->channel.gramColumns += inner->channel.gramColumns;
  g->f->products = 0;
  CopyReals(g->from, outer->point.x, outer->model.columns);
  return CopyPoint(inner, inner->point.x, outer, g->to);
}

/* Backtracks by the parabola that has the subproblem's gain for its slope. Sets the status's t,
 * which is 0 if no trial descends. */
static PetscErrorCode SearchStep(GaussNewton *g, double gain) {
  Solver *outer = &g->outer.solver;
  AbpgStatus *status = outer->status;
  const PetscInt n = outer->model.columns;
  double t = 1;
  for (int trial = 0; trial < MOST_TRIALS; trial++) {
    double objective = 0;
    double misfit = 0;
    for (PetscInt j = 0; j < n; j++)
      outer->point.x[j] = t == 1 ? g->to[j] : g->from[j] + t * (g->to[j] - g->from[j]);
    PenaltyClip(&outer->model.penalty, outer->point.x);
    PetscCall(Evaluate(g, &objective, &misfit));
    const double rise = objective - status->objective;
    if (rise <= -c1 * t * gain) {
      status->objective = objective;
      status->misfit = misfit;
      status->t = t;
      status->stepNorm = SquaredDistance(n, outer->point.x, g->from);
      PetscCall(ChannelSum(&outer->channel, &status->stepNorm, 1));
      status->stepNorm = sqrt(status->stepNorm);
      status->iterations++;
      return PETSC_SUCCESS;
    }
    t *= isfinite(rise) ? Clip(t * gain / (rise + 2 * t * gain), 0.1, 0.5) : 0.25;
  }
  status->t = 0;
  CopyReals(outer->point.x, g->from, n);
  return Evaluate(g, &status->objective, &status->misfit);
}

/* The subproblem is within half the tolerance of its optimum, and gains no more than the other
 * half.
 */
static AbpgReason Judge(const GaussNewton *g, double gain) {
  const Settings *settings = &g->abpg->settings;
  const AbpgStatus *status = &g->abpg->status;
  const AbpgReason inner = g->innerStatus.reason;
  if (EndsTheRun(inner)) return inner;
  if (gain <= settings->rtol / 2 * g->inner.solver.certificate.scale)
    return inner < 0 ? inner : settings->rtol > 0 ? ABPG_CONVERGED_RESIDUAL : ABPG_STOPPED_STALLED;
  if (settings->xtol > 0 && status->stepNorm <= settings->xtol) return ABPG_CONVERGED_STEP;
  return (double)status->iterations >= settings->maxIterations ? ABPG_STOPPED_ITERATIONS
                                                               : ABPG_ITERATING;
}

static PetscErrorCode UpdateStatus(GaussNewton *g) {
  Solver *outer = &g->outer.solver;
  AbpgStatus *status = outer->status;
  const double *x = NULL;
  status->products = outer->channel.products;
  status->passes = outer->channel.passes;
  status->gramColumns = outer->channel.gramColumns;
  status->evaluations = g->f->evaluations;
  status->jacobians = g->f->jacobians;
  status->metric = g->innerStatus.metric;
  status->warningCount = g->abpg->warnings.count;
  status->solveSeconds = MPI_Wtime() - outer->iterating;
  status->totalSeconds = outer->run->earlierSeconds + MPI_Wtime() - outer->run->started;
  PetscCall(SolverExport(outer, &x));
  if (!outer->truth) return PETSC_SUCCESS;
  status->accuracy = SquaredDistance(outer->model.coordinates.given->columns, x, outer->truth);
  PetscCall(ChannelSum(&outer->channel, &status->accuracy, 1));
  status->accuracy = sqrt(status->accuracy);
  return PETSC_SUCCESS;
}

/* Tells the monitors, and saves if that is due. A stop that is asked for ends the next subproblem.
 */
static PetscErrorCode Announce(GaussNewton *g, bool isNew) {
  Solver *outer = &g->outer.solver;
  PetscCall(UpdateStatus(g));
  if (isNew) PetscCall(MonitorsCall(outer));
  PetscCall(FaultShareCode(outer->channel.comm, outer->model.custom->failure, "a callback"));
  double waited = MPI_Wtime() - outer->run->saved;
  PetscCall(ChannelMax(&outer->channel, &waited, 1));
  return outer->status->reason || waited >= outer->settings->checkpointSeconds ? SolverSave(outer)
                                                                               : PETSC_SUCCESS;
}

static PetscErrorCode Iterate(GaussNewton *g) {
  AbpgStatus *status = &g->abpg->status;
  for (bool isNew = status->resumedAt < 0;; isNew = true) {
    PetscCall(SolveSubproblem(g));
    const double gain = status->objective - g->innerStatus.objective;
    status->residual = fmax(gain, 0) / g->inner.solver.certificate.scale;
    status->reason = Judge(g, gain);
    PetscCall(Announce(g, isNew));
    if (status->reason) return PETSC_SUCCESS;
    PetscCall(SearchStep(g, gain));
    if (status->t == 0) break;
  }
  status->reason = ABPG_STOPPED_STALLED;
  Warn(&g->abpg->warnings, "no step gains what the Jacobian predicts; -abpg_check_jacobian "
                           "compares it with the forward model");
  return Announce(g, false);
}

static PetscErrorCode SetUp(GaussNewton *g, Run *run, Mat zero, Vec x) {
  Abpg abpg = g->abpg;
  AbpgStatus *status = &abpg->status;
  Solver *outer = &g->outer.solver;
  Settings *settings = &g->outer.settings;
  g->outer.problem = abpg->problem;
  g->outer.problem.loss.K = zero;
  *settings = abpg->settings;
  settings->method = &quasiNewtonMethod;
  settings->metric = METRIC_DIAGONAL;
  settings->kernel = NULL;
  settings->kernelInput = (KernelInput){0};
  *outer = (Solver){abpg, run, &g->outer.problem, settings, status, x};
  PetscCall(SolverSetUp(outer));
  /* They would be about the zeros. */
  abpg->warnings.count = 0;
  outer->channel.products = outer->channel.passes = 0;
  outer->certificate.hasGap = false;
  outer->keptCount = 1;
  PetscCall(ModelNew(&outer->model, outer->model.columns, &g->from));
  PetscCall(ModelNew(&outer->model, outer->model.columns, &g->to));
  if (settings->checkpoint) PetscCall(IdentityMeasure(outer));
  if (settings->resume) PetscCall(CheckpointLoad(outer));
  status->convex = PETSC_FALSE;
  status->gap = status->relativeGap = status->t = status->stepNorm = NAN;
  run->saved = outer->iterating = MPI_Wtime();
  status->setupSeconds = run->saved - run->started;
  PetscCall(Evaluate(g, &status->objective, &status->misfit));
  Require(abpg->comm, isfinite(status->objective),
          "the forward model fails at the start, or the objective is not finite there");
  return MonitorsOpen(outer, status->resumedAt >= 0);
}

/* The errors are those of the last Jacobian, which is that at x. */
static PetscErrorCode Conclude(GaussNewton *g, Vec x) {
  Abpg abpg = g->abpg;
  AbpgStatus *status = &abpg->status;
  Solver *outer = &g->outer.solver;
  Solver *inner = &g->inner.solver;
  PetscCall(SolverMeasure(outer));
  status->allIterations = (double)(status->iterations - PetscMax(status->resumedAt, 0));
  status->allPasses = status->passes;
  status->allSeconds = status->solveSeconds;
  abpg->results.columns = outer->model.coordinates.user->columns;
  PetscCall(VecCopy(g->f->x, x));
  if (!PosteriorIsWanted(&abpg->posterior)) return PETSC_SUCCESS;
  PetscCall(CopyPoint(outer, outer->point.x, inner, inner->point.x));
  PetscCall(SolverRefresh(inner));
  status->products += 2;
  inner->status = status;
  inner->settings = &abpg->settings;
  g->outer.settings.trace = NULL;
  const PetscErrorCode code = PosteriorSolve(inner, outer);
  status->warningCount = abpg->warnings.count;
  return code;
}

PetscErrorCode GaussNewtonSolve(Abpg abpg, Run *run, Vec x) {
  FORWARD_MODEL(f);
  MAT(zero);
  __attribute__((cleanup(GaussNewtonDestroy))) GaussNewton g = {abpg, &f};
  Require(abpg->comm, x, "AbpgSolve needs a Vec for the solution");
  Require(
      abpg->comm, !abpg->path.series.count && !abpg->batchCount,
      "a forward model takes one weight and one data set; for more, solve again with a warm start");
  Require(abpg->comm, abpg->settings.warmStart || !TermFunction(&abpg->problem.loss)->start,
          "a forward model needs a start with this loss");
  PetscCall(SettingsCheckRanks(abpg, x));
  ClearResults(abpg);
  PetscCall(CheckSettings(abpg, x));
  PetscCall(ForwardModelCreate(abpg->comm, &abpg->problem, x, &f));
  PetscCall(MatCreateZero(f.value, x, &zero));
  PetscCall(SetUp(&g, run, zero, x));
  PetscCall(Iterate(&g));
  return Conclude(&g, x);
}
