/* Warnings of a problem that is valid, but probably not what was meant. */
#include "base/simd.h"
#include "certificate/separation.h"
#include "certificate/uniqueness.h"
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
  const Settings *settings = solver->settings;
  const bool choosesMetric = method == &quasiNewtonMethod && !settings->kernel &&
                             !settings->kernelInput.matrix &&
                             !PenaltyCouplesProx(&solver->model.penalty);
  if (!choosesMetric && settings->metric > METRIC_DIAGONAL) {
    Warn(&solver->abpg->warnings, "-abpg_metric is ignored: it applies to the quasi-Newton metric, "
                                  "which this method, kernel or total variation does not use");
  }
  if ((settings->metricMatrix || settings->metricPC) && !solver->problem->assembles) {
    Warn(&solver->abpg->warnings,
         "the metric's matrix or preconditioner is ignored: it applies to the prior metric alone");
  }
}

/* The gap covers values of such a pixel that are a million times the others. */
static PetscErrorCode WarnOfUnseenPixels(Solver *solver) {
  const Model *model = &solver->model;
  const double *sums = model->fit.columnSums;
  if (!sums || model->op->traits.columnFloor == 0 || model->penalty.acts ||
      model->penalty.coupledCount)
    return PETSC_SUCCESS;
  double extremes[2] = {LargestMagnitude(ModelCoefficients(model), sums), -INFINITY};
  for (PetscInt j = 0; j < ModelCoefficients(model); j++) {
    if (isinf(Nth(model->penalty.upper, j)) && (sums[j] > 0 || model->op->traits.noise > 0))
      extremes[1] = fmax(extremes[1], -sums[j]);
  }
  PetscCall(ChannelMax(&solver->channel, extremes, 2));
  if (-extremes[1] < 1e-6 * extremes[0]) {
    Warn(&solver->abpg->warnings, "the data hardly see some pixels, so the gap may never close; a "
                                  "small -l1 or -tv holds them");
  }
  return PETSC_SUCCESS;
}

/* A bound of -1e20 stands for none. */
static PetscErrorCode WarnOfNegativeBound(Solver *solver) {
  const Model *model = &solver->model;
  const double *lower = NULL;
  PetscInt count = 0;
  double negative = 0;
  if (!model->fit.function->nonnegative || !solver->problem->lower) return PETSC_SUCCESS;
  PetscCall(VecGetLocalSize(solver->problem->lower, &count));
  PetscCall(VecGetArrayRead(solver->problem->lower, &lower));
  for (PetscInt j = 0; j < count; j++) negative += lower[j] < 0 && lower[j] > -1e20;
  PetscCall(VecRestoreArrayRead(solver->problem->lower, &lower));
  PetscCall(ChannelSum(&solver->channel, &negative, 1));
  if (negative > 0) {
    Warn(&solver->abpg->warnings,
         "a lower bound below 0 has no effect: the %s loss keeps x at 0 or above",
         FunctionLossName(&model->loss));
  }
  return PETSC_SUCCESS;
}

static void WarnOfCancelledPenalties(Solver *solver) {
  const Penalty *penalty = &solver->model.penalty;
  if (!penalty->acts && (penalty->nonsmooth || penalty->separableCount))
    Warn(&solver->abpg->warnings, "every penalty factor is 0, so -l1, -l2 and -lp have no effect");
}

static void WarnOfUnusedParts(Solver *solver) {
  const Problem *problem = solver->problem;
  const char *unused = TermUnusedParameter(&problem->loss);
  bool referred = !problem->reference;
  for (int k = 0; k < problem->termCount; k++)
    referred |= problem->terms[k].weight > 0 &&
                TermReference(problem, &problem->terms[k]) == problem->reference;
  if (!referred)
    Warn(&solver->abpg->warnings, "-reference is ignored: no prior draws x towards it");
  if (unused) {
    Warn(&solver->abpg->warnings, "%s is ignored: the %s loss has no use for it",
         TermLabel(&problem->loss, unused).text, FunctionLossName(&solver->model.loss));
  }
}

PetscErrorCode SolverWarnAtStart(Solver *solver) {
  WarnOfUnusedParts(solver);
  WarnOfUnusedParameters(solver);
  WarnOfCancelledPenalties(solver);
  PetscCall(WarnOfNegativeBound(solver));
  return WarnOfUnseenPixels(solver);
}

static const char *Remedy(const Solver *solver) {
  const Penalty *penalty = &solver->model.penalty;
  return penalty->nonsmooth || penalty->separableCount
             ? "the penalties miss the entries whose factor is 0, so give "
               "those a small positive one"
             : "add a penalty such as -l2";
}

static PetscErrorCode WarnOfSeparation(Solver *solver, bool *warned) {
  double rows = 0;
  if (solver->model.fit.function->labels)
    PetscCall(CountSeparatedRows(&solver->model, solver->point.x, &rows));
  *warned = rows > 0;
  if (*warned) {
    Warn(&solver->abpg->warnings,
         "the labels are separable in %.0f row%s, so there is no minimiser, and x grows without "
         "bound as the tolerance shrinks; %s",
         rows, rows == 1 ? "" : "s", Remedy(solver));
  }
  return PETSC_SUCCESS;
}

/* Short of the optimum, more entries may be off their bounds than will stay so. */
static PetscErrorCode WarnOfManyMinimisers(Solver *solver) {
  const Model *model = &solver->model;
  const AbpgStatus *status = solver->status;
  char cause[200] = "";
  Multiplicity found;
  if (!model->analytic || !model->convex || (model->penalty.bounded && status->reason < 0))
    return PETSC_SUCCESS;
  PetscCall(FindMultiplicity(model, solver->point.x, (double)status->iterations, &found));
  if (found.unknowns > found.data) {
    (void)snprintf(cause, sizeof cause, "%.0f free unknowns meet only %.0f data",
                   found.unknowns / model->penalty.g->width, found.data / model->fit.width);
  } else if (found.unseen > 0) {
    (void)snprintf(cause, sizeof cause, "the data do not depend on %.0f of the unknowns%s",
                   found.unseen / model->penalty.g->width,
                   CoordinatesHaveIntercept(&model->coordinates) ? ", but for a constant" : "");
  } else if (found.dependent > 0) {
    (void)snprintf(cause, sizeof cause, "column %.0f (counting from 1) is a combination of others",
                   ceil(found.dependent / model->penalty.g->width));
  }
  if (cause[0]) {
    Warn(&solver->abpg->warnings,
         "the minimiser is not unique, and x depends on the start and the method: %s; %s", cause,
         Remedy(solver));
  }
  return PETSC_SUCCESS;
}

/* Differences below the smoothing meet a parabola, which keeps no edges. */
static PetscErrorCode WarnOfSmoothing(Solver *solver) {
  const Model *model = &solver->model;
  const TermStatement *term = NULL;
  double extremes[2] = {-INFINITY, -INFINITY};
  for (int k = 0; k < solver->problem->termCount; k++) {
    const TermStatement *own = &solver->problem->terms[k];
    if (model->penalty.terms[k] && own->function->defaultEps > 0 && isnan(own->parameters.eps))
      term = own;
  }
  if (!term) return PETSC_SUCCESS;
  const double epsilon = TermParameters(term).eps;
  const Label option = TermLabel(term, "eps");
  for (PetscInt j = 0; j < ModelCoefficients(model); j++) {
    extremes[0] = Larger(extremes[0], solver->point.x[j]);
    extremes[1] = Larger(extremes[1], -solver->point.x[j]);
  }
  PetscCall(ChannelMax(model->channel, extremes, 2));
  const double contrast = extremes[0] + extremes[1];
  if (contrast > 0 && contrast < 3 * epsilon) {
    Warn(&solver->abpg->warnings,
         "x varies by only %.2g, so with the default %s %g total variation keeps no edges; "
         "give %s 0, or about a hundredth of the contrast",
         contrast, option.text, epsilon, option.text);
  }
  return PETSC_SUCCESS;
}

PetscErrorCode SolverWarnAtEnd(Solver *solver) {
  const Channel before = solver->channel;
  bool warned = false;
  bool fits = false;
  if (EndsTheRun(solver->status->reason)) return PETSC_SUCCESS;
  PetscCall(WarnOfSmoothing(solver));
  if (!solver->model.penalty.leavesFree) return PETSC_SUCCESS;
  PetscCall(VectorsFit(&solver->model, (Vectors){10, 3}, &fits));
  if (!fits) return PETSC_SUCCESS;
  PetscCall(WarnOfSeparation(solver, &warned));
  if (!warned) PetscCall(WarnOfManyMinimisers(solver));
  solver->status->products += solver->channel.products - before.products;
  solver->status->passes += solver->channel.passes - before.passes;
  solver->run->passes += solver->channel.passes - before.passes;
  return PETSC_SUCCESS;
}
