/* A regularisation path: each weight from the largest down, starting from the last solution and its
 * metric. The folds of a cross-validation come first, so that the choice is known when all rows are
 * fitted, and only one x has to be kept. */
#include "driver/path.h"

#include "driver/chi2.h"
#include "driver/choice.h"
#include "driver/holdout.h"
#include "driver/path_state.h"
#include "driver/threshold.h"
#include "objective/memory.h"
#include "operator/vector.h"

enum { NO_WEIGHTS = -1 }; /* the search for the first weight has not ended */

/* The usual automatic path of a term that no weight makes 0. It begins at a multiple of the
 * balancing weight. */
static const double firstMultiple = 30, usualRatio = 1e-5;
enum { USUAL_COUNT = 21 };

/* The tolerance of a search for chi2. */
static const double loosestSearch = 1e-5;

/* A picture's search begins at this share of the balancing weight. Trials by held-out loss need
 * only be ranked, and so are solved to this image tolerance. */
static const double firstTrial = 1.0 / 256, trialTolerance = 0.02;

static void KeepInRun(Path *path, Kept kept) {
  Run *run = path->solver->run;
  run->kept[run->keptCount++] = kept;
}

static PetscErrorCode Allocate(Path *path) {
  const Model *model = &path->solver->model;
  MPI_Comm comm = model->channel->comm;
  Results *results = path->results;
  Pool *pool = &path->solver->run->pool;
  PetscLayout layout = model->coordinates.user->columnLayout;
  PetscCall(ModelScratch(model, pool, path->count, &path->records));
  PetscCall(ModelScratch(model, pool, model->columns, &path->chosen));
  PetscCall(PoolNewAll(comm, &results->pool, path->count, &results->points));
  KeepInRun(path, (Kept){"position", &path->at.stage, sizeof(Position) / sizeof(double)});
  KeepInRun(path, (Kept){"path", &path->records->weight,
                         path->count * (int)(sizeof(Record) / sizeof(double))});
  KeepInRun(path, (Kept){"chosen", .vector = &path->chosen});
  if (path->settings->chi2 > 0 || model->fit.inverseSigma) {
    PetscCall(ModelScratch(model, pool, path->count, &path->chi2));
    KeepInRun(path, (Kept){"chi2", path->chi2, path->count});
  }
  if (!path->settings->keepsSolutions) return PETSC_SUCCESS;
  const size_t values = (size_t)path->count * (size_t)layout->n;
  /* Writing them takes a copy, by which time the verdict's memory is free again. */
  const double bytes = (double)values * sizeof(double);
  const double copy = bytes + VectorsBytes(model, (Vectors){.columns = 4});
  PetscCall(RequireMemory(comm, bytes + fmax(copy, model->verdictBytes), "the path's solutions"));
  KeepInRun(path, (Kept){"solutions", NULL, path->count, &results->solutions, layout});
  return PoolNewAll(comm, &results->pool, values, &results->solutions);
}

/* These records follow all that earlier formats have. */
static PetscErrorCode AllocateForRule(Path *path) {
  const Model *model = &path->solver->model;
  Pool *pool = &path->solver->run->pool;
  if (path->folds.count) {
    PetscCall(ModelScratch(model, pool, path->count, &path->squares));
    FillReals(path->squares, NAN, path->count);
    KeepInRun(path, (Kept){"spread", path->squares, path->count, .since = 6});
  }
  if (path->settings->rule != RULE_GCV) return PETSC_SUCCESS;
  PetscCall(ModelScratch(model, pool, 2 * path->count, &path->gcv));
  KeepInRun(path, (Kept){"gcv", path->gcv, 2 * path->count, .since = 6});
  return PETSC_SUCCESS;
}

static PetscErrorCode ChooseWeights(Path *path) {
  const Series *series = &path->settings->series;
  AbpgReason reason = ABPG_ITERATING;
  double largest = 1;
  Series usual = *series;
  if (path->fromZero) PetscCall(ThresholdWeight(path->solver, &largest, path->chosen, &reason));
  if (series->automatic && !path->fromZero) {
    PetscCall(BalancingWeight(path->solver, &largest, &reason));
    const bool forPicture = path->tries || (path->searches && !SolverAimsAtProof(path->solver));
    largest *= forPicture ? firstTrial : path->searches ? 1 : firstMultiple;
    PetscCall(SeriesAutomatic(path->solver->channel.comm, "auto",
                              series->usualRatio ? usualRatio : series->weights[series->count - 1],
                              path->count, &usual));
    series = &usual;
  }
  if (EndsTheRun(reason)) path->end = reason;
  path->at.stage = path->end ? NO_WEIGHTS : 0;
  for (int k = 0; k < path->count; k++)
    path->records[k] =
        (Record){(path->searches || path->tries) && k ? 0 : largest * series->weights[k],
                 path->folds.count ? 0 : NAN};
  if (path->squares) FillReals(path->squares, 0, path->count);
  return PETSC_SUCCESS;
}

static void Publish(Path *path, int index) {
  const Record *r = &path->records[index];
  path->results->points[index] = (AbpgPathPoint){(AbpgReason)r->reason,
                                                 (PetscInt)r->iterations,
                                                 r->weight,
                                                 r->objective,
                                                 r->misfit,
                                                 r->penalty,
                                                 r->nonzeros,
                                                 r->rmsResidual,
                                                 r->accuracy,
                                                 r->intercept,
                                                 r->heldOutLoss,
                                                 path->chi2 ? path->chi2[index] : NAN,
                                                 PathHeldOutError(path, index),
                                                 path->gcv ? path->gcv[index] : NAN,
                                                 path->gcv ? path->gcv[path->count + index] : NAN};
  path->results->solved = PetscMax(path->results->solved, index + 1);
}

static PetscErrorCode SolveWeight(Path *path, Solver *solver, const double *start) {
  const int index = (int)path->at.index;
  const bool allRows = solver == path->solver;
  PetscCall(SolverSetWeight(solver, path->records[index].weight, start));
  solver->status->pathIndex = index + 1;
  solver->status->fold = allRows ? 0 : (PetscInt)path->at.stage + 1;
  solver->continued = !allRows || (index + 1 < path->count && !path->searches);
  if (path->resumed) PetscCall(CheckpointLoad(solver));
  path->resumed = false;
  PetscCall(SolverRun(solver));
  const AbpgReason reason = solver->status->reason;
  if (reason > 0)
    solver->run->finishedRtol = fmax(solver->run->finishedRtol, solver->settings->rtol);
  if (reason < 0 && !EndsTheRun(reason) && !allRows && path->at.failure == 0)
    PathWarnOfFold(path, solver);
  if (reason < 0 && !EndsTheRun(reason)) path->at.failure = reason;
  if (EndsTheRun(reason)) path->end = reason;
  return PETSC_SUCCESS;
}

static PetscErrorCode Measure(Path *path, Solver *solver, int index) {
  const AbpgStatus *s = solver->status;
  Record *record = &path->records[index];
  PetscCall(SolverMeasure(solver));
  *record = (Record){record->weight, record->heldOutLoss, s->reason,   (double)s->iterations,
                     s->objective,   s->misfit,           NAN,         s->nonzeros,
                     s->rmsResidual, s->accuracy,         s->intercept};
  if (path->chi2) path->chi2[index] = s->chi2;
  PetscCall(SolverMeasureTerm(solver, path->settings->series.term, &record->penalty));
  if (path->results->solutions) {
    const size_t n = (size_t)path->results->columns;
    const double *x = NULL;
    PetscCall(SolverExport(solver, &x));
    PetscCall(LayoutToUser(solver->model.coordinates.given->columnLayout, x,
                           path->results->solutions + (size_t)index * n));
  }
  return PETSC_SUCCESS;
}

/* Keeps the best trial's x, from which later ones start. */
static PetscErrorCode NoteTrial(Path *path, Solver *solver, int index, bool *found) {
  bool best = false;
  PetscCall(Measure(path, solver, index));
  Publish(path, index);
  PetscCall(PathSearchByHoldout(path, index, &best, found));
  if (best) path->at.chosen = index;
  if (best) CopyReals(path->chosen, solver->point.x, solver->model.columns);
  return PETSC_SUCCESS;
}

/* Unless it `solves`, it only checks that the fold can be set up. */
static PetscErrorCode SolveFold(Path *path, int fold, bool solves) {
  const Solver *all = path->solver;
  VEC(weights);
  Problem problem = SolverProblem(all);
  PetscCall(VecCreateLike(all->channel.comm, all->model.coordinates.user->rowLayout, &weights));
  PetscCall(FoldsTrainingWeights(&path->folds, fold, weights));
  problem.loss.weights = weights;
  SeriesWeigh(&path->settings->series, path->records[0].weight, &problem);
  Settings settings = *all->settings;
  settings.imageTolerance = fmax(settings.imageTolerance, trialTolerance);
  SOLVER(solver) = {all->abpg,   all->run, &problem, path->tries ? &settings : all->settings,
                    all->status, all->x};
  PetscCall(SolverSetUp(&solver));
  if (!solves) return PETSC_SUCCESS;
  for (bool found = false; path->at.index < path->count && !found;) {
    const double *x = NULL;
    double intercept[2];
    const int index = (int)path->at.index;
    PetscCall(SolveWeight(path, &solver,
                          path->tries && index > path->at.chosen + 1 ? path->chosen : NULL));
    if (path->end) return PETSC_SUCCESS;
    PetscCall(CoordinatesExport(&solver.model.coordinates, solver.point.x, &x, intercept));
    PetscCall(FoldsHeldOutLoss(
        &path->folds, fold, x, problem.intercept ? intercept : (double[2]){0},
        solver.point.singlePrecision && solver.stale && solver.model.loss.ofResidual,
        &path->records[index].heldOutLoss, &path->squares[index]));
    if (path->tries) PetscCall(NoteTrial(path, &solver, index, &found));
    path->at.index++;
  }
  path->at.stage++;
  if (!path->tries) path->at.index = 0;
  return PETSC_SUCCESS;
}

static void Choose(Path *path) {
  const Solver *solver = path->solver;
  path->chosenStatus = *solver->status;
  path->chosenTermCount = solver->abpg->termValueCount;
  memcpy(path->chosenTerms, solver->abpg->termValues, sizeof path->chosenTerms);
  CopyReals(path->chosen, solver->point.x, solver->model.columns);
}

/* If the run ends among the probes, its checkpoint comes back to this weight. */
static PetscErrorCode Score(Path *path, int index) {
  Solver *solver = path->solver;
  double *degrees = &path->gcv[path->count + index];
  AbpgReason reason = path->end;
  const Channel before = solver->channel;
  *degrees = NAN;
  if (!reason) PetscCall(DegreesOfFreedom(solver, degrees, &reason));
  solver->run->passes += solver->channel.passes - before.passes;
  PetscCall(GcvScore(&solver->model, solver->status->misfit, *degrees, &path->gcv[index]));
  if (!reason || path->end) return PETSC_SUCCESS;
  if (!EndsTheRun(reason)) path->at.failure = reason;
  if (EndsTheRun(reason)) path->end = reason;
  return path->end ? SolverSave(solver) : PETSC_SUCCESS;
}

static PetscErrorCode Note(Path *path, int index) {
  PetscCall(Measure(path, path->solver, index));
  if (path->gcv) PetscCall(Score(path, index));
  Publish(path, index);
  path->at.index++;
  if (!PathPrefers(path, index)) return PETSC_SUCCESS;
  path->at.chosen = index;
  path->at.settled = PathSettles(path, index);
  Choose(path);
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveAllRows(Path *path) {
  for (int k = 0; k < (int)path->at.index; k++) Publish(path, k);
  if (path->tries) path->count = (int)path->at.index + 1;
  path->solver->status->pathLength = path->count;
  while (path->at.index < path->count && !path->end) {
    PetscCall(
        SolveWeight(path, path->solver,
                    (path->fromZero && path->at.index == 0) || path->tries ? path->chosen : NULL));
    PetscCall(Note(path, (int)path->at.index));
    if (path->searches && !path->end) PetscCall(PathSearchByChi2(path));
  }
  return SolverWarnAtEnd(path->solver);
}

/* The chosen x is one that this run did not solve for: it is from before the checkpoint, or the
 * start if the run ended among the folds. It is judged afresh, and solved further if it needs that
 * and the run has not ended. The checkpoint and the trace are past it, and stay as they are. */
static PetscErrorCode Reassess(Path *path) {
  Solver *solver = path->solver;
  const Settings *own = solver->settings;
  const int index = (int)path->at.chosen;
  const Record stored = path->records[index];
  const bool fitted = path->results->solved > 0;
  const bool kept = fitted || (path->fromZero && !own->warmStart);
  Settings silent = *own;
  Run *run = solver->run;
  Run untraced = {.started = run->started, .earlierSeconds = run->earlierSeconds};
  silent.checkpoint = silent.trace = NULL;
  silent.monitor = NULL;
  silent.printIterations = false;
  if (path->end) silent.maxIterations = 0;
  PetscCall(SolverSetWeight(solver, stored.weight, kept ? path->chosen : NULL));
  solver->settings = &silent;
  solver->run = &untraced;
  solver->continued = true;
  const PetscErrorCode code = SolverRun(solver);
  solver->settings = own;
  solver->run = run;
  PetscCall(code);
  run->iterations += untraced.iterations;
  run->passes += untraced.passes;
  solver->status->resumedAt = fitted ? (PetscInt)stored.iterations : -1;
  solver->status->iterations += (PetscInt)stored.iterations;
  solver->status->pathIndex = index + 1;
  solver->status->fold = 0;
  PetscCall(fitted && !path->end ? Measure(path, path->solver, index) : SolverMeasure(solver));
  if (fitted && !path->end) Publish(path, index);
  Choose(path);
  return PETSC_SUCCESS;
}

/* The corner shows only once the curve is whole, so its weight is solved for again. */
static PetscErrorCode ChooseCorner(Path *path) {
  int corner = LCurveCorner(path->count, path->results->points);
  PetscCall(ChannelBroadcast(&path->solver->channel, &corner, sizeof corner));
  if (corner < 0) {
    Warn(&path->solver->abpg->warnings, "the L-curve has no corner, so the smallest weight is "
                                        "kept; extend the series, or choose by -choose gcv");
    return PETSC_SUCCESS;
  }
  path->at.chosen = corner;
  path->records[corner].iterations = 0;
  PetscCall(Reassess(path));
  path->chosenStatus.resumedAt = -1;
  return PETSC_SUCCESS;
}

static PetscErrorCode Conclude(Path *path) {
  Solver *solver = path->solver;
  const AbpgStatus last = *solver->status;
  if (path->settings->rule == RULE_LCURVE && !path->end) PetscCall(ChooseCorner(path));
  if (!path->chosenStatus.reason) PetscCall(Reassess(path));
  CopyReals(solver->point.x, path->chosen, solver->model.columns);
  *solver->status = path->chosenStatus;
  solver->status->pathLength = path->count;
  solver->abpg->termValueCount = path->chosenTermCount;
  memcpy(solver->abpg->termValues, path->chosenTerms, sizeof path->chosenTerms);
  solver->status->writeFailure = last.writeFailure;
  solver->status->totalSeconds = last.totalSeconds;
  if (path->at.failure < 0) solver->status->reason = (AbpgReason)path->at.failure;
  if (path->end) solver->status->reason = path->end;
  if (!path->end) PathWarnOfChoice(path);
  return PETSC_SUCCESS;
}

static PetscErrorCode Follow(Solver *solver) {
  Abpg abpg = solver->abpg;
  const Series *series = &abpg->path.series;
  Path path = {solver,
               &abpg->path,
               &abpg->results,
               series->count,
               series->automatic && abpg->path.chi2 > 0,
               series->automatic && ThresholdExists(solver)};
  if (series->automatic && !path.fromZero && series->usualCount) path.count = USUAL_COUNT;
  if (path.searches) path.count = MOST_CHI2_WEIGHTS;
  /* A fold has the coordinates of all rows, unless they are standardised. */
  path.tries = series->automatic && series->usualRatio && !path.fromZero &&
               abpg->path.holdout > 0 && abpg->path.rule == RULE_MIN &&
               solver->settings->imageTolerance > 0 && !solver->model.coordinates.standardised;
  if (path.tries) path.count = MOST_HOLDOUT_WEIGHTS;
  PetscCall(FoldsCreate(&solver->model, solver->problem->loss.weights, path.settings,
                        &solver->run->pool, &path.folds));
  solver->status->pathPenalty = abpg->problem.terms[series->term].name;
  solver->status->pathLength = path.count;
  solver->status->folds = path.folds.count;
  PetscCall(Allocate(&path));
  PetscCall(AllocateForRule(&path));
  if (solver->settings->resume) PetscCall(CheckpointLoadRun(solver, &path.resumed));
  if (path.at.stage == NO_WEIGHTS) path.resumed = false;
  if (path.resumed) PathWarnOfEarlierWeights(&path);
  for (int k = 0; path.tries && k < (int)path.at.index; k++) Publish(&path, k);
  if (!path.resumed) PetscCall(ChooseWeights(&path));
  /* Bad input changes no file, and a fold may be bad where the whole is not. */
  const bool writes = solver->settings->trace || solver->settings->checkpoint;
  for (int k = 0; writes && !path.resumed && !path.end && k < path.folds.count; k++)
    PetscCall(SolveFold(&path, k, false));
  PetscCall(MonitorsOpen(solver, path.resumed));
  if (path.at.stage == NO_WEIGHTS) PetscCall(SolverSave(solver));
  while (path.at.stage < path.folds.count && !path.end)
    PetscCall(SolveFold(&path, (int)path.at.stage, true));
  if (!path.end) PetscCall(SolveAllRows(&path));
  return Conclude(&path);
}

/* chi2 is off by about the root of the tolerance. With a loose one the last solution would also
 * pass for a nearby weight, and chi2 would seem to jump. */
PetscErrorCode PathSolve(Solver *solver) {
  const PathSettings *path = &solver->abpg->path;
  const Settings *own = solver->settings;
  Settings tight = *own;
  tight.rtol = fmin(own->rtol, loosestSearch);
  if (path->series.automatic && path->chi2 > 0 && tight.rtol < own->rtol) solver->settings = &tight;
  const PetscErrorCode code = Follow(solver);
  solver->settings = own;
  return code;
}
