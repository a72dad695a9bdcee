#include "driver/prepare.h"

#include "driver/posterior.h"
#include "driver/smoothing.h"

PetscErrorCode SolveOnce(Solver *solver) {
  if (solver->settings->resume) PetscCall(CheckpointLoad(solver));
  PetscCall(MonitorsOpen(solver, solver->status->resumedAt >= 0));
  PetscCall(SolverRun(solver));
  PetscCall(SolverMeasure(solver));
  return SolverWarnAtEnd(solver);
}

PetscErrorCode CheckSettings(Abpg abpg, Vec x) {
  const Settings *settings = &abpg->settings;
  const PathSettings *path = &abpg->path;
  const int validations = (path->foldCount > 0) + (path->folds != NULL) + (path->holdout > 0);
  const int choosers =
      (path->noiseLevel > 0) + (path->chi2 > 0) + validations + (path->rule >= RULE_GCV);
  Require(abpg->comm, path->series.count || !choosers,
          "-choose, -holdout, -cv, -folds, -chi2 and -noise_level need a series of weights, such "
          "as -l1 auto");
  Require(abpg->comm, choosers <= 1,
          "only one of -cv, -folds, -chi2 and -noise_level can choose the weight, or else one of "
          "-holdout, -choose gcv and -choose lcurve");
  Require(abpg->comm, path->rule != RULE_ONE_ERROR || validations,
          "-choose 1se needs -cv, -folds or -holdout");
  if (path->rule == RULE_GCV) PetscCall(ExpansionCheck(abpg->comm, &abpg->problem));
  Require(abpg->comm, path->chi2 == 0 || TermFunction(&abpg->problem.loss)->ofResidual,
          "-chi2 is for a loss of the residual, such as ls or huber");
  for (int k = 0; k < abpg->problem.termCount; k++) {
    const TermStatement *term = &abpg->problem.terms[k];
    Require(abpg->comm, term->follow == 0 || (path->series.count && path->series.term != k),
            "%s needs another term with a series of weights, such as -l1 auto",
            TermLabel(term, "follow").text);
  }
  Require(abpg->comm, settings->imageTolerance == 0 || !abpg->problem.custom.forward,
          "-image_tol does not go with a nonlinear model; -abpg_xtol stops on a short step");
  PetscCall(PosteriorCheck(abpg, x));
  Require(abpg->comm, !settings->resume || settings->checkpoint, "-resume needs -checkpoint FILE");
  return settings->checkpoint ? AbpgCheckWritable(abpg->comm, settings->checkpoint, PETSC_FALSE)
                              : PETSC_SUCCESS;
}

void ClearResults(Abpg abpg) {
  const AbpgStatus old = abpg->status;
  PoolFree(&abpg->results.pool);
  abpg->results = (Results){0};
  abpg->problem.custom.evaluations = 0;
  abpg->warnings.count = abpg->termValueCount = 0;
  abpg->status = (AbpgStatus){.type = abpg->settings.method->name,
                              .resumedAt = -1,
                              .accuracy = NAN,
                              .c1 = NAN,
                              .c2 = NAN,
                              .warnings = abpg->warnings.list,
                              .intercept = NAN,
                              .imaginaryIntercept = NAN,
                              .weight = NAN,
                              .chi2 = NAN,
                              .change = NAN};
  if (!abpg->kept) return;
  abpg->status.kernel = old.kernel;
  abpg->status.metric = old.metric;
  abpg->status.loss = old.loss;
  abpg->status.convex = old.convex;
  abpg->status.c1 = old.c1;
  abpg->status.c2 = old.c2;
}

/* A weight that was 0, or has become it, changes where the terms go. */
static bool HasSameTerms(Abpg abpg) {
  bool same = true;
  for (int k = 0; k < abpg->problem.termCount; k++)
    same &= (abpg->problem.terms[k].weight > 0) == (abpg->kept->model.penalty.terms[k] != NULL);
  return same;
}

PetscErrorCode Prepare(Abpg abpg, Run *run, Vec x) {
  Require(abpg->comm, x, "AbpgSolve and AbpgSetUp need a Vec for the solution");
  PetscCall(SettingsCheckRanks(abpg, x));
  SeriesWeigh(&abpg->path.series, abpg->path.series.weights[0], &abpg->problem);
  if (abpg->kept && !HasSameTerms(abpg)) PetscCall(SettingsOutdate(abpg));
  const bool reloads = abpg->dataChanged;
  abpg->dataChanged = false;
  ClearResults(abpg);
  PetscCall(CheckSettings(abpg, x));
  if (!abpg->kept) {
    PetscCall(SuggestSmoothing(abpg));
    PetscCall(PoolNewAll(abpg->comm, &abpg->keptPool, 1, &abpg->kept));
    *abpg->kept = (Solver){abpg, run, &abpg->problem, &abpg->settings, &abpg->status, x};
    return SolverSetUp(abpg->kept);
  }
  abpg->kept->run = run;
  abpg->kept->x = x;
  if (reloads) PetscCall(ModelReloadData(&abpg->problem, &abpg->kept->model));
  return SolverRestart(abpg->kept);
}
