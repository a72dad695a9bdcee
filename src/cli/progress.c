/* What a person sees during and after a solve. */
#include "cli/job.h"

/* A terminal's line is redrawn in place. A log gets lines at doubling times, then one a minute. */
void ProgressShow(Progress *progress, const AbpgStatus *status) {
  const double wait = progress->live ? 0.1 : fmin(fmax(progress->last, 1), 60);
  const bool gap = !isnan(status->gap);
  const double seconds = MPI_Wtime() - progress->started;
  if (!progress->wanted || seconds < progress->last + wait) return;
  progress->last = seconds;
  progress->shown = true;
  if (progress->live) Say("\r");
  if (status->fold) Say("fold %" PetscInt_FMT "/%" PetscInt_FMT "  ", status->fold, status->folds);
  if (status->pathLength)
    Say("weight %" PetscInt_FMT "/%" PetscInt_FMT "  ", status->pathIndex, status->pathLength);
  Say("iteration %" PetscInt_FMT "  objective %.9g  %s %.1e  %.1f s%s", status->iterations,
      status->objective, gap ? "relative gap" : "residual",
      gap ? status->relativeGap : status->residual, seconds, progress->live ? "\033[K" : "\n");
  if (status->writeFailure && !progress->live) Say("warning: %s\n", status->writeFailure);
}

void ProgressErase(Progress *progress) {
  if (progress->live && progress->shown) Say("\r\033[K");
  progress->shown = false;
}

void ScannerPrint(const Job *job) {
  const AbpgScan *scan = &job->scan;
  if (IsGiven("-scan"))
    Say("scan       %.0f dead pixels, and %.0f samples not above the dark field\n",
        scan->deadPixels, scan->darkSamples);
  if (IsGiven("-scan") || IsGiven("-center")) Say("axis       at bin %.2f\n", job->beam.center);
}

static const char *Verdict(const AbpgStatus *result) {
  if (result->reason < 0) return "stopped   ";
  if (result->reason == ABPG_CONVERGED_STEP) return "step test ";
  return result->convex ? "converged " : "stationary";
}

PetscErrorCode SummaryPrint(const Job *job) {
  const AbpgStatus *result = &job->result;
  Say("\n");
  SayLabels(job->labelWords);
  if (result->pathPenalty) {
    Say("weight     -%s %g%s\n", result->pathPenalty, result->weight,
        result->folds && result->reason > 0 ? ", of the least held-out loss" : "");
  }
  if (result->resumedAt >= 0) Say("resumed    at iteration %" PetscInt_FMT "\n", result->resumedAt);
  const double iterations =
      result->pathPenalty ? result->allIterations : (double)result->iterations;
  Say("%s after %.0f iteration%s%s: %s\n", Verdict(result), iterations, iterations == 1 ? "" : "s",
      !result->pathPenalty ? ""
      : result->folds      ? " on all weights and folds"
                           : " on all weights",
      AbpgReasonText(result->reason));
  if (!result->convex)
    Say("           the problem is not convex, so judge the point by its misfit\n");
  Say("objective  %.12g (misfit %.6g)\n", result->objective, result->misfit);
  if (isnan(result->gap)) {
    Say("residual   %.2e (this model has no duality gap)\n", result->residual);
  } else {
    Say("gap        %.2e (relative %.2e)\n", result->gap, result->relativeGap);
  }
  if (!isnan(result->accuracy)) Say("accuracy   %.6g from the truth\n", result->accuracy);
  if (!isnan(result->intercept)) Say("intercept  %.12g\n", result->intercept);
  PetscCall(CoefficientsPrintLargest(job));
  Say("seconds    load %.3f, set-up %.3f, solve %.3f, write %.3f; %.0f passes over A\n",
      job->loadSeconds, result->setupSeconds, result->allSeconds, job->writeSeconds,
      result->allPasses);
  if (job->output && result->reason != ABPG_STOPPED_NOT_FINITE) Say("solution   %s\n", job->output);
  SayLevels(&job->samples);
  return PETSC_SUCCESS;
}
