/* Warnings of a path whose choice may not be what was meant. */
#include "driver/holdout.h"
#include "driver/path_state.h"

/* The report has a record for each weight, but none for a fold. */
void PathWarnOfFold(const Path *path, const Solver *solver) {
  Warn(&solver->abpg->warnings, "the fit without fold %.0f did not converge at -%s %g: %s",
       path->folds.names[(int)path->at.stage], solver->status->pathPenalty, solver->status->weight,
       AbpgReasonText(solver->status->reason));
}

static void WarnOfChi2(const Path *path) {
  Warnings *warnings = &path->solver->abpg->warnings;
  const int chosen = (int)path->at.chosen;
  const double target = path->settings->chi2;
  const double reached = path->chi2[chosen];
  bool exceeded = false;
  for (int k = 0; k < path->count; k++) exceeded |= path->chi2[k] > target;
  if (path->searches && path->at.settled == 0 && reached < target && exceeded) {
    Warn(warnings, "chi2 jumps over %g just above the weight %g, which is kept; there it is %g",
         target, path->records[chosen].weight, reached);
  } else if (reached > target && path->at.settled == 0) {
    Warn(
        warnings,
        "no weight brings chi2 down to %g; the smallest is kept, at which it is %g. Check -sigma%s",
        target, reached, path->searches ? "" : ", or extend the series downwards");
  } else if (path->searches ? path->at.settled == 0 : chosen == 0 && path->count > 1) {
    Warn(warnings, "chi2 is only %g at the largest weight, %g, and stays below %g; check -sigma%s",
         reached, path->records[chosen].weight, target,
         path->searches ? "" : ", or extend the series upwards");
  }
}

/* Where the choice is at an end of the series, a better weight may lie beyond it. */
void PathWarnOfChoice(const Path *path) {
  Warnings *warnings = &path->solver->abpg->warnings;
  const double level = path->settings->noiseLevel;
  const int chosen = (int)path->at.chosen;
  const double weight = path->records[chosen].weight;
  if (path->settings->chi2 > 0) WarnOfChi2(path);
  if (path->tries && path->count == MOST_HOLDOUT_WEIGHTS)
    Warn(warnings,
         "the held-out loss still falls at the weight %g, which is kept; a prior may not help "
         "these data",
         weight);
  if (path->tries || (level == 0 && !path->folds.count && !path->gcv)) return;
  if (path->at.settled == 0 && level > 0) {
    Warn(warnings, "no weight brings the residual down to -noise_level %g; the smallest is kept",
         level);
  } else if (path->at.settled == 0 && !path->gcv) {
    Warn(warnings, "the held-out loss is infinite at every weight, as when no fit explains a "
                   "held-out count, so the smallest weight is kept; try -intercept or -background");
  } else if (chosen == 0 && path->count > 1) {
    Warn(warnings, "the chosen weight, %g, is the largest of the series; %s%s", weight,
         path->fromZero ? "every penalised entry is 0 there" : "extend the series upwards",
         level > 0 ? ", and check that -noise_level is in the units of b" : "");
  } else if (chosen == path->count - 1 && chosen > 0 && level == 0) {
    Warn(warnings, "the chosen weight, %g, is the smallest of the series; extend it downwards%s",
         weight, path->settings->series.automatic ? " by a smaller RATIO in auto:RATIO" : "");
  }
}

/* Only the latest x is stored, so a resumed path cannot go back. */
void PathWarnOfEarlierWeights(const Path *path) {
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
