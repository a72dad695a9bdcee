/* What a person sees during a solve. */
#include "cli/job.h"

/* A terminal's line is redrawn in place. A log gets lines at doubling times, then one a minute. */
void ProgressShow(Progress *progress, const AbpgStatus *status) {
  const double wait = progress->live ? 0.1 : fmin(fmax(progress->last, 1), 60);
  const bool gap = !isnan(status->gap);
  const bool rests = !isnan(status->change);
  const double seconds = MPI_Wtime() - progress->started;
  if (!progress->wanted || seconds < progress->last + wait) return;
  progress->last = seconds;
  progress->shown = true;
  if (progress->live) Say("\r");
  if (status->stage) {
    Say("%s %" PetscInt_FMT "/%" PetscInt_FMT "  %.1f s%s", status->stage, status->stageDone,
        status->stageLength, seconds, progress->live ? "\033[K" : "\n");
    return;
  }
  if (status->fold) Say("fold %" PetscInt_FMT "/%" PetscInt_FMT "  ", status->fold, status->folds);
  if (status->pathLength)
    Say("weight %" PetscInt_FMT "/%" PetscInt_FMT "  ", status->pathIndex, status->pathLength);
  Say("iteration %" PetscInt_FMT "  objective %.9g  %s %.1e  %.1f s%s", status->iterations,
      status->objective,
      rests ? "change to come"
      : gap ? "relative gap"
            : "residual",
      rests ? status->change
      : gap ? status->relativeGap
            : status->residual,
      seconds, progress->live ? "\033[K" : "\n");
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
  if (IsGiven("-scan") || IsGiven("-center")) Say("axis       at bin %.2f\n", job->center);
}

const AbpgPathPoint *PathPointAt(const Job *job, PetscInt index) {
  const AbpgPathPoint *point = NULL;
  (void)AbpgGetPathPoint(job->solver, index, &point);
  return point;
}

void PathShow(Job *job, const AbpgStatus *status) {
  PetscInt *shown = &job->progress.weightsShown;
  for (const AbpgPathPoint *point;
       !job->quiet && !job->batchCount && (point = PathPointAt(job, *shown)); ++*shown) {
    ProgressErase(&job->progress);
    if (!*shown) {
      Say("\n%12s %12s %12s %12s %10s %10s%s%s%s\n", status->pathPenalty, "misfit", "penalty",
          "rms residual", "nonzeros", "iterations", status->folds ? "      cv loss" : "",
          isnan(point->chi2) ? "" : "         chi2", isnan(point->gcv) ? "" : "          gcv");
    }
    char residual[32] = "-"; /* labels have none */
    if (!isnan(point->rmsResidual))
      (void)snprintf(residual, sizeof residual, "%.5g", point->rmsResidual);
    Say("%12.5g %12.5g %12.5g %12s %10.0f %10" PetscInt_FMT, point->weight, point->misfit,
        point->penalty, residual, point->nonzeros, point->iterations);
    if (status->folds)
      Say(isnan(point->heldOutLoss) ? "            -" : " %12.6g", point->heldOutLoss);
    if (!isnan(point->chi2)) Say(" %12.5g", point->chi2);
    if (!isnan(point->gcv)) Say(" %12.6g", point->gcv);
    Say("%s%s\n", point->reason > 0 ? "" : "  ",
        point->reason > 0 ? "" : AbpgReasonWord(point->reason));
  }
}
