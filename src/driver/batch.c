#include "driver/batch.h"

#include "driver/path.h"
#include "driver/posterior.h"
#include "driver/prepare.h"
#include "operator/vector.h"

static double *SolutionOf(const Batch *batch, PetscInt index) {
  return batch->solutions + (size_t)index * (size_t)batch->columns;
}

PetscErrorCode BatchStart(const Batch *batch, PetscInt index, Vec start, bool *warm) {
  const bool begun = batch->outcomes[index].reason != 0 && !batch->abpg->path.series.count;
  *warm = begun || batch->settings.warmStart;
  return begun ? WriteVec(SolutionOf(batch, index), start) : VecCopy(batch->x, start);
}

PetscErrorCode BatchRecord(Batch *batch, PetscInt index, Solver *solver) {
  const AbpgStatus *s = solver->status;
  const AbpgStatus before = batch->total;
  const double *x = NULL;
  PetscCall(SolverExport(solver, &x));
  PetscCall(
      LayoutToUser(solver->model.coordinates.given->columnLayout, x, SolutionOf(batch, index)));
  batch->outcomes[index] = (Outcome){s->reason,
                                     batch->outcomes[index].iterations + solver->run->iterations,
                                     s->objective,
                                     s->misfit,
                                     s->gap,
                                     s->relativeGap,
                                     s->residual,
                                     s->chi2,
                                     {s->intercept, s->imaginaryIntercept},
                                     s->weight};
  batch->total = *s;
  batch->total.products += before.products;
  batch->total.gramColumns += before.gramColumns;
  batch->total.partitioned = solver->model.coordinates.partitioned ? PETSC_TRUE : PETSC_FALSE;
  batch->run->iterations += solver->run->iterations;
  batch->run->passes += solver->run->passes;
  if (s->reason == ABPG_STOPPED_TIME || s->reason == ABPG_STOPPED_INTERRUPTED)
    batch->end = s->reason;
  for (PetscInt k = 0; k < batch->abpg->warnings.count; k++)
    Warn(&batch->warnings, "%s", batch->abpg->warnings.list[k]);
  return PETSC_SUCCESS;
}

static PetscErrorCode RunAlone(Batch *batch, PetscInt index, Run *run, Vec start) {
  Abpg abpg = batch->abpg;
  PetscCall(BatchStart(batch, index, start, &abpg->settings.warmStart));
  PetscCall(AbpgSetData(abpg, abpg->batch[index]));
  PetscCall(Prepare(abpg, run, start));
  abpg->solving = true;
  PetscCall(abpg->path.series.count ? PathSolve(abpg->kept) : SolveOnce(abpg->kept));
  return BatchRecord(batch, index, abpg->kept);
}

static void Reject(Batch *batch, PetscInt index, const char *cause) {
  batch->outcomes[index] =
      (Outcome){ABPG_STOPPED_DATA_SET, 0, NAN, NAN, NAN, NAN, NAN, NAN, {NAN, NAN}, NAN};
  FillReals(SolutionOf(batch, index), NAN, batch->columns);
  Warn(&batch->warnings, "data set %" PetscInt_FMT " (counting from 1) is left out: %s", index + 1,
       cause);
}

/* On the set-up that the last one left. Bad data end only their own solve. */
static PetscErrorCode SolveAlone(Batch *batch, PetscInt index, Fault *first) {
  Abpg abpg = batch->abpg;
  const Settings own = abpg->settings;
  Run run = {.started = batch->run->started};
  Fault fault = {0};
  VEC(start);
  PetscCall(VecDuplicate(batch->x, &start));
  abpg->settings = batch->settings;
  Attempt(&fault, RunAlone(batch, index, &run, start));
  abpg->settings = own;
  abpg->solving = false;
  PoolFree(&run.pool);
  if (fault.code || abpg->outdated) PetscCall(SettingsOutdate(abpg));
  if (!fault.code) return PETSC_SUCCESS;
  if (fault.code != PETSC_ERR_USER_INPUT) return Fail(abpg->comm, fault.code, "%s", fault.message);
  if (!first->code) *first = fault;
  Reject(batch, index, fault.message);
  return PETSC_SUCCESS;
}

/* The identity is that of the first data set that can be set up, with a hash of all. */
static PetscErrorCode SetUpKeeper(Batch *batch, Solver *keeper) {
  Abpg abpg = batch->abpg;
  Fault fault = {0};
  const Solver empty = *keeper;
  SeriesWeigh(&abpg->path.series, abpg->path.series.weights[0], keeper->problem);
  for (PetscInt k = 0; k == 0 || (k < batch->count && fault.code); k++) {
    PetscCall(SolverTearDown(keeper));
    *keeper = empty;
    keeper->problem->loss.data = abpg->batch[k];
    fault = (Fault){0};
    Attempt(&fault, SolverSetUp(keeper));
  }
  if (fault.code) return Fail(abpg->comm, fault.code, "%s", fault.message);
  PetscCall(IdentityMeasure(keeper));
  for (PetscInt k = 0; k < batch->count; k++) {
    uint64_t hash = 0;
    PetscCall(HashVec(abpg->batch[k], &hash));
    keeper->run->identity.dataHash += (uint64_t)(2 * k + 3) * hash;
  }
  return PETSC_SUCCESS;
}

static PetscErrorCode Resume(Batch *batch, Solver *keeper, Stage *stage) {
  const int numbers = (int)batch->count * (int)(sizeof(Outcome) / sizeof(double));
  if (keeper->settings->checkpoint) PetscCall(SetUpKeeper(batch, keeper));
  PetscCall(StageBegin(keeper, "", stage));
  if (!keeper->settings->checkpoint) return PETSC_SUCCESS;
  StageKeep(stage, (Kept){"outcomes", &batch->outcomes->reason, numbers});
  StageKeep(stage, (Kept){"solutions", NULL, (int)batch->count, &batch->solutions,
                          keeper->model.coordinates.user->columnLayout});
  return StageResume(stage, &(bool){false});
}

static PetscErrorCode SolveAll(Batch *batch, Stage *stage, Fault *first) {
  for (PetscInt next = 0; next < batch->count && !batch->end;) {
    PetscInt indices[MOST_SWEEPS];
    int count = 0;
    int width = 1;
    bool due = false;
    PetscCall(BatchWidth(batch, &width));
    for (; next < batch->count && count < width; next++) {
      if (!BatchHasDone(batch, next)) indices[count++] = next;
    }
    if (count > 1) PetscCall(BatchSolveTogether(batch, count, indices));
    for (int k = 0; k < count && !batch->end; k++) {
      if (!BatchHasDone(batch, indices[k])) PetscCall(SolveAlone(batch, indices[k], first));
    }
    PetscCall(StageShow(stage, "data set", (double)next, (double)batch->count));
    PetscCall(StageIsDue(stage, &due));
    if (due) PetscCall(StageSave(stage));
  }
  return PETSC_SUCCESS;
}

/* The status has the sums, and the worst gap and reason. */
static void Summarise(const Batch *batch, AbpgDataSet *sets, AbpgStatus *s) {
  *s = batch->total;
  s->reason = ABPG_ITERATING;
  s->objective = s->misfit = 0;
  s->gap = s->relativeGap = s->residual = s->chi2 = s->intercept = s->imaginaryIntercept =
      s->weight = NAN;
  s->pathPenalty = NULL;
  s->pathLength = s->pathIndex = s->folds = 0;
  s->resumedAt = -1;
  s->iterations = (PetscInt)(s->allIterations = batch->run->iterations);
  s->passes = s->allPasses = batch->run->passes;
  for (PetscInt k = 0; k < batch->count; k++) {
    const Outcome *o = &batch->outcomes[k];
    const AbpgReason reason =
        o->reason == ABPG_STOPPED_NOT_FINITE ? ABPG_STOPPED_DATA_SET : (AbpgReason)o->reason;
    sets[k] = (AbpgDataSet){o->reason != 0 ? (AbpgReason)o->reason : batch->end,
                            (PetscInt)o->iterations,
                            o->objective,
                            o->misfit,
                            o->relativeGap,
                            o->residual,
                            o->chi2,
                            o->intercept[0],
                            o->intercept[1],
                            o->weight};
    if (reason &&
        (!s->reason || (reason < 0 ? reason < s->reason : s->reason > 0 && reason > s->reason)))
      s->reason = reason;
    if (!isfinite(o->objective)) continue;
    s->objective += o->objective;
    s->misfit += o->misfit;
    if (!isnan(o->gap)) s->gap = fmax(s->gap, 0) + o->gap;
    s->relativeGap = fmax(s->relativeGap, o->relativeGap);
    s->residual = fmax(s->residual, o->residual);
  }
  if (batch->end) s->reason = batch->end;
}

static PetscErrorCode Publish(Batch *batch, const char *writeFailure) {
  Abpg abpg = batch->abpg;
  Results *results = &abpg->results;
  AbpgStatus *status = &abpg->status;
  ClearResults(abpg);
  results->pool = batch->pool;
  batch->pool = NULL;
  PetscCall(PoolNewAll(abpg->comm, &results->pool, batch->count, &results->dataSets));
  results->columns = batch->columns;
  results->dataSetCount = batch->count;
  results->batchSolutions = batch->solutions;
  Summarise(batch, results->dataSets, status);
  for (PetscInt k = 0; k < batch->warnings.count; k++)
    Warn(&abpg->warnings, "%s", batch->warnings.list[k]);
  status->warningCount = abpg->warnings.count;
  status->writeFailure = writeFailure;
  status->setupSeconds = 0;
  status->solveSeconds = status->allSeconds = status->totalSeconds =
      MPI_Wtime() - batch->run->started;
  PetscCall(AbpgMatGetGrid(abpg->problem.loss.K, &status->grid));
  return WriteVec(batch->solutions, batch->x);
}

static PetscErrorCode Follow(Batch *batch) {
  Abpg abpg = batch->abpg;
  Problem problem = abpg->problem;
  AbpgStatus status = abpg->status;
  Fault first = {0};
  Stage stage;
  SOLVER(keeper) = {
      abpg, batch->run, &problem, &abpg->settings, &status, batch->x, .channel.comm = abpg->comm};
  PetscCall(PoolNewAll(abpg->comm, &batch->pool, batch->count, &batch->outcomes));
  PetscCall(PoolNewAll(abpg->comm, &batch->pool, (size_t)batch->count * (size_t)batch->columns,
                       &batch->solutions));
  for (PetscInt k = 0; k < batch->count; k++) {
    batch->outcomes[k] = (Outcome){0, 0, NAN, NAN, NAN, NAN, NAN, NAN, {NAN, NAN}, NAN};
    FillReals(SolutionOf(batch, k), NAN, batch->columns);
  }
  PetscCall(Resume(batch, &keeper, &stage));
  batch->total = status;
  PetscCall(SolveAll(batch, &stage, &first));
  bool allBad = first.code;
  for (PetscInt k = 0; k < batch->count; k++)
    allBad &= batch->outcomes[k].reason == ABPG_STOPPED_DATA_SET;
  Require(abpg->comm, !allBad, "%s", first.message);
  if (stage.settings.checkpoint) PetscCall(StageSave(&stage));
  return Publish(batch, status.writeFailure);
}

PetscErrorCode BatchSolve(Abpg abpg, Run *run, Vec x) {
  const Settings *settings = &abpg->settings;
  Batch batch = {abpg, x, run, *settings, abpg->batchCount};
  VEC(own);
  Require(abpg->comm, x && abpg->problem.loss.K, "a batch needs a matrix A and a Vec like x");
  Require(abpg->comm,
          !PosteriorIsWanted(&abpg->posterior) && !settings->trace && !settings->truth &&
              !abpg->path.keepsSolutions,
          "-batch does not go with errors, resolution, -trace, -truth or -path_solutions; they are "
          "for one data set");
  ClearResults(abpg);
  PetscCall(CheckSettings(abpg, x));
  PetscCall(VecGetLocalSize(x, &batch.columns));
  batch.settings.checkpoint = NULL;
  batch.settings.resume = false;
  own = abpg->problem.loss.data;
  PetscCall(PetscObjectReference((PetscObject)own));
  const PetscErrorCode code = Follow(&batch);
  PoolFree(&batch.pool);
  PetscCall(AbpgSetData(abpg, own));
  return code;
}
