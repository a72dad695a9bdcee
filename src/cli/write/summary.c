/* What a person sees at the end of a solve. */
#include "cli/job.h"

static const char *Verdict(const AbpgStatus *result) {
  if (result->reason < 0) return "stopped   ";
  if (result->reason == ABPG_CONVERGED_STEP) return "step test ";
  if (result->reason == ABPG_CONVERGED_CHANGE) return "at rest   ";
  return result->convex ? "converged " : "stationary";
}

static const char *Rule(const Job *job) {
  const char *rule = JobSetting(job, "choose");
  if (!strcmp(rule, "1se"))
    return ", the largest within a standard error of the least held-out loss";
  if (!strcmp(rule, "gcv")) return ", by generalised cross-validation";
  if (!strcmp(rule, "lcurve")) return ", by the L-curve";
  return job->result.folds ? ", of the least held-out loss" : "";
}

PetscErrorCode SummaryPrint(const Job *job) {
  const AbpgStatus *result = &job->result;
  Say("\n");
  SayLabels(job->labelWords);
  if (result->pathPenalty) {
    Say("weight     -%s %g%s\n", result->pathPenalty, result->weight,
        result->reason > 0 ? Rule(job) : "");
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
  const AbpgTermValue *term = NULL;
  for (PetscInt k = 0; !AbpgGetTermValue(job->solver, k, &term) && term; k++)
    Say("%-10s %s: %g x %.6g\n", k ? "" : "terms", term->name, term->weight, term->value);
  if (job->batchCount)
    Say("batch      %" PetscInt_FMT " data sets; these figures are their sums\n", job->batchCount);
  if ((IsGiven("-sigma") || IsGiven("-chi2")) && !job->batchCount)
    Say("chi2       %.6g for each datum\n", result->chi2);
  if (result->reason == ABPG_CONVERGED_CHANGE) {
    Say("change     about %.1e of x is still to come\n", result->change);
  } else if (isnan(result->gap)) {
    Say("residual   %.2e (this model has no duality gap)\n", result->residual);
  } else {
    Say("gap        %.2e (relative %.2e)\n", result->gap, result->relativeGap);
  }
  if (!isnan(result->accuracy)) Say("accuracy   %.6g from the truth\n", result->accuracy);
  if (!isnan(result->intercept)) {
    Say("intercept  %.12g", result->intercept);
    if (!isnan(result->imaginaryIntercept)) Say("%+.12gi", result->imaginaryIntercept);
    Say("\n");
  }
  UncertaintyPrint(job);
  if (!job->batchCount) PetscCall(CoefficientsPrintLargest(job));
  Say("seconds    load %.3f, set-up %.3f, solve %.3f, write %.3f; %.0f passes over A\n",
      job->loadSeconds, result->setupSeconds, result->allSeconds, job->writeSeconds,
      result->allPasses);
  if (job->output && result->reason != ABPG_STOPPED_NOT_FINITE) Say("solution   %s\n", job->output);
  SayLevels(&job->samples);
  return PETSC_SUCCESS;
}
