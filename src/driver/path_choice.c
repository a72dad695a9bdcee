/* Which weight of a path is kept, and which a search tries next. */
#include "driver/chi2.h"
#include "driver/holdout.h"
#include "driver/path_state.h"

double PathHeldOutError(const Path *path, int index) {
  return path->squares ? FoldsStandardError(&path->folds, path->records[index].heldOutLoss,
                                            path->squares[index])
                       : NAN;
}

static Chi2Goal Goal(const Path *path) {
  return Chi2GoalFor(path->settings->chi2, !SolverAimsAtProof(path->solver));
}

/* Ties go to the larger weight. Where none can be chosen, the last weight stands. */
bool PathSettles(const Path *path, int index) {
  const Record *records = path->records;
  const double target = path->settings->chi2;
  if (target > 0)
    return path->searches ? Chi2Meets(path->chi2[index], Goal(path)) : path->chi2[index] <= target;
  if (!path->folds.count)
    return path->settings->noiseLevel > 0 &&
           records[index].rmsResidual <= path->settings->noiseLevel;
  if (!isfinite(records[index].heldOutLoss)) return false;
  int best = index;
  for (int k = index + 1; k < path->count; k++) {
    if (records[k].heldOutLoss < records[best].heldOutLoss) best = k;
  }
  const double margin =
      path->settings->rule == RULE_ONE_ERROR ? fmax(PathHeldOutError(path, best), 0) : 0;
  return records[index].heldOutLoss <= records[best].heldOutLoss + margin;
}

/* A search keeps its largest weight that is within the target, until one meets it. */
static bool Overshoots(const Path *path, int index) {
  const double target = path->settings->chi2;
  return path->searches && !PathSettles(path, index) && path->chi2[index] > target &&
         path->chi2[(int)path->at.chosen] < target;
}

static bool ScoresWorse(const Path *path, int index) {
  return path->gcv && index > 0 && !(path->gcv[index] < path->gcv[(int)path->at.chosen]) &&
         !isnan(path->gcv[(int)path->at.chosen]);
}

bool PathPrefers(const Path *path, int index) {
  return path->at.settled == 0 && !Overshoots(path, index) && !ScoresWorse(path, index);
}

/* The bits of pow depend on the processor. */
PetscErrorCode PathSearchByChi2(Path *path) {
  const int count = (int)path->at.index;
  double weights[MOST_CHI2_WEIGHTS] = {0};
  for (int k = 0; k < count; k++) weights[k] = path->records[k].weight;
  double next = path->at.settled > 0 ? 0 : Chi2NextWeight(count, weights, path->chi2, Goal(path));
  /* Beyond a threshold, nothing changes. */
  if (path->fromZero && next > weights[0]) next = 0;
  PetscCall(ChannelBroadcast(&path->solver->channel, &next, sizeof next));
  if (next > 0) path->records[count].weight = next;
  if (next == 0) path->count = count;
  return PETSC_SUCCESS;
}

PetscErrorCode PathSearchByHoldout(Path *path, int index, bool *best, bool *found) {
  double weights[MOST_HOLDOUT_WEIGHTS] = {0};
  double losses[MOST_HOLDOUT_WEIGHTS] = {0};
  for (int k = 0; k <= index; k++) {
    weights[k] = path->records[k].weight;
    losses[k] = path->records[k].heldOutLoss;
  }
  struct {
    double weight;
    bool found, best;
  } next = {.best = !index || losses[index] < losses[(int)path->at.chosen]};
  next.weight = HoldoutNextWeight(index + 1, weights, losses, &next.found);
  PetscCall(ChannelBroadcast(&path->solver->channel, &next, sizeof next));
  path->records[index + 1] = (Record){next.weight, next.found ? NAN : 0};
  *best = next.best;
  *found = next.found;
  return PETSC_SUCCESS;
}
