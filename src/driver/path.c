/* A regularisation path: each weight from the largest down, starting from the last solution and its
 * metric. The folds of a cross-validation come first, so that the choice is known when all rows are
 * fitted, and only one x has to be kept. */
#include "driver/path.h"

#include "driver/folds.h"
#include "driver/threshold.h"
#include "objective/memory.h"
#include "operator/vector.h"

enum { NO_WEIGHTS = -1 }; /* the search for the first weight has not ended */

/* These two are records of the checkpoint, and so have only doubles. */
typedef struct {
  double stage;   /* the fold from 0, their count for all rows, or NO_WEIGHTS */
  double index;   /* of the weight in progress */
  double chosen;  /* the index of the x that is kept */
  double settled; /* no later weight will be chosen */
  double failure; /* the latest reason that was not convergence */
} Position;

typedef struct {
  double weight, heldOutLoss, reason, iterations, objective, misfit, penalty, nonzeros, rmsResidual,
      accuracy, intercept;
} Record;

typedef struct {
  Solver *solver; /* of all rows */
  const PathSettings *settings;
  PathResults *results;
  int count, penalty;
  Folds folds;
  Position at;
  Record *records;
  double *chosen; /* its x, in the solver's coordinates */
  AbpgStatus chosenStatus;
  bool resumed;   /* the next solve goes on from the checkpoint */
  AbpgReason end; /* that ends the run early */
} Path;

static void KeepInRun(Path *path, Kept kept) {
  Run *run = path->solver->run;
  run->kept[run->keptCount++] = kept;
}

static PetscErrorCode Allocate(Path *path) {
  const Model *model = &path->solver->model;
  MPI_Comm comm = model->channel->comm;
  PathResults *results = path->results;
  PetscLayout layout = model->coordinates.given->columnLayout;
  PetscCall(ModelNew(model, path->count, &path->records));
  PetscCall(ModelNew(model, model->columns, &path->chosen));
  PetscCall(PoolNewAll(comm, &results->pool, path->count, &results->points));
  KeepInRun(path, (Kept){"position", &path->at.stage, sizeof(Position) / sizeof(double)});
  KeepInRun(path, (Kept){"path", &path->records->weight,
                         path->count * (int)(sizeof(Record) / sizeof(double))});
  KeepInRun(path, (Kept){"chosen", .vector = &path->chosen});
  if (!path->settings->keepsSolutions) return PETSC_SUCCESS;
  const size_t values = (size_t)path->count * (size_t)layout->n;
  results->columns = layout->n;
  /* Writing them takes a copy, by which time the verdict's memory is free again. */
  const double bytes = (double)values * sizeof(double);
  const double copy = bytes + VectorsBytes(model, (Vectors){.columns = 4});
  PetscCall(RequireMemory(comm, bytes + fmax(copy, model->verdictBytes), "the path's solutions"));
  KeepInRun(path, (Kept){"solutions", NULL, path->count, &results->solutions, layout});
  return PoolNewAll(comm, &results->pool, values, &results->solutions);
}

static PetscErrorCode ChooseWeights(Path *path) {
  const Series *series = &path->settings->series;
  AbpgReason reason = ABPG_ITERATING;
  double largest = 1;
  if (series->automatic)
    PetscCall(ThresholdWeight(path->solver, path->penalty, &largest, path->chosen, &reason));
  if (EndsTheRun(reason)) path->end = reason;
  path->at.stage = path->end ? NO_WEIGHTS : 0;
  for (int k = 0; k < path->count; k++)
    path->records[k] = (Record){largest * series->weights[k], path->folds.count ? 0 : NAN};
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
                                                 r->heldOutLoss};
  path->results->solved = PetscMax(path->results->solved, index + 1);
}

/* The report has a record for each weight, but none for a fold. */
static void WarnOfFold(const Path *path, const Solver *solver) {
  Warn(&solver->abpg->warnings, "the fit without fold %.0f did not converge at -%s %g: %s",
       path->folds.names[(int)path->at.stage], solver->status->pathPenalty, solver->status->weight,
       AbpgReasonText(solver->status->reason));
}

static PetscErrorCode SolveWeight(Path *path, Solver *solver, const double *start) {
  const int index = (int)path->at.index;
  const bool allRows = solver == path->solver;
  PetscCall(SolverSetWeight(solver, path->penalty, path->records[index].weight, start));
  solver->status->pathIndex = index + 1;
  solver->status->fold = allRows ? 0 : (PetscInt)path->at.stage + 1;
  solver->continued = !allRows || index + 1 < path->count;
  if (path->resumed) PetscCall(CheckpointLoad(solver));
  path->resumed = false;
  PetscCall(SolverRun(solver));
  const AbpgReason reason = solver->status->reason;
  if (reason > 0)
    solver->run->finishedRtol = fmax(solver->run->finishedRtol, solver->settings->rtol);
  if (reason < 0 && !EndsTheRun(reason) && !allRows && path->at.failure == 0)
    WarnOfFold(path, solver);
  if (reason < 0 && !EndsTheRun(reason)) path->at.failure = reason;
  if (EndsTheRun(reason)) path->end = reason;
  return PETSC_SUCCESS;
}

/* Unless it `solves`, it only checks that the fold can be set up. */
static PetscErrorCode SolveFold(Path *path, int fold, bool solves) {
  const Solver *all = path->solver;
  VEC(weights);
  Problem problem = *all->problem;
  PetscCall(VecCreateLike(all->channel.comm, all->model.coordinates.given->rowLayout, &weights));
  PetscCall(FoldsTrainingWeights(&path->folds, fold, weights));
  problem.weights = weights;
  problem.penalties[path->penalty] = path->records[0].weight;
  SOLVER(solver) = {all->abpg, all->run, &problem, all->settings, all->status, all->x};
  PetscCall(SolverSetUp(&solver));
  if (!solves) return PETSC_SUCCESS;
  while (path->at.index < path->count) {
    const double *x = NULL;
    double intercept = 0;
    double loss = 0;
    PetscCall(SolveWeight(path, &solver, NULL));
    if (path->end) return PETSC_SUCCESS;
    PetscCall(CoordinatesExport(&solver.model.coordinates, solver.point.x, &x, &intercept));
    PetscCall(FoldsHeldOutLoss(&path->folds, fold, x, problem.intercept ? intercept : 0, &loss));
    path->records[(int)path->at.index++].heldOutLoss += loss;
  }
  path->at.stage++;
  path->at.index = 0;
  return PETSC_SUCCESS;
}

/* Ties go to the larger weight. Where none can be chosen, the last weight stands. */
static bool Settles(const Path *path, int index) {
  const Record *records = path->records;
  if (!path->folds.count)
    return path->settings->noiseLevel > 0 &&
           records[index].rmsResidual <= path->settings->noiseLevel;
  if (!isfinite(records[index].heldOutLoss)) return false;
  for (int k = index + 1; k < path->count; k++) {
    if (records[k].heldOutLoss < records[index].heldOutLoss) return false;
  }
  return true;
}

static PetscErrorCode Measure(Path *path, int index) {
  Solver *solver = path->solver;
  const AbpgStatus *s = solver->status;
  Record *record = &path->records[index];
  PetscCall(SolverMeasure(solver));
  *record = (Record){record->weight, record->heldOutLoss, s->reason,   (double)s->iterations,
                     s->objective,   s->misfit,           NAN,         s->nonzeros,
                     s->rmsResidual, s->accuracy,         s->intercept};
  PetscCall(SolverMeasureTerm(solver, path->penalty, &record->penalty));
  if (path->results->solutions) {
    const size_t n = (size_t)path->results->columns;
    const double *x = NULL;
    PetscCall(
        CoordinatesExport(&solver->model.coordinates, solver->point.x, &x, &record->intercept));
    CopyReals(path->results->solutions + (size_t)index * n, x, (PetscInt)n);
  }
  Publish(path, index);
  return PETSC_SUCCESS;
}

static PetscErrorCode Note(Path *path, int index) {
  const Solver *solver = path->solver;
  PetscCall(Measure(path, index));
  if (path->at.settled > 0) return PETSC_SUCCESS;
  path->at.chosen = index;
  path->at.settled = Settles(path, index);
  path->chosenStatus = *solver->status;
  CopyReals(path->chosen, solver->point.x, solver->model.columns);
  return PETSC_SUCCESS;
}

static PetscErrorCode SolveAllRows(Path *path) {
  for (int k = 0; k < (int)path->at.index; k++) Publish(path, k);
  while (path->at.index < path->count && !path->end) {
    const bool fromThreshold = path->settings->series.automatic && path->at.index == 0;
    PetscCall(SolveWeight(path, path->solver, fromThreshold ? path->chosen : NULL));
    PetscCall(Note(path, (int)path->at.index++));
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
  const bool kept = fitted || (path->settings->series.automatic && !own->warmStart);
  Settings silent = *own;
  Run *run = solver->run;
  Run untraced = {.started = run->started, .earlierSeconds = run->earlierSeconds};
  silent.checkpoint = silent.trace = NULL;
  silent.monitor = NULL;
  silent.printIterations = false;
  if (path->end) silent.maxIterations = 0;
  PetscCall(SolverSetWeight(solver, path->penalty, stored.weight, kept ? path->chosen : NULL));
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
  PetscCall(fitted && !path->end ? Measure(path, index) : SolverMeasure(solver));
  CopyReals(path->chosen, solver->point.x, solver->model.columns);
  path->chosenStatus = *solver->status;
  return PETSC_SUCCESS;
}

/* Where the choice is at an end of the series, a better weight may lie beyond it. */
static void WarnOfChoice(const Path *path) {
  Warnings *warnings = &path->solver->abpg->warnings;
  const double level = path->settings->noiseLevel;
  const int chosen = (int)path->at.chosen;
  const double weight = path->records[chosen].weight;
  if (level == 0 && !path->folds.count) return;
  if (path->at.settled == 0 && level > 0) {
    Warn(warnings, "no weight brings the residual down to -noise_level %g; the smallest is kept",
         level);
  } else if (path->at.settled == 0) {
    Warn(warnings, "the held-out loss is infinite at every weight, as when no fit explains a "
                   "held-out count, so the smallest weight is kept; try -intercept or -background");
  } else if (chosen == 0 && path->count > 1) {
    Warn(warnings, "the chosen weight, %g, is the largest of the series; %s%s", weight,
         path->settings->series.automatic ? "every penalised entry is 0 there"
                                          : "extend the series upwards",
         level > 0 ? ", and check that -noise_level is in the units of b" : "");
  } else if (chosen == path->count - 1 && chosen > 0 && level == 0) {
    Warn(warnings, "the chosen weight, %g, is the smallest of the series; extend it downwards%s",
         weight, path->settings->series.automatic ? " by a smaller RATIO in auto:RATIO" : "");
  }
}

static PetscErrorCode Conclude(Path *path) {
  Solver *solver = path->solver;
  const AbpgStatus last = *solver->status;
  if (!path->chosenStatus.reason) PetscCall(Reassess(path));
  CopyReals(solver->point.x, path->chosen, solver->model.columns);
  *solver->status = path->chosenStatus;
  solver->status->writeFailure = last.writeFailure;
  solver->status->totalSeconds = last.totalSeconds;
  if (path->at.failure < 0) solver->status->reason = (AbpgReason)path->at.failure;
  if (path->end) solver->status->reason = path->end;
  if (!path->end) WarnOfChoice(path);
  return PETSC_SUCCESS;
}

/* Only the latest x is stored, so a resumed path cannot go back. */
static void WarnOfEarlierWeights(const Path *path) {
  const Solver *solver = path->solver;
  if (solver->run->finishedRtol > solver->settings->rtol) {
    Warn(&solver->abpg->warnings,
         "the checkpoint's earlier weights and folds were solved to -abpg_rtol %g, and all but the "
         "chosen one stay so; remove it to solve them again",
         solver->run->finishedRtol);
  }
  if (path->at.failure < 0) {
    Warn(&solver->abpg->warnings,
         "one of the checkpoint's earlier weights or folds did not converge, and stays so; remove "
         "it to solve them again");
  }
}

PetscErrorCode PathSolve(Solver *solver) {
  Abpg abpg = solver->abpg;
  Path path = {solver, &abpg->path, &abpg->results, abpg->path.series.count,
               abpg->path.series.penalty};
  PetscCall(FoldsCreate(&solver->model, solver->problem->weights, path.settings, &path.folds));
  solver->status->pathPenalty = penaltyKinds[path.penalty]->name;
  solver->status->pathLength = path.count;
  solver->status->folds = path.folds.count;
  PetscCall(Allocate(&path));
  if (solver->settings->resume) PetscCall(CheckpointLoadRun(solver, &path.resumed));
  if (path.at.stage == NO_WEIGHTS) path.resumed = false;
  if (path.resumed) WarnOfEarlierWeights(&path);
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
