/* Warnings of a problem that is valid, but probably not what was meant. */
#include "model/separation.h"
#include "operator/vector.h"
#include "solver/solver.h"

static void WarnOfUnusedParameters(Solver *solver) {
  static const char *const names[] = {"c1", "c2", "mu", "eta"};
  const Method *method = solver->method;
  for (int k = 0; k < COUNT(names); k++) {
    const bool used = method->parameters && strstr(method->parameters, names[k]);
    if (used || !SettingsAreGiven(solver->settings, names[k])) continue;
    Warn(&solver->abpg->warnings,
         "-abpg_%s is ignored: the %s method has no use for it; it applies with -abpg_type vmaw",
         names[k], method->name);
  }
}

/* The gap covers values of such a pixel that are a million times the others. */
static PetscErrorCode WarnOfFaintPixels(Solver *solver) {
  const Model *model = &solver->model;
  const double *sums = model->fit.columnSums;
  if (!sums || model->op->faint == 0 || model->penalty.acts || model->penalty.smoothCount)
    return PETSC_SUCCESS;
  double extremes[2] = {LargestMagnitude(ModelCoefficients(model), sums), -INFINITY};
  for (PetscInt j = 0; j < ModelCoefficients(model); j++) {
    if (isinf(model->penalty.upper[j]) && (sums[j] > 0 || model->op->noise > 0))
      extremes[1] = fmax(extremes[1], -sums[j]);
  }
  PetscCall(ChannelMax(&solver->channel, extremes, 2));
  if (-extremes[1] < 1e-6 * extremes[0]) {
    Warn(&solver->abpg->warnings, "the data hardly see some pixels, so the gap may never close; a "
                                  "small -l1 or -tv holds them");
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SolverWarnAtStart(Solver *solver) {
  WarnOfUnusedParameters(solver);
  return WarnOfFaintPixels(solver);
}

PetscErrorCode SolverWarnAtEnd(Solver *solver) {
  Model *model = &solver->model;
  Warnings *warnings = &solver->abpg->warnings;
  const AbpgReason reason = solver->status->reason;
  double rows = 0;
  if (reason == ABPG_STOPPED_INTERRUPTED || reason == ABPG_STOPPED_TIME) return PETSC_SUCCESS;
  if (model->fit.loss->labels) PetscCall(CountSeparatedRows(model, solver->point.x, &rows));
  if (rows > 0) {
    Warn(warnings,
         "the labels are separable in %.0f row%s, so there is no minimiser, and x grows without "
         "bound as the tolerance shrinks; add a penalty such as -l2",
         rows, rows == 1 ? "" : "s");
  }
  return PETSC_SUCCESS;
}
